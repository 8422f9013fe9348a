"""Pairing the tests of two runs."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import get_args

from pytest_urlcontext.compare.calls import compare_calls
from pytest_urlcontext.evidence.result import Change, ChangeClass, Result

CLASSES: tuple[ChangeClass, ...] = get_args(ChangeClass)
"""The classes of change, most serious first."""


def compare_runs(old: Iterable[Result], new: Iterable[Result], tolerance: float) -> list[Change]:
    """Compare two runs test by test, and give the changes, most serious first.

    Scripted tests show nothing about the service, and are left out.
    """
    before = _unscripted_by_test(old)
    after = _unscripted_by_test(new)
    changes = []
    for test in dict.fromkeys([*before, *after]):
        for old_result, new_result in _paired_by_model(before.get(test, []), after.get(test, [])):
            changes += compare_test(old_result, new_result, tolerance)
    return most_serious_first(changes)


def compare_test(old: Result | None, new: Result | None, tolerance: float, side_by_side: bool = False) -> list[Change]:
    """Compare two runs of one test, of which one may be missing. `side_by_side` is as in `compare_calls`."""
    subject = new or old
    assert subject is not None
    if new is None:
        changes = [Change(kind="inconclusive", detail="only the old side has this test")]
    elif _gave_no_evidence(new):
        changes = [Change(kind="inconclusive", detail=f"the new side made no call ({new.outcome})")]
    elif old is None:
        outages = [call for call in new.calls if call.inconclusive]
        changes = compare_calls((), outages, tolerance)
        if not changes:
            changes = [Change(kind="change", detail="a new test")]
    elif _gave_no_evidence(old):
        changes = [Change(kind="inconclusive", detail=f"the old side made no call ({old.outcome})")]
    else:
        changes = compare_calls(old.calls, new.calls, tolerance, side_by_side)
    return [change.model_copy(update={"test": subject.test, "model": subject.model}) for change in changes]


def compare_models(results: Sequence[Result], models: Sequence[str], tolerance: float) -> list[Change]:
    """Compare each model of one run with the first."""
    changes = []
    for first, other in beside_the_first_model(results, models):
        changes += compare_test(first, other, tolerance, side_by_side=True)
    return most_serious_first(changes)


def beside_the_first_model(results: Sequence[Result], models: Sequence[str]) -> list[tuple[Result, Result]]:
    """Pair each test's result on the first model with its result on each of the other models."""
    comparable = [result for result in results if not result.scripted]
    first = {result.test: result for result in comparable if result.model == models[0]}
    return [(first[each.test], each) for each in comparable if each.model in models[1:] and each.test in first]


def most_serious_first(changes: Iterable[Change]) -> list[Change]:
    """Sort changes with the most serious first, and then by test and model."""
    return sorted(changes, key=lambda change: (CLASSES.index(change.kind), change.test, change.model or ""))


def _unscripted_by_test(results: Iterable[Result]) -> dict[str, list[Result]]:
    by_test: dict[str, list[Result]] = defaultdict(list)
    for result in results:
        if not result.scripted:
            by_test[result.test].append(result)
    return by_test


def _gave_no_evidence(result: Result) -> bool:
    return not result.calls and result.outcome not in (None, "passed")


def _paired_by_model(old: list[Result], new: list[Result]) -> Iterator[tuple[Result | None, Result | None]]:
    """Pair one test's results by model. Where each side has just one result, those two pair whatever their models."""
    if len(old) == len(new) == 1:
        yield old[0], new[0]
        return
    before = {result.model: result for result in old}
    after = {result.model: result for result in new}
    for model in dict.fromkeys([*before, *after]):
        yield before.get(model), after.get(model)
