"""Which tests are ours: those with a marker or a fixture of ours. Every run imports this, so nothing here is heavy."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import pytest

from pytest_urlcontext.plugin.marker_names import MARKERS

WATCH_FIXTURE = "_urlcontext_watch"
_OUR_FIXTURES = frozenset({WATCH_FIXTURE, "url_context_model", "url_context_gateway"})

COLLECTED = pytest.StashKey[dict[pytest.Collector, Sequence[object]]]()
"""What each collector found, before any of it was deselected."""

TAKING_OVER = pytest.StashKey[Callable[[object], None]]()
"""The function to hand the suite's vcrpy settings to. It is set only while a test of ours starts its `vcr` cassette."""


def is_marked(item: pytest.Item) -> bool:
    """Say whether the test has a marker of ours."""
    return any(mark.name in MARKERS for mark in item.iter_markers())


def is_ours(item: pytest.Item) -> bool:
    """Say whether the test has a fixture or a marker of ours."""
    has_our_fixture = not _OUR_FIXTURES.isdisjoint(getattr(item, "fixturenames", ()))
    return has_our_fixture or is_marked(item)
