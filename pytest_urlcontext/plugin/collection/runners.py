"""Refusing a test that another plugin would run at the same time as others. Our patches cannot tell whose call is whose."""

from __future__ import annotations

from collections.abc import Sequence

import pytest

from pytest_urlcontext.plugin.failures import failure

__tracebackhide__ = True

_COOPERATIVE = "asyncio_cooperative"
_WAS_COOPERATIVE = pytest.StashKey[bool]()


def take_from_cooperative_runner(ours: Sequence[pytest.Item]) -> None:
    """Have pytest itself run these tests. pytest-asyncio-cooperative runs a body before any hook could refuse it."""
    for item in ours:
        if any(mark.name == _COOPERATIVE for mark in item.own_markers):
            item.own_markers[:] = [mark for mark in item.own_markers if mark.name != _COOPERATIVE]
            item.stash[_WAS_COOPERATIVE] = True


def refuse_if_overlapping(item: pytest.Item) -> None:
    """Fail a test of ours at its set-up if its runner overlaps it with another."""
    if _WAS_COOPERATIVE in item.stash:
        raise overlap_failure("pytest-asyncio-cooperative", "Mark it for pytest-asyncio or anyio instead.")
    group = getattr(getattr(item, "group", None), "children", ())
    if item.get_closest_marker("asyncio_concurrent") and len(group) > 1:
        raise overlap_failure("pytest-asyncio-concurrent", "Give it a group of its own.")


def overlap_failure(runner: str, advice: str) -> BaseException:
    """Make the exception that refuses a test, which `runner` overlaps with others."""
    return failure(
        f"{runner} runs this test at the same time as others, so its model calls could not be told from theirs.",
        f"It was not run. {advice}",
    )
