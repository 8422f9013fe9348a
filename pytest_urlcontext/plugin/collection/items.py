"""What is checked and noted of our tests as they are collected: bad markers, and names in common."""

from __future__ import annotations

from collections import Counter
from pathlib import Path

import pytest

from pytest_urlcontext.evidence.redaction import redact_urls
from pytest_urlcontext.plugin.collection.matrix import matrix_model, without_matrix, without_repeat
from pytest_urlcontext.plugin.markers import MarkerError, expectations_of, pinned_model
from pytest_urlcontext.plugin.options import SETTINGS
from pytest_urlcontext.report.text import visible

TWIN = pytest.StashKey[int]()
"""A test's place among those whose names differ only in a credential."""
_NAMED = pytest.StashKey[dict[tuple[Path, str], set[str]]]()


def note_cassettes(ours: list[pytest.Item]) -> None:
    """What a test's cassette depends on among its neighbours, which deselection will hide."""
    twins: Counter[tuple[str, str | None]] = Counter()
    for item in ours:
        if (redacted := redact_urls(name := without_matrix(item.name, item))) != name:
            item.stash[TWIN] = twins[redacted, matrix_model(item)]
            twins[redacted, matrix_model(item)] += 1
        if named := _named_cassette(item):
            test = without_repeat(without_matrix(item.nodeid, item), item)
            item.config.stash.setdefault(_NAMED, {}).setdefault(named, set()).add(test)


def shares_cassette(item: pytest.Item) -> bool:
    named = item.config.stash.get(_NAMED, None)
    return named is not None and (key := _named_cassette(item)) is not None and len(named.get(key, ())) > 1


def _named_cassette(item: pytest.Item) -> tuple[Path, str] | None:
    mark = item.get_closest_marker("default_cassette")
    return (item.path, str(mark.args[0]).removesuffix(".yaml")) if mark and mark.args else None


def check_items(report: pytest.CollectReport, ours: list[pytest.Item]) -> None:
    """Turn bad markers into an error of the collector, and run a parameter that pins its model only once."""
    errors: dict[str, str] = {}
    repeats = set()
    for item in ours:
        try:
            expectations_of(item)
            if (pin := pinned_model(item)) and matrix_model(item) not in _first_runs(item, pin):
                repeats.add(item)
        except MarkerError as error:
            errors.setdefault(f"{item.nodeid.partition('[')[0]} {error}", f"{item.nodeid}: {error}")
    report.result[:] = [] if errors else [each for each in report.result if each not in repeats]
    if errors:
        report.outcome = "failed"
        report.longrepr = "\n".join(map(visible, redact_urls("\n".join(errors.values())).split("\n")))


def _first_runs(item: pytest.Item, pin: str) -> tuple[str | None, ...]:
    """The matrix parameters of a pinned test that is not a repeat of itself."""
    models = item.config.stash[SETTINGS].models
    by_a_parameter = hasattr(item, "callspec") and any(mark.name == "urlcontext" for mark in item.callspec.marks)
    return (None, models[0]) if by_a_parameter else (None, models[0], pin)
