"""Telling a response that is given again from a second sample."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence

from pytest_urlcontext.wire.calls.hop import Hop, Origin


def repeated_hops(hops: Sequence[Hop]) -> set[int]:
    """Give the places of the hops that were answered with the very response of an earlier hop."""
    return {*_played_again(hops), *_from_the_proxys_cache(hops)}


def _from_the_proxys_cache(hops: Sequence[Hop]) -> Iterator[int]:
    """Give the places of the hits in LiteLLM's cache, which have the id that the response first had."""
    seen = set()
    for place, hop in enumerate(hops):
        if hop.request.endpoint.api == "litellm" and hop.answer.id:
            response = (hop.answer.id, hop.request.key, tuple(hop.answer.retrievals))
            if response in seen:
                yield place
            seen.add(response)


def _played_again(hops: Sequence[Hop]) -> Iterator[int]:
    earlier: dict[tuple[object, int], list[tuple[Origin, Hop]]] = defaultdict(list)
    for place, hop in enumerate(hops):
        origin = hop.origin
        if origin is None:
            continue
        rivals = (each for stored_at in origin.places for each in earlier[origin.cassette, stored_at])
        if hop.recorded_for and any(_is_the_same(origin, hop, *rival) for rival in rivals):
            yield place
            continue
        for stored_at in origin.places:
            earlier[origin.cassette, stored_at].append((origin, hop))


def _is_the_same(origin: Origin, hop: Hop, other_origin: Origin, other: Hop) -> bool:
    """Say whether two hops that may have had the same stored response must be taken to have had it."""
    if len(origin.places) == len(other_origin.places) == 1:
        return True
    return (origin.has_repeats or other_origin.has_repeats) and hop.raw == other.raw
