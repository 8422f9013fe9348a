"""Pairing the tests of two runs."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import get_args

from pytest_urlcontext.compare.calls import compare_calls
from pytest_urlcontext.evidence.result import Change, ChangeClass, Result

CLASSES: tuple[ChangeClass, ...] = get_args(ChangeClass)
"""Most serious first."""


def compare_runs(old: Iterable[Result], new: Iterable[Result], tolerance: float) -> list[Change]:
    """Scripted tests show nothing about the service, and are left out."""
    sides: dict[str, tuple[list[Result], list[Result]]] = defaultdict(lambda: ([], []))
    for side, results in enumerate((old, new)):
        for result in results:
            if not result.scripted:
                sides[result.test][side].append(result)
    return in_order(
        change
        for before, after in sides.values()
        for pair in _paired_by_model(before, after)
        for change in compare_test(*pair, tolerance)
    )


def compare_test(old: Result | None, new: Result | None, tolerance: float, side_by_side: bool = False) -> list[Change]:
    """Compare two runs of one test. `side_by_side` is as in `compare_calls`."""
    subject = new or old
    assert subject is not None
    if new is None:
        changes = [Change(kind="inconclusive", detail="only the old side has this test")]
    elif unfinished := [side for side in (old, new) if side and _gave_no_evidence(side)]:
        side = "new" if unfinished[-1] is new else "old"
        changes = [Change(kind="inconclusive", detail=f"the {side} side made no call ({unfinished[-1].outcome})")]
    elif old is None:
        outages = [call for call in new.calls if call.inconclusive]
        changes = compare_calls((), outages, tolerance) or [Change(kind="change", detail="a new test")]
    else:
        changes = compare_calls(old.calls, new.calls, tolerance, side_by_side)
    return [change.model_copy(update={"test": subject.test, "model": subject.model}) for change in changes]


def compare_models(results: Sequence[Result], models: Sequence[str], tolerance: float) -> list[Change]:
    """Compare each model of one run with the first."""
    changes = []
    for first, other in beside_the_first_model(results, models):
        changes += compare_test(first, other, tolerance, side_by_side=True)
    return in_order(changes)


def beside_the_first_model(results: Sequence[Result], models: Sequence[str]) -> list[tuple[Result, Result]]:
    """Pair each test's result on the first model with its result on each other one."""
    comparable = [result for result in results if not result.scripted]
    first = {result.test: result for result in comparable if result.model == models[0]}
    return [(first[each.test], each) for each in comparable if each.model in models[1:] and each.test in first]


def in_order(changes: Iterable[Change]) -> list[Change]:
    return sorted(changes, key=lambda change: (CLASSES.index(change.kind), change.test, change.model or ""))


def _gave_no_evidence(result: Result) -> bool:
    return not result.calls and result.outcome not in (None, "passed")


def _paired_by_model(old: list[Result], new: list[Result]) -> Iterator[tuple[Result | None, Result | None]]:
    if len(old) == len(new) == 1:
        yield old[0], new[0]
        return
    before, after = ({result.model: result for result in side} for side in (old, new))
    for model in dict.fromkeys([*before, *after]):
        yield before.get(model), after.get(model)
