"""Which tests are ours. Every run imports this, so it imports nothing heavy."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import pytest

from pytest_urlcontext.plugin.marker_names import MARKERS

WATCH_FIXTURE = "_urlcontext_watch"
_OUR_FIXTURES = frozenset({WATCH_FIXTURE, "url_context_model"})

COLLECTED = pytest.StashKey[dict[pytest.Collector, Sequence[object]]]()
"""What each collector found, before any of it was deselected."""

TAKING_OVER = pytest.StashKey[Callable[[object], None]]()
"""While a test of ours starts its `vcr` cassette: who is to be handed the suite's settings."""


def is_marked(item: pytest.Item) -> bool:
    return any(mark.name in MARKERS for mark in item.iter_markers())


def is_ours(item: pytest.Item) -> bool:
    return not _OUR_FIXTURES.isdisjoint(getattr(item, "fixturenames", ())) or is_marked(item)
