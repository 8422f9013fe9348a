"""Comparing two runs: pairing their tests, and the turns of each test."""

from __future__ import annotations

from collections import defaultdict, deque
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from typing import NamedTuple, get_args

from pytest_urlcontext.evidence.call import Call
from pytest_urlcontext.evidence.result import Change, ChangeClass, Result
from pytest_urlcontext.evidence.turn import Turn, by_request, turns_of
from pytest_urlcontext.evidence.urls import normalise
from pytest_urlcontext.report.amounts import compare_chosen_pages
from pytest_urlcontext.report.samples import (
    WholeSide,
    compare_samples,
    compare_versions,
    first_outage,
    is_across_models,
)

CLASSES: tuple[ChangeClass, ...] = get_args(ChangeClass)
"""The classes of change, most serious first."""

Samples = list[Turn]
"""The turns of one run that began with the same request."""

# Each of these functions gives a request's clues. An old and a new request that share a clue are paired.
# A prompt may be reworded, and a later turn quotes the model's own wording, so each kind is weaker than the last.
_KINDS_OF_CLUE: tuple[Callable[[Samples], Sequence[Hashable]], ...] = (
    lambda samples: [(samples[0].first.intended_model, samples[0].first.request_digest)],
    lambda samples: [samples[0].first.request_digest],
    lambda samples: [(samples[0].first.intended_model, _steady_digest(samples[0]))],
    lambda samples: [_steady_digest(samples[0])],
    lambda samples: [(samples[0].first.tool_enabled, frozenset(map(normalise, samples[0].requested_urls)))],
    lambda samples: [normalise(pair.url) for turn in samples for pair in turn.pairs if pair.url],
)


def compare_runs(old: Iterable[Result], new: Iterable[Result], tolerance: float | None) -> list[Change]:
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


def compare_test(
    old: Result | None, new: Result | None, tolerance: float | None, side_by_side: bool = False
) -> list[Change]:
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


def compare_models(results: Sequence[Result], models: Sequence[str], tolerance: float | None) -> list[Change]:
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


class Pairing(NamedTuple):
    """The requests of two runs, each with its samples: the requests that both runs made, and that only one made."""

    both: list[tuple[Samples, Samples]]
    only_old: list[Samples]
    only_new: list[Samples]


def pair_requests(old: Sequence[Call], new: Sequence[Call]) -> Pairing:
    """Pair the requests of a test's old run with the requests of its new run, by the strongest clue that they share."""
    unpaired_old, unpaired_new = (
        dict(enumerate(by_request(turns_of(call for call in calls if not call.was_mended)))) for calls in (old, new)
    )
    both = []
    for clues_of in _KINDS_OF_CLUE:
        old_indexes_by_clue: dict[Hashable, deque[int]] = defaultdict(deque)
        for index, samples in unpaired_old.items():
            for clue in clues_of(samples):
                old_indexes_by_clue[clue].append(index)
        for index, samples in list(unpaired_new.items()):
            match = _take_match(old_indexes_by_clue, clues_of(samples), unpaired_old)
            if match is not None:
                del unpaired_new[index]
                both.append((match, samples))
    # Where the model chooses the pages, two nights may have nothing else in common.
    choices = [index for index, samples in unpaired_new.items() if samples[0].first.suggested_urls and samples[0].pairs]
    readers = [index for index, samples in unpaired_old.items() if samples[0].pairs]
    readers.sort(key=lambda index: not unpaired_old[index][0].is_a_choice)
    both += [(unpaired_old.pop(old), unpaired_new.pop(new)) for old, new in zip(readers, choices, strict=False)]
    return Pairing(both, list(unpaired_old.values()), list(unpaired_new.values()))


def compare_calls(
    old: Sequence[Call], new: Sequence[Call], tolerance: float | None, side_by_side: bool = False
) -> list[Change]:
    """Classify the differences between the calls of a test's two runs.

    Where the models are also shown `side_by_side`, it is no news that their versions differ.
    """
    pairing = pair_requests(old, new)
    whole = WholeSide.of(turns_of(new))
    changes: list[Change] = []
    for before, after in pairing.both:
        changes += compare_samples(before, after, tolerance, whole)
        if not (side_by_side and is_across_models(before, after)):
            changes += compare_versions(before, after)
    for samples in filter(_has_urls_or_an_error, pairing.only_old):
        kind: ChangeClass = "change" if samples[0].is_a_choice and whole.read_a_choice else "inconclusive"
        changes.append(Change(kind=kind, detail=f"only the old side has {_describe(samples)}"))
    for samples in filter(_has_urls_or_an_error, pairing.only_new):
        outage = first_outage(samples)
        if outage:
            changes.append(Change(kind="inconclusive", detail=f"outage on the new side: {outage}"))
        else:
            changes.append(Change(kind="change", detail=f"only the new side has {_describe(samples)}"))
    changes += compare_chosen_pages(turns_of(old), turns_of(new))
    return list(dict.fromkeys(changes))


def _steady_digest(turn: Turn) -> str:
    return turn.first.steady_digest or turn.first.request_digest


def _take_match(
    indexes_by_clue: dict[Hashable, deque[int]], clues: Sequence[Hashable], unpaired: dict[int, Samples]
) -> Samples | None:
    """Take out of `unpaired` the first request that has one of the clues, and give its samples."""
    for clue in clues:
        indexes = indexes_by_clue[clue]
        while indexes:
            index = indexes.popleft()
            if index in unpaired:  # another of its clues may have paired it already
                return unpaired.pop(index)
    return None


def _has_urls_or_an_error(samples: Samples) -> bool:
    return any(turn.pairs or turn.error for turn in samples)


def _describe(samples: Samples) -> str:
    """Name a request in a message, by its first URL."""
    urls = [pair.url for pair in samples[0].pairs if pair.url]
    if not urls:
        return "a call"
    if len(urls) == 1:
        return f"a call for {urls[0]}"
    return f"a call for {urls[0]} and {len(urls) - 1} more"
