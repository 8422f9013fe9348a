"""Classifying what moved in the amounts of two sides' answers: tool tokens, page sizes and read depth."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from statistics import median
from typing import NamedTuple

from pytest_urlcontext.evidence.result import Change, ChangeClass
from pytest_urlcontext.evidence.status import Status
from pytest_urlcontext.evidence.turn import Turn
from pytest_urlcontext.evidence.urls import normalise

Amounts = list[int | None]


class _Measure(NamedTuple):
    """A kind of amount: its unit, its name in a sentence, and the largest move that is only noise."""

    unit: str
    name: str
    noise: int


# Small pages move by large shares for no reason.
_TOOL_TOKENS = _Measure("tool tokens", "a tool token count", noise=100)
_PAGE_SIZE = _Measure("characters", "the page's size", noise=0)


def compare_amounts(
    old: Sequence[Turn], new: Sequence[Turn], respelt: dict[str, str], tolerance: float, across_models: bool
) -> Iterator[Change]:
    """Compare the amounts of turns that read the same pages. `respelt` maps the new side's URLs to the old side's."""

    def pages(turn: Turn) -> frozenset[str]:
        return frozenset(respelt.get(url, url) for url in turn.read_urls)

    def asked(turn: Turn) -> frozenset[str]:
        return pages(turn).intersection(respelt.get(url, url) for url in map(normalise, turn.requested_urls))

    def sizes(turn: Turn) -> Iterator[tuple[str, int | None]]:
        for each in turn.retrievals:
            if each.url and each.status == Status.SUCCESS:
                yield respelt.get(normalise(each.url), normalise(each.url)), each.chars

    old, new = ([turn for turn in side if turn.read_urls] for side in (old, new))
    for _, was, now in _on_both_sides(old, new, lambda turn: [(pages(turn), turn.tool_tokens)]):
        yield from _moved(_TOOL_TOKENS, was, now, tolerance, across_models)
    for url, was, now in _on_both_sides(old, new, sizes):
        for change in _moved(_PAGE_SIZE, was, now, tolerance, across_models):
            yield change.model_copy(update={"url": str(url)})
    for _, was, now in _on_both_sides(old, new, lambda turn: [(asked(turn) or pages(turn), turn.read_depth)]):
        yield from _depths(sorted(each or 0 for each in was), sorted(each or 0 for each in now))


def _on_both_sides(
    old: Sequence[Turn], new: Sequence[Turn], measure: Callable[[Turn], Iterable[tuple[Hashable, int | None]]]
) -> list[tuple[Hashable, Amounts, Amounts]]:
    found: dict[Hashable, tuple[Amounts, Amounts]] = defaultdict(lambda: ([], []))
    for side, turns in enumerate((old, new)):
        for subject, amount in (each for turn in turns for each in measure(turn)):
            found[subject][side].append(amount)
    return [(subject, was, now) for subject, (was, now) in found.items() if was and now]


def _moved(
    measure: _Measure, before: Amounts, after: Amounts, tolerance: float, across_models: bool
) -> Iterator[Change]:
    """Class a move. Another model counts in its own way, so across models no move is a regression."""
    unit, name, noise = measure

    def moved(was: float, now: float) -> bool:
        return abs(now - was) > noise and (not was or abs(now - was) / was > tolerance)

    was, now = (sorted(amount for amount in side if amount is not None) for side in (before, after))
    if was and not now and across_models:
        yield Change(kind="change", detail=f"{unit} {_spread(was)} -> unknown")
    elif was and not now:
        yield Change(kind="inconclusive", detail=f"only the old side has {name}")
    if not (was and now):
        return
    scattered = moved(was[0], was[-1]) or moved(now[0], now[-1])
    apart = moved(was[-1], now[0]) if now[0] > was[-1] else now[-1] < was[0] and moved(was[0], now[-1])
    if scattered and not apart:
        yield Change(kind="unstable", detail=f"{unit} {_spread(was)} -> {_spread(now)}")
    elif moved(median(was), median(now)):
        share = f" ({median(now) / median(was) - 1:+.0%})" if median(was) else ""
        kind: ChangeClass = "change" if across_models else "regression"
        yield Change(kind=kind, detail=f"{unit} {_spread(was)} -> {_spread(now)}{share}")


def _depths(was: list[int], now: list[int]) -> Iterator[Change]:
    """A read that gave no canary has the depth 0."""
    if len({*was, *now}) > 1:
        kind: ChangeClass = "regression" if now[-1] < was[0] else "change" if now[0] > was[-1] else "unstable"
        yield Change(kind=kind, detail=f"read depth {_spread(was)} -> {_spread(now)}")


def _spread(amounts: list[int]) -> str:
    return f"{amounts[0]:,}" + (f" to {amounts[-1]:,}" if amounts[0] != amounts[-1] else "")
