"""Pairing the turns of one test's two runs."""

from __future__ import annotations

from collections import defaultdict, deque
from collections.abc import Callable, Hashable, Sequence
from typing import NamedTuple

from pytest_urlcontext.compare.models import compare_versions, is_across_models
from pytest_urlcontext.compare.samples import compare_samples, first_outage, unread_pages
from pytest_urlcontext.evidence.call import Call
from pytest_urlcontext.evidence.result import Change
from pytest_urlcontext.evidence.turn import Turn, by_request, turns_of
from pytest_urlcontext.evidence.urls import normalise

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


class Pairing(NamedTuple):
    """The requests of two runs, each with its samples: the requests that both runs made, and that only one made."""

    both: list[tuple[Samples, Samples]]
    only_old: list[Samples]
    only_new: list[Samples]


def pair_requests(old: Sequence[Call], new: Sequence[Call]) -> Pairing:
    """Pair the requests of a test's old run with the requests of its new run, by the strongest clue that they share."""
    unpaired_old = dict(enumerate(by_request(turns_of(old))))
    unpaired_new = dict(enumerate(by_request(turns_of(new))))
    both = []
    for clues_of in _KINDS_OF_CLUE:
        old_places_by_clue: dict[Hashable, deque[int]] = defaultdict(deque)
        for place, samples in unpaired_old.items():
            for clue in clues_of(samples):
                old_places_by_clue[clue].append(place)
        for place, samples in list(unpaired_new.items()):
            match = _take_match(old_places_by_clue, clues_of(samples), unpaired_old)
            if match is not None:
                del unpaired_new[place]
                both.append((match, samples))
    return Pairing(both, list(unpaired_old.values()), list(unpaired_new.values()))


def compare_calls(
    old: Sequence[Call], new: Sequence[Call], tolerance: float, side_by_side: bool = False
) -> list[Change]:
    """Classify the differences between the calls of a test's two runs.

    Where the models are also shown `side_by_side`, it is no news that their versions differ.
    """
    pairing = pair_requests(old, new)
    unread = unread_pages(turns_of(new))
    changes: list[Change] = []
    for before, after in pairing.both:
        changes += compare_samples(before, after, tolerance, unread)
        if not (side_by_side and is_across_models(before, after)):
            changes += compare_versions(before, after)
    for samples in filter(_has_urls_or_an_error, pairing.only_old):
        changes.append(Change(kind="inconclusive", detail=f"only the old side has {_describe(samples)}"))
    for samples in filter(_has_urls_or_an_error, pairing.only_new):
        outage = first_outage(samples)
        if outage:
            changes.append(Change(kind="inconclusive", detail=f"outage on the new side: {outage}"))
        else:
            changes.append(Change(kind="change", detail=f"only the new side has {_describe(samples)}"))
    return list(dict.fromkeys(changes))


def _steady_digest(turn: Turn) -> str:
    return turn.first.steady_digest or turn.first.request_digest


def _take_match(
    places_by_clue: dict[Hashable, deque[int]], clues: Sequence[Hashable], unpaired: dict[int, Samples]
) -> Samples | None:
    """Take out of `unpaired` the first request that has one of the clues, and give its samples."""
    for clue in clues:
        places = places_by_clue[clue]
        while places:
            place = places.popleft()
            if place in unpaired:  # another of its clues may have paired it already
                return unpaired.pop(place)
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
