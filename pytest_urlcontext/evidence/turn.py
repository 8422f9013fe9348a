"""A user's message and all that it takes to answer it: the unit that is judged, compared and reported."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cached_property

from pytest_urlcontext.evidence import gaps
from pytest_urlcontext.evidence.call import ApiError, Call, Retrieval, answers_of
from pytest_urlcontext.evidence.gaps import Gap
from pytest_urlcontext.evidence.pairing import Pair
from pytest_urlcontext.evidence.status import Status
from pytest_urlcontext.evidence.urls import loosen, normalise


class Turn:
    """Its first call, and those that hand back a function's result."""

    def __init__(self, calls: Sequence[Call]) -> None:
        self.calls = calls
        self.first, self.last = calls[0], calls[-1]

    @cached_property
    def pairs(self) -> tuple[Pair, ...]:
        """A row for each URL. What one call leaves unreported, a later one settles."""
        if self.first is self.last:
            return self.first.pairs
        rows: dict[tuple[bool, str], Pair] = {}
        nameless = []
        for pair in (pair for call in self.calls for pair in call.pairs):
            if pair.url is None:
                nameless.append(pair)
                continue
            # Apart, so that a page which the model read by itself does not answer a later request for it.
            key = (pair.requested is None, normalise(pair.url))
            rows[key] = min(rows.get(key, pair), pair, key=_most_telling)
        return (*(rows[key] for key in sorted(rows, key=lambda key: key[0])), *nameless)

    @cached_property
    def gaps(self) -> list[Gap]:
        found = [gap for call in self.calls for gap in call.lasting_gaps(self.pairs)]
        found += gaps.in_rows(self.pairs)
        if any(call.error is None for call in self.calls):
            found += gaps.unanswered(self.pairs, self.attempted_urls, answers_of(self.retrievals))
        return list(dict.fromkeys(found))

    @property
    def error(self) -> ApiError | None:
        return self.last.error

    @property
    def inconclusive(self) -> bool:
        return self.last.inconclusive

    @property
    def requested_urls(self) -> list[str]:
        return [pair.requested for pair in self.pairs if pair.requested]

    @property
    def attempted_urls(self) -> list[str]:
        return list(dict.fromkeys(url for call in self.calls for url in call.attempted_urls))

    @property
    def retrievals(self) -> list[Retrieval]:
        return [each for call in self.calls for each in call.retrievals]

    @property
    def read_urls(self) -> frozenset[str]:
        """The URLs that were `SUCCESS`, normalised."""
        return frozenset(normalise(p.url) for p in self.pairs if p.url and p.status == Status.SUCCESS)

    @property
    def read_depth(self) -> int | None:
        return max(filter(None, (call.read_depth for call in self.calls)), default=None)

    @property
    def tool_tokens(self) -> int | None:
        calls = self.calls
        # A gateway that gave one call's count passes counts on, so its function steps had none.
        if self.first.api == "litellm" and any(call.usage.tool_tokens is not None for call in calls):
            calls = [c for c in calls if c.usage.tool_tokens or c.retrievals or c.usage.total_tokens is None]
        return known_sum(call.billed_tool_tokens for call in calls)


def _most_telling(pair: Pair) -> tuple[bool, bool]:
    return pair.status != Status.SUCCESS, pair.status == Status.NOT_REPORTED


def known_sum(counts: Iterable[int | None]) -> int | None:
    """None if any count is unknown."""
    listed = list(counts)
    return None if None in listed else sum(filter(None, listed))


def turns_of(calls: Iterable[Call]) -> list[Turn]:
    """`calls` are those of one test."""
    groups: dict[object, list[Call]] = {}
    for place, call in enumerate(calls):
        groups.setdefault(place if call.turn is None else ("turn", call.turn), []).append(call)
    return list(map(Turn, groups.values()))


def by_request(turns: Iterable[Turn]) -> list[list[Turn]]:
    """The turns, with those that began with identical requests together."""
    groups: dict[tuple[str | None, str], list[Turn]] = {}
    for turn in turns:
        groups.setdefault((turn.first.intended_model, turn.first.request_digest), []).append(turn)
    return list(groups.values())


def untried_mentions(calls: Sequence[Call]) -> list[str]:
    """The URLs that a request mentioned, and that no call of the test asked for or tried."""
    mentioned = dict.fromkeys(url for call in calls for url in call.mentioned_urls)
    if not mentioned:
        return []
    tried = {loosen(url) for call in calls for pair in call.pairs for url in pair.names}
    tried |= {loosen(url) for call in calls for url in call.attempted_urls}
    return [url for url in mentioned if loosen(url) not in tried]
