"""What is checked and noted of our tests as they are collected: bad markers, and names in common."""

from __future__ import annotations

from collections import Counter

import pytest

from pytest_urlcontext.legacy import cassette_name_spellings
from pytest_urlcontext.plugin.collection.matrix import matrix_model, without_matrix
from pytest_urlcontext.plugin.markers import MarkerError, expectations_of, pinned_model
from pytest_urlcontext.plugin.options import SETTINGS
from pytest_urlcontext.report.text import visible
from pytest_urlcontext.scrubbing.secrets import without_secrets

TWINS = pytest.StashKey[list[int]]()
"""A test's place among those whose names are the same once scrubbed, for each of `cassette_name_spellings`."""


def note_twins(ours: list[pytest.Item]) -> None:
    """Note which tests' names differ only in a credential, before deselection hides any of them."""
    twins: Counter[tuple[str, str | None]] = Counter()
    for item in ours:
        name = without_matrix(item.name, item)
        scrubbed = without_secrets(name)
        if scrubbed != name:
            keys = [(spelling, matrix_model(item)) for spelling in cassette_name_spellings(name, scrubbed)]
            item.stash[TWINS] = [twins[key] for key in keys]
            twins.update(set(keys))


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
        message = without_secrets("\n".join(errors.values()))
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
