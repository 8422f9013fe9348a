"""Classifying what moved in the amounts of two sides' answers: tool tokens, page sizes and read depth."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from functools import partial
from operator import attrgetter
from statistics import median
from typing import NamedTuple

from pytest_urlcontext.evidence.call import Retrieval
from pytest_urlcontext.evidence.odds import has_fallen
from pytest_urlcontext.evidence.result import Change, ChangeClass
from pytest_urlcontext.evidence.status import Status
from pytest_urlcontext.evidence.turn import Turn, sum_if_known
from pytest_urlcontext.evidence.urls import normalise

Amounts = list[int | None]
_AmountsOf = Callable[[Turn], Iterable[tuple[Hashable, int | None]]]
"""A function that gives a turn's amounts, each with its subject: the page or pages that the amount is about."""


class _Measure(NamedTuple):
    """A kind of amount: its unit, its name in a sentence, and how many of the unit make a token."""

    unit: str
    name: str
    in_a_token: int


TOOL_TOKENS = _Measure("tool tokens", "a tool token count", 1)
PAGE_SIZE = _Measure("characters", "the page's size", 4)
_PDF_SIZE = _Measure("bytes", "a PDF", 4)

_SMALLEST_CHANGE = 0.10
# In tokens. Small pages move by large shares for no reason, and a fetch that fails costs about 200.
_NOISE = 100
_TINY_MOVE = 200
NEXT_TO_NOTHING = 300


def compare_amounts(
    old: Sequence[Turn], new: Sequence[Turn], respelt: dict[str, str], tolerance: float | None, across_models: bool
) -> Iterator[Change]:
    """Compare the amounts of turns that read the same pages. `respelt` maps the new side's URLs to the old side's."""

    def pages_read(turn: Turn) -> frozenset[str]:
        return frozenset(respelt.get(url, url) for url in turn.read_urls)

    def tool_tokens(turn: Turn) -> Iterator[tuple[Hashable, int | None]]:
        yield pages_read(turn), turn.tool_tokens

    def page_sizes(size_of: Callable[[Retrieval], int | None], turn: Turn) -> Iterator[tuple[Hashable, int | None]]:
        for retrieval in turn.retrievals:
            if retrieval.url and retrieval.status == Status.SUCCESS:
                url = normalise(retrieval.url)
                yield respelt.get(url, url), size_of(retrieval)

    def read_depth(turn: Turn) -> Iterator[tuple[Hashable, int | None]]:
        read = pages_read(turn)
        requested = {respelt.get(url, url) for url in map(normalise, turn.requested_urls)}
        requested_and_read = read & requested
        yield requested_and_read or read, turn.read_depth

    old = [turn for turn in old if turn.read_urls]
    new = [turn for turn in new if turn.read_urls]
    for _, before, after in _on_both_sides(old, new, tool_tokens):
        yield from classify_move(TOOL_TOKENS, before, after, tolerance, across_models)
    for measure, size_of in ((PAGE_SIZE, attrgetter("chars")), (_PDF_SIZE, attrgetter("pdf_bytes"))):
        for url, before, after in _on_both_sides(old, new, partial(page_sizes, size_of)):
            for change in classify_move(measure, before, after, tolerance, across_models):
                yield change.model_copy(update={"url": str(url)})
    of_the_turns = [
        change
        for pages, before, after in _on_both_sides(old, new, read_depth)
        for change in _classify_depths(before, after, [turn for turn in new if pages in dict(read_depth(turn))])
    ]
    yield from of_the_turns
    if not any(change.kind == "regression" for change in of_the_turns):
        yield from _pages_read_less_far(old, new)


def _pages_read_less_far(old: Sequence[Turn], new: Sequence[Turn]) -> Iterator[Change]:
    """Give a regression for each page whose depth fell, though its turn's did not. A page is known by its id."""
    ids = [{page for turn in side for page in turn.deepest_canaries} for side in (old, new)]
    for page in sorted(ids[0] & ids[1]):
        before, after = ([_depth_of(page, turn) for turn in side] for side in (old, new))
        yield from (change for change in _classify_depths(before, after, ()) if change.kind == "regression")


def _depth_of(page: str, turn: Turn) -> int | None:
    canary = turn.deepest_canaries.get(page)
    return canary.offset if canary else None


def _on_both_sides(
    old: Sequence[Turn], new: Sequence[Turn], amounts_of: _AmountsOf
) -> list[tuple[Hashable, Amounts, Amounts]]:
    """Give each subject that both sides measured, with its old amounts and its new amounts."""
    before = _by_subject(old, amounts_of)
    after = _by_subject(new, amounts_of)
    return [(subject, before[subject], after[subject]) for subject in before if subject in after]


def _by_subject(turns: Sequence[Turn], amounts_of: _AmountsOf) -> dict[Hashable, Amounts]:
    amounts: dict[Hashable, Amounts] = defaultdict(list)
    for turn in turns:
        for subject, amount in amounts_of(turn):
            amounts[subject].append(amount)
    return amounts


def classify_move(
    measure: _Measure, before: Amounts, after: Amounts, tolerance: float | None, across_models: bool
) -> Iterator[Change]:
    """Give the change, if any, from the old amounts to the new.

    To halve or double is a regression, or with a `tolerance` to move by more than that share. Another model counts in
    its own way, so across models no move is a regression.
    """

    def is_a_regression(start: float, end: float) -> bool:
        distance = abs(end - start)
        if tolerance is not None:
            return distance > _NOISE * measure.in_a_token and distance > start * tolerance
        return distance > _TINY_MOVE * measure.in_a_token and max(start, end) >= 2 * min(start, end)

    def moved(start: float, end: float) -> bool:
        distance = abs(end - start)
        is_a_change = distance > _NOISE * measure.in_a_token and distance > start * _SMALLEST_CHANGE
        return is_a_change or is_a_regression(start, end)

    was = sorted(amount for amount in before if amount is not None)
    now = sorted(amount for amount in after if amount is not None)
    if not was:
        return
    if not now:
        if across_models:
            yield Change(kind="change", detail=f"{measure.unit} {_spread(was)} -> unknown")
        else:
            yield Change(kind="inconclusive", detail=f"only the old side has {measure.name}")
        return

    scattered = moved(was[0], was[-1]) or moved(now[0], now[-1])
    all_higher = now[0] > was[-1] and moved(was[-1], now[0])
    all_lower = now[-1] < was[0] and moved(was[0], now[-1])
    start, end = median(was), median(now)
    detail = f"{measure.unit} {_spread(was)} -> {_spread(now)}"
    # One sample that still has the old size does not excuse the rest.
    most_have_moved = has_fallen(
        sum(not is_a_regression(start, each) for each in was),
        len(was),
        sum(not is_a_regression(start, each) for each in now),
        len(now),
    )
    if scattered and not (all_higher or all_lower or most_have_moved):
        yield Change(kind="unstable", detail=detail)
    elif moved(start, end):
        growth = end / start - 1 if start else None
        yield Change(
            kind="regression" if is_a_regression(start, end) and not across_models else "change",
            detail=detail if growth is None else f"{detail} ({growth:+.0%})",
            growth=growth,
        )


def compare_chosen_pages(old: Sequence[Turn], new: Sequence[Turn]) -> Iterator[Change]:
    """Give a regression if the model chose other pages, and got next to nothing of them. Login walls look so."""
    sides = [[turn for turn in side if turn.is_a_choice and turn.read_urls] for side in (old, new)]
    if {turn.read_urls for turn in sides[0]} == {turn.read_urls for turn in sides[1]}:
        return
    for measure in (TOOL_TOKENS, PAGE_SIZE):
        before, after = (_for_each_page(measure, side) for side in sides)
        least = NEXT_TO_NOTHING * measure.in_a_token
        if before is not None and after is not None and after < least and before > 2 * least:
            detail = f"{measure.unit} for each page that the model chose {before:,.0f} -> {after:,.0f}"
            yield Change(kind="regression", detail=detail, growth=after / before - 1)


def _for_each_page(measure: _Measure, turns: Sequence[Turn]) -> float | None:
    if measure is TOOL_TOKENS:
        total = sum_if_known(turn.tool_tokens for turn in turns)
    else:
        total = sum_if_known(each.chars for turn in turns for each in turn.retrievals if each.status == Status.SUCCESS)
    return None if total is None or not turns else total / sum(len(turn.read_urls) for turn in turns)


def _classify_depths(before: Amounts, after: Amounts, new: Sequence[Turn]) -> Iterator[Change]:
    """Give the change, if any, from the old read depths to the new. A read that gave no canary has the depth 0."""
    was = sorted(depth or 0 for depth in before)
    now = sorted(depth or 0 for depth in after)
    if len({*was, *now}) == 1:
        return
    kind: ChangeClass
    if now[-1] < was[0]:
        kind = "regression"
    elif now[0] > was[-1]:
        kind = "change"
    else:
        kind = "unstable"
    note = " (the start is missing)" if any(turn.missing_start for turn in new) else ""
    yield Change(kind=kind, detail=f"read depth {_spread(was)} -> {_spread(now)}{note}")


def _spread(amounts: list[int]) -> str:
    """Write sorted amounts as one figure, or as a range if they differ."""
    if amounts[0] == amounts[-1]:
        return f"{amounts[0]:,}"
    return f"{amounts[0]:,} to {amounts[-1]:,}"
