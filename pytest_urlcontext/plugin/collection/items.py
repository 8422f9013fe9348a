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
_TESTS_BY_CASSETTE = pytest.StashKey[dict[tuple[Path, str], set[str]]]()
"""For a module and a name in a `default_cassette` marker, the tests that use that cassette."""


def note_cassettes(ours: list[pytest.Item]) -> None:
    """Note which tests' names differ only in a credential, and which tests name the same cassette.

    Both depend on a test's neighbours, which deselection will hide.
    """
    twins: Counter[tuple[str, str | None]] = Counter()
    for item in ours:
        name = without_matrix(item.name, item)
        redacted = redact_urls(name)
        if redacted != name:
            key = (redacted, matrix_model(item))
            item.stash[TWIN] = twins[key]
            twins[key] += 1
        cassette = _named_cassette(item)
        if cassette:
            test = without_repeat(without_matrix(item.nodeid, item), item)
            tests_by_cassette = item.config.stash.setdefault(_TESTS_BY_CASSETTE, {})
            tests_by_cassette.setdefault(cassette, set()).add(test)


def shares_cassette(item: pytest.Item) -> bool:
    """Say whether the test's `default_cassette` marker names the same file as another test's."""
    tests_by_cassette = item.config.stash.get(_TESTS_BY_CASSETTE, None)
    if tests_by_cassette is None:
        return False
    cassette = _named_cassette(item)
    return cassette is not None and len(tests_by_cassette.get(cassette, ())) > 1


def _named_cassette(item: pytest.Item) -> tuple[Path, str] | None:
    """Give the test's module and the name in its `default_cassette` marker, if it has such a marker."""
    mark = item.get_closest_marker("default_cassette")
    if mark is None or not mark.args:
        return None
    return item.path, str(mark.args[0]).removesuffix(".yaml")


def check_items(report: pytest.CollectReport, ours: list[pytest.Item]) -> None:
    """Turn bad markers into an error of the collector, and run a parameter that pins its model only once."""
    errors: dict[str, str] = {}
    repeats = set()
    for item in ours:
        try:
            expectations_of(item)  # only to check the markers
            if _repeats_a_pinned_run(item):
                repeats.add(item)
        except MarkerError as error:
            # An error is shown once for a function, and not for each of its parameters.
            function = item.nodeid.partition("[")[0]
            errors.setdefault(f"{function} {error}", f"{item.nodeid}: {error}")
    if errors:
        report.result.clear()
        report.outcome = "failed"
        message = redact_urls("\n".join(errors.values()))
        report.longrepr = "\n".join(map(visible, message.split("\n")))
    else:
        report.result[:] = [each for each in report.result if each not in repeats]


def _repeats_a_pinned_run(item: pytest.Item) -> bool:
    """Say whether the matrix has made a further copy of a test that pins its model, and so would only repeat it."""
    pin = pinned_model(item)
    if not pin:
        return False
    model = matrix_model(item)
    if model in (None, item.config.stash[SETTINGS].models[0]):
        return False
    pinned_by_a_parameter = hasattr(item, "callspec") and any(mark.name == "urlcontext" for mark in item.callspec.marks)
    return pinned_by_a_parameter or model != pin
