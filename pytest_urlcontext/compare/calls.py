"""Pairing the turns of one test's two runs."""

from __future__ import annotations

from collections import defaultdict, deque
from collections.abc import Callable, Hashable, Sequence
from typing import NamedTuple

from pytest_urlcontext.compare.models import compare_versions, is_across_models
from pytest_urlcontext.compare.samples import compare_samples
from pytest_urlcontext.evidence.call import Call
from pytest_urlcontext.evidence.result import Change
from pytest_urlcontext.evidence.turn import Turn, by_request, turns_of
from pytest_urlcontext.evidence.urls import normalise

Samples = list[Turn]

# A prompt may be reworded, and a later turn quotes the model's own wording, so each clue is weaker than the last.
_CLUES: tuple[Callable[[Samples], Sequence[Hashable]], ...] = (
    lambda samples: [(samples[0].first.intended_model, samples[0].first.request_digest)],
    lambda samples: [samples[0].first.request_digest],
    lambda samples: [(samples[0].first.intended_model, _steady(samples[0]))],
    lambda samples: [_steady(samples[0])],
    lambda samples: [(samples[0].first.tool_enabled, frozenset(map(normalise, samples[0].requested_urls)))],
    lambda samples: [normalise(pair.url) for turn in samples for pair in turn.pairs if pair.url],
)


class Pairing(NamedTuple):
    """The requests of two runs, each with its samples: those that both made, and those that only one did."""

    both: list[tuple[Samples, Samples]]
    only_old: list[Samples]
    only_new: list[Samples]


def pair_calls(old: Sequence[Call], new: Sequence[Call]) -> Pairing:
    before = dict(enumerate(by_request(turns_of(old))))
    after = dict(enumerate(by_request(turns_of(new))))
    both = []
    for clues in _CLUES:
        waiting: dict[Hashable, deque[int]] = defaultdict(deque)
        for place, samples in before.items():
            for clue in clues(samples):
                waiting[clue].append(place)
        for place, samples in list(after.items()):
            match = _take(waiting, clues(samples), before)
            if match is not None:
                both.append((match, after.pop(place)))
    return Pairing(both, list(before.values()), list(after.values()))


def compare_calls(
    old: Sequence[Call], new: Sequence[Call], tolerance: float, side_by_side: bool = False
) -> list[Change]:
    """Class the differences. Where the models are also shown `side_by_side`, that their versions differ is no news."""
    pairing = pair_calls(old, new)
    changes: list[Change] = []
    for before, after in pairing.both:
        changes += compare_samples(before, after, tolerance)
        if not (side_by_side and is_across_models(before, after)):
            changes += compare_versions(before, after)
    for samples in filter(_matter, pairing.only_old):
        changes.append(Change(kind="inconclusive", detail=f"only the old side has {_named(samples)}"))
    for samples in filter(_matter, pairing.only_new):
        outage = next((turn.error for turn in samples if turn.inconclusive), None)
        changes.append(
            Change(kind="inconclusive", detail=f"outage on the new side: {outage}")
            if outage
            else Change(kind="change", detail=f"only the new side has {_named(samples)}")
        )
    return list(dict.fromkeys(changes))


def _steady(turn: Turn) -> str:
    return turn.first.steady_digest or turn.first.request_digest


def _take(
    waiting: dict[Hashable, deque[int]], clues: Sequence[Hashable], unpaired: dict[int, Samples]
) -> Samples | None:
    for clue in clues:
        while waiting[clue]:
            if (samples := unpaired.pop(waiting[clue].popleft(), None)) is not None:
                return samples
    return None


def _matter(samples: Samples) -> bool:
    return any(turn.pairs or turn.error for turn in samples)


def _named(samples: Samples) -> str:
    urls = [pair.url for pair in samples[0].pairs if pair.url]
    return f"a call for {urls[0]}" + (f" and {len(urls) - 1} more" if urls[1:] else "") if urls else "a call"
