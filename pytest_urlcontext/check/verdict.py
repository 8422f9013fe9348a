"""Whether one page was read, why it may not have been, and what has changed since it was saved."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from pytest_urlcontext.evidence.call import Call
from pytest_urlcontext.evidence.pairing import Pair
from pytest_urlcontext.evidence.result import (
    LOOKS_FINE,
    NO_REASON,
    READ_AT_TIMES,
    Cause,
    Change,
    PageResult,
    PageState,
    Shortfall,
)
from pytest_urlcontext.evidence.status import Status
from pytest_urlcontext.evidence.turn import Turn, pages_read_instead, substitutes, sum_if_known, turns_of
from pytest_urlcontext.evidence.urls import normalise
from pytest_urlcontext.markers.causes import ruled_out
from pytest_urlcontext.report.amounts import NEXT_TO_NOTHING, PAGE_SIZE, TOOL_TOKENS, classify_move
from pytest_urlcontext.report.samples import classify_outcomes, is_across_models, why_not_answered

_CAUSES_BY_STATUS = {
    "PAYWALL": "the service says that it is behind a paywall",
    "UNSAFE": "the service says that it failed moderation",
    "NOT_REPORTED": "the response says nothing of it, so the model may have skipped it",
}
LINK_TARGET = re.compile(r"\]\([^()\n]*\)")
"""The end of a Markdown link, which is no text of the page."""
_A_ROUTE = "a fetcher never sends what follows #, so it gets only the site's empty shell"


class _Sample(NamedTuple):
    """What one call shows of the page. `other` is a URL that was read in its place."""

    call: Call
    status: str
    other: str | None = None


class Copy(NamedTuple):
    """What the service gave the model of a page that it read. Claude shows the text, and Gemini counts tokens."""

    size: int | None
    in_a_token: int
    """How many of the size's unit make a token."""
    text: str | None = None

    def is_tiny(self, beyond: int = 0) -> bool:
        """Say whether it is next to nothing, apart from `beyond` characters."""
        size = self.size if self.text is None else len(LINK_TARGET.sub("]", self.text))
        return size is not None and size / self.in_a_token < NEXT_TO_NOTHING + beyond / PAGE_SIZE.in_a_token


def smallest_copy(url: str, calls: Sequence[Call], read_as: Sequence[str]) -> Copy | None:
    """Give the least that the model got of a page, or None unless every call read it."""
    samples = [_sample(url, call, read_as) for call in calls_about(url, calls)]
    if any(each.status != Status.SUCCESS for each in samples):
        return None
    return min(
        (_copy_in(each, url) for each in samples),
        key=lambda copy: math.inf if copy.size is None else copy.size,
        default=None,
    )


def _copy_in(sample: _Sample, url: str) -> Copy:
    call = sample.call
    if call.api != "claude":
        return Copy(call.billed_tool_tokens if len(call.requested_urls) == 1 else None, TOOL_TOKENS.in_a_token)
    name = sample.other or _row_of(url, call).reported
    own = [each for each in call.retrievals if each.url == name and each.status == Status.SUCCESS]
    longest = max(own, key=lambda each: each.chars or 0, default=None)
    return Copy(longest.chars if longest else None, PAGE_SIZE.in_a_token, longest.text if longest else None)


def calls_about(url: str, calls: Sequence[Call]) -> list[Call]:
    """Give the calls that asked for the page and have a result."""
    page = normalise(url)
    return [call for call in calls if not call.inconclusive and page in map(normalise, call.requested_urls)]


def page_result(
    url: str,
    model: str,
    calls: Sequence[Call],
    read_as: Sequence[str] = (),
    outage: Cause | None = None,
    seen: Sequence[Cause] = (),
    shortfall: Shortfall | None = None,
) -> PageResult:
    """Judge a page by the calls that asked for it.

    It also counts as read under a URL that fits a pattern of `read_as`. `outage` is why samples are lacking, and `seen`
    and `shortfall` are what fetching the page ourselves has shown, today or when it was saved.
    """
    samples = [_sample(url, call, read_as) for call in calls_about(url, calls)]
    read = [each for each in samples if each.status == Status.SUCCESS]
    unread = [each for each in samples if each.status != Status.SUCCESS]
    state: PageState = "inconclusive" if outage or not samples else "read"
    if unread:
        state = "read elsewhere" if all(each.other for each in unread) and not has_a_route(url) else "not read"
    causes = [*_causes(url, unread, seen), *([outage] if outage else ())]
    if read and NO_REASON in causes:
        causes[causes.index(NO_REASON)] = READ_AT_TIMES
    copy = smallest_copy(url, calls, read_as) if shortfall else None
    if shortfall and copy and (copy.size or 0) < shortfall.holds_below:  # a lacking count is no sign of a mended page
        state = shortfall.state
        causes.insert(0, Cause.read(shortfall.cause))
    else:
        shortfall = None
    alone = [each.call for each in read or samples if len(each.call.requested_urls) == 1]
    return PageResult(
        url=url,
        model=model,
        state=state,
        statuses=tuple(each.status for each in samples),
        is_whole=outage is None,
        read_as=next((each.other for each in samples if each.other), None),
        tool_tokens=_mean([call.billed_tool_tokens for call in alone]),
        chars=_mean([sum_if_known(each.chars for each in call.retrievals) for call in alone]) or None,
        shortfall=shortfall,
        causes=tuple(dict.fromkeys(causes)),
    )


def has_a_route(url: str) -> bool:
    return "#" in normalise(url)


def _sample(url: str, call: Call, read_as: Sequence[str]) -> _Sample:
    if call.error:
        return _Sample(call, f"rejected {call.error.code}")
    pair = _row_of(url, call)
    if len(call.requested_urls) > 1:  # in a batch, a retrieval with no URL may be any page's
        return _Sample(call, pair.status if pair.reported else Status.NOT_REPORTED)
    if pair.status == Status.SUCCESS:
        return _Sample(call, pair.status)
    turn = Turn([call])
    for pattern in read_as:
        accepted = substitutes(turn, pattern).get(pair)
        if accepted and accepted.status == Status.SUCCESS:
            return _Sample(call, Status.SUCCESS, accepted.url)
    other = pages_read_instead(turn).get(pair)
    return _Sample(call, pair.status, other.url if other else None)


def _row_of(url: str, call: Call) -> Pair:
    page = normalise(url)
    return next(pair for pair in call.pairs if pair.requested and normalise(pair.requested) == page)


def _causes(url: str, unread: Sequence[_Sample], seen: Sequence[Cause]) -> list[Cause]:
    """Give the causes of the samples that did not read the page. Each says something only of the service or the site."""
    if not unread:
        return []
    from_the_service = [cause for sample in unread for cause in _said_by_the_service(url, sample)]
    findings = [each for each in seen if each.summary != LOOKS_FINE]
    causes = [*findings, *from_the_service]
    if unread[0].other:
        causes = [*from_the_service, *findings]
    if not causes and not seen:
        return [NO_REASON]
    return [*causes, *seen]


def _said_by_the_service(url: str, sample: _Sample) -> Iterator[Cause]:
    call = sample.call
    if call.error:
        yield Cause("the request was rejected", str(call.error))
        return
    if has_a_route(url):
        yield Cause(_A_ROUTE)
    elif sample.other:
        yield Cause("another URL was read in its place", sample.other)
    kind = ruled_out(url) if call.api != "claude" else None
    if kind:
        yield Cause(f"the tool's docs rule out {kind}")
    for retrieval in call.retrievals:
        if retrieval.error_code:
            yield Cause(f"Claude's tool answered {retrieval.error_code}")
    if sample.status in _CAUSES_BY_STATUS and not sample.other:
        yield Cause(_CAUSES_BY_STATUS[sample.status])
    elif not Status(sample.status).known:
        yield Cause(f"{sample.status} is a status that this version does not know")


def _mean(amounts: Sequence[int | None]) -> int | None:
    total = sum_if_known(amounts)
    return round(total / len(amounts)) if amounts and total is not None else None


class PageReading(NamedTuple):
    """A page's result on one day, and the calls that gave it."""

    page: PageResult
    calls: Sequence[Call]


def compare_page(old: PageReading, new: PageReading, tolerance: float | None = None) -> list[Change]:
    """Give the changes from a page's stored reading to today's. A page that is `known` has no regression."""
    changes = [change.model_copy(update={"url": new.page.url}) for change in _changes(old, new, tolerance)]
    excused = {"kind": "change"}
    return [
        each.model_copy(update=excused) if new.page.known and each.kind == "regression" else each for each in changes
    ]


def _changes(old: PageReading, new: PageReading, tolerance: float | None) -> Iterator[Change]:
    if new.page.state == "inconclusive":
        yield Change(
            kind="inconclusive",
            detail=f"outage on the new side: {'; '.join(map(str, new.page.causes)) or 'it was not asked for'}",
        )
        return
    if not old.page.statuses:
        yield Change(kind="change", detail=f"a new page: {_in_words(new.page)}")
        return
    not_answered = why_not_answered(turns_of(old.calls), turns_of(new.calls))
    if not_answered:
        yield Change(kind="inconclusive", detail=not_answered)
        return
    before, after = _in_words(old.page), _in_words(new.page)
    if (old.page.is_unread or new.page.is_unread) and before != after:
        changes = classify_outcomes(_outcomes(old.page), _outcomes(new.page), Status.SUCCESS, None)
        yield Change(kind=next((each.kind for each in changes), "change"), detail=f"{before} -> {after}")
    if Status.SUCCESS in _outcomes(old.page) and Status.SUCCESS in _outcomes(new.page):
        yield from _changes_in_size(old, new, tolerance)


def _changes_in_size(old: PageReading, new: PageReading, tolerance: float | None) -> Iterator[Change]:
    measure, before, after = TOOL_TOKENS, old.page.tool_tokens, new.page.tool_tokens
    if before is None and after is None:  # Claude counts no tool tokens, but shows the page
        measure, before, after = PAGE_SIZE, old.page.chars, new.page.chars
    if before and after is None:
        yield Change(kind="change", detail=f"{measure.unit} {before:,} -> unknown, so its size was not checked")
    else:
        across_models = is_across_models(turns_of(old.calls), turns_of(new.calls))
        yield from classify_move(measure, [before], [after], tolerance, across_models)


def _outcomes(page: PageResult) -> Sequence[str]:
    """Give each sample's status, or the page's state where its SUCCESS was not the page."""
    return [page.state] * len(page.statuses) if page.shortfall else page.statuses


def _in_words(page: PageResult) -> str:
    if page.shortfall:
        return page.state
    counts = Counter(page.statuses)
    if len(counts) > 1:
        return ", ".join(f"{status} in {count} of {len(page.statuses)}" for status, count in sorted(counts.items()))
    if page.state == "read elsewhere":
        return f"{page.statuses[0]}, read as {page.read_as}"
    return page.statuses[0]
