"""What has changed for one saved page. Pages are edited, so only losing one, or most of one, is a regression."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from pytest_urlcontext.compare import DEFAULT_TOLERANCE
from pytest_urlcontext.compare.models import why_not_answered
from pytest_urlcontext.evidence.call import Call
from pytest_urlcontext.evidence.page import PageResult
from pytest_urlcontext.evidence.result import Change, ChangeClass
from pytest_urlcontext.evidence.turn import turns_of

LARGEST_FALL = 0.5
_SMALLEST_PAGE = 1000
_NOISE = 100
_CHARACTERS_IN_A_TOKEN = 4
_GROWTH = re.compile(r" \(([+-]\d+)%\)$")


class Reading(NamedTuple):
    """A page's result on one day, and the calls that gave it."""

    page: PageResult
    calls: Sequence[Call]


def compare_page(old: Reading | None, new: Reading, largest_fall: float = LARGEST_FALL) -> list[Change]:
    """Give the changes from a page's stored reading to today's. A page that is `known` has no regression."""
    return [Change(kind=kind, detail=detail, url=new.page.url) for kind, detail in _changes(old, new, largest_fall)]


def _changes(old: Reading | None, new: Reading, largest_fall: float) -> Iterator[tuple[ChangeClass, str]]:
    if new.page.state == "inconclusive":
        yield "inconclusive", f"outage on the new side: {'; '.join(new.page.causes) or 'it was not asked for'}"
        return
    if old is None or not old.page.statuses:
        yield "change", f"a new page: {_in_words(new.page)}"
        return
    not_answered = why_not_answered(turns_of(old.calls), turns_of(new.calls))
    if not_answered:
        yield "inconclusive", not_answered
    elif old.page.is_unread or new.page.is_unread:
        before, after = _in_words(old.page), _in_words(new.page)
        if before != after:
            is_lost = not old.page.is_unread and not new.page.known
            yield "regression" if is_lost else "change", f"{before} -> {after}"
    else:
        yield from _changes_in_size(old, new, largest_fall)


def _changes_in_size(old: Reading, new: Reading, largest_fall: float) -> Iterator[tuple[ChangeClass, str]]:
    unit, scale = "tool tokens", 1
    before, after = old.page.tool_tokens, new.page.tool_tokens
    if before is None and after is None:  # Claude counts no tool tokens, but shows the page
        unit, scale = "characters", _CHARACTERS_IN_A_TOKEN
        before, after = old.page.chars, new.page.chars
    if not before:
        return
    if after is None:
        yield "change", f"{unit} {before:,} -> unknown, so its size was not checked"
        return
    moved = after / before - 1
    detail = f"{unit} {before:,} -> {after:,} ({moved:+.0%})"
    is_comparable = versions_in(old.calls) == versions_in(new.calls) and before >= _SMALLEST_PAGE * scale
    if is_comparable and before - after > before * largest_fall and not new.page.known:
        yield "regression", detail
    elif abs(moved) > DEFAULT_TOLERANCE and abs(after - before) > _NOISE * scale:
        yield "change", detail


def growth_in(change: Change) -> int | None:
    """Give the percentage by which a page has grown, or None if the change is not one of size."""
    found = _GROWTH.search(change.detail)
    return int(found[1]) if found else None


def versions_in(calls: Sequence[Call]) -> set[str | None]:
    """Give the model versions that served some calls. Sizes from different versions cannot fail a page."""
    return {call.model_version or call.model for call in calls}


def _in_words(page: PageResult) -> str:
    counts = Counter(page.statuses)
    if len(counts) > 1:
        return ", ".join(f"{status} in {count} of {len(page.statuses)}" for status, count in sorted(counts.items()))
    if page.state == "read elsewhere":
        return f"{page.statuses[0]}, read as {page.read_as}"
    return page.statuses[0]
