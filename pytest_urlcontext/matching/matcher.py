"""Finding the recorded response to a request."""

from __future__ import annotations

import threading
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple, Protocol

from pytest_urlcontext.cassette.contents import Exchange
from pytest_urlcontext.evidence.urls import normalise
from pytest_urlcontext.matching.masking import Ignored, MaskedRequest
from pytest_urlcontext.scrubbing.scrubber import Scrubber
from pytest_urlcontext.wire.apis.endpoint import endpoint_of
from pytest_urlcontext.wire.apis.model_request import Key, ModelRequest
from pytest_urlcontext.wire.http.messages import Request


class RequestFilters(Protocol):
    """What a suite's hooks do to a request on its way into a cassette."""

    def stored_request(self, request: Request) -> Request: ...

    def as_saved(self, request: Request) -> Request: ...


class SuiteRules(Protocol):
    """How a test that is marked `vcr` matches. A place is an exchange's among the matcher's."""

    @property
    def plays(self) -> Counter[int]: ...

    def matches(self, request: Request, place: int, own_matchers_only: bool) -> bool: ...


class Match(NamedTuple):
    """`drifted` is whether only the suite's rules make it one."""

    place: int
    drifted: bool = False


class Matcher:
    """Each recorded exchange plays once; identical requests get theirs in recorded order."""

    def __init__(
        self, exchanges: Sequence[Exchange], scrubber: Scrubber, filters: RequestFilters, ignored: Ignored
    ) -> None:
        self.exchanges, self.ignored = exchanges, ignored
        self.suite: SuiteRules | None = None
        self._scrubber, self._filters = scrubber, filters
        self._plays: Counter[int] = Counter()
        self._next = 0
        self._lock = threading.Lock()
        self._requests = {
            place: (each.scrubbed(scrubber) if each.foreign else each).model_request
            for place, each in enumerate(exchanges)
            if each.endpoint
        }

    def take(self, request: ModelRequest, unscrubbed: Request, repeat: bool, strict: bool) -> Match | None:
        """`request` is as it would be stored. With `repeat`, the last match plays again once all are played."""
        with self._lock:
            if (place := self._next_if_the_same(request)) is not None:
                self.plays[place] += 1
                return Match(place)
            again = None
            for match in self.matches(request, unscrubbed, strict):
                if not self.plays[match.place]:
                    self.plays[match.place] += 1
                    return match
                again = match if again is None or again.drifted == match.drifted else again
            if repeat and again:
                self.plays[again.place] += 1
                return again
            return None

    def matches(self, request: ModelRequest, unscrubbed: Request, strict: bool = False) -> Iterator[Match]:
        """The closest first, played or not. Each step is taken only if those before it gave nothing to play."""
        by_body = set()
        for place in self._by_body(request, unscrubbed):
            by_body.add(place)
            if self._suite_allows(unscrubbed, place, own_matchers_only=True):
                yield Match(place)
        for place in self.by_the_suites_rules(unscrubbed) if not strict else ():
            if place not in by_body and self.difference(request, place) is None:
                yield Match(place, drifted=True)

    def by_the_suites_rules(self, unscrubbed: Request) -> Iterator[int]:
        foreign = (place for place, each in enumerate(self.exchanges) if each.foreign and self.suite)
        return (place for place in foreign if self._suite_allows(unscrubbed, place, own_matchers_only=False))

    def difference(self, request: ModelRequest, place: int) -> str | None:
        """What would make the stored response no evidence for this request, as far as the stored request shows."""
        if (stored := self.current.get(place)) is None:
            return None
        shown = endpoint_of(request.http)  # a hook may have given both requests the same made-up model
        if stored.endpoint.api != request.endpoint.api:
            return "the API"
        if stored.endpoint.model not in (None, request.endpoint.model, shown and shown.model):
            return "the model"
        if not (stored.is_call and any(message.role != "system" for message in stored.conversation.messages)):
            return None
        if stored.conversation.tool_enabled != request.conversation.tool_enabled:
            return "the presence of the tool"
        return None if _requested(stored) == _requested(request) else "the list of requested URLs"

    @property
    def plays(self) -> Counter[int]:
        return self.suite.plays if self.suite else self._plays

    @cached_property
    def current(self) -> dict[int, ModelRequest]:
        """The stored requests as this run would store them: a release or a hook may scrub more since."""
        found = {}
        for place, request in self._requests.items():
            is_ours = not self.exchanges[place].foreign
            http = self._filters.stored_request(request.http) if is_ours and self.suite else request.http
            found[place] = replace(request, http=self._scrubber.request(http)) if is_ours else request
        return found

    def masked(self, request: ModelRequest, ignored: Ignored | None = None) -> MaskedRequest:
        return MaskedRequest(request, ignored or self.ignored, self._is_given)

    def _next_if_the_same(self, request: ModelRequest) -> int | None:
        """Most tests make the very same requests in the same order, and that needs no index."""
        while self._plays[self._next]:
            self._next += 1
        stored = None if self.suite else self._requests.get(self._next)
        return self._next if stored and stored.is_the_same_as(request) else None

    def _by_body(self, request: ModelRequest, unscrubbed: Request) -> Iterator[int]:
        if not self._requests:
            return
        yield from self._exact.get(request.key, ())
        # A dummy credential may be a word that the recorded prompt holds unscrubbed.
        yield from self._exact.get(replace(request, http=unscrubbed).key, ())
        yield from self._exact_now.get(request.key, ())
        masked = self.masked(request)
        yield from (
            place for place in self._by_masked_key.get(masked.key, ()) if masked.fits(self._masked_requests[place])
        )
        if (saved := self._filters.as_saved(request.http)) is not request.http:
            masked = self.masked(replace(request, http=saved))
            yield from (
                place for place in self._by_masked_key.get(masked.key, ()) if masked.fits(self._masked_requests[place])
            )

    def _suite_allows(self, request: Request, place: int, own_matchers_only: bool) -> bool:
        return not (self.suite and self.exchanges[place].foreign) or self.suite.matches(
            request, place, own_matchers_only
        )

    @cached_property
    def _exact(self) -> dict[Key, list[int]]:
        return _index((request.key, place) for place, request in self._requests.items())

    @cached_property
    def _exact_now(self) -> dict[Key, list[int]]:
        return _index((request.key, place) for place, request in self.current.items())

    @cached_property
    def _masked_requests(self) -> dict[int, MaskedRequest]:
        return {place: self.masked(request) for place, request in self.current.items()}

    @cached_property
    def _by_masked_key(self) -> dict[Key, list[int]]:
        return _index((masked.key, place) for place, masked in self._masked_requests.items())

    @cached_property
    def _responses(self) -> bytes:
        return b"".join(each.response.body for each in self.exchanges if each.endpoint and each.endpoint.api)

    def _is_given(self, call_id: str) -> bool:
        return f'"{call_id}"'.encode(errors="replace") in self._responses


def _requested(request: ModelRequest) -> set[str]:
    conversation = request.conversation
    return set(map(normalise, conversation.urls if conversation.tool_enabled or conversation.cache else ()))


def _index(keys: Iterable[tuple[Key, int]]) -> dict[Key, list[int]]:
    index = defaultdict(list)
    for key, place in keys:
        index[key].append(place)
    return index
