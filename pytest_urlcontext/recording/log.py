"""What became of each model request of one recording."""

from __future__ import annotations

import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from typing import overload

from pytest_urlcontext.evidence.call import ApiError, Call
from pytest_urlcontext.providers.calls import read_calls
from pytest_urlcontext.providers.chains import chains
from pytest_urlcontext.providers.hop import Hop
from pytest_urlcontext.providers.request import ModelRequest

_UNANSWERED = ApiError(kind="unavailable", message="the test did not wait for the response")


@dataclass
class OwnCall:
    """A call that `url_context` is making. It knows its URLs, and waits out outages."""

    urls: tuple[str, ...] | None
    """None where the URLs are to be found in the prompt."""
    in_place_of: str | None
    """The test's model, where --urlcontext-try has `url_context` ask another."""
    indexes: list[int] = field(default_factory=list)
    """Where the log has the call's requests."""


OWN_CALL: ContextVar[OwnCall | None] = ContextVar("urlcontext_own_call", default=None)


@contextmanager
def making_own_call(urls: tuple[str, ...] | None, in_place_of: str | None) -> Iterator[OwnCall]:
    """Mark the requests that are made inside the block as `url_context`'s own."""
    call = OwnCall(urls, in_place_of)
    token = OWN_CALL.set(call)
    try:
        yield call
    finally:
        OWN_CALL.reset(token)


class CallLog:
    """A recording's model requests, each as a hop, and the calls that are read from them. Threads may share it."""

    def __init__(self) -> None:
        self.all: list[Hop] = []
        """A hop for each request, in the order that they began. To be still unanswered counts as an outage."""
        self._ended: dict[int, int] = {}
        """For the index of each request that has ended, how many had begun by then."""
        self._included: list[Hop] = []
        self._lock = threading.Lock()
        self._calls: list[tuple[Call, Hop]] | None = []

    def open(self, request: ModelRequest) -> int:
        """Enter a request that has begun, and give its index."""
        with self._lock:
            self.all.append(Hop(request, error=_UNANSWERED, source="live"))
            index = len(self.all) - 1
        own_call = OWN_CALL.get()
        if own_call and request.is_call:
            own_call.indexes.append(index)
        return index

    def close(self, index: int, hop: Hop) -> None:
        """Enter how a request has ended, or how its latest attempt has."""
        with self._lock:
            self.all[index] = hop
            self._ended[index] = len(self.all)
            self._calls = None

    def is_open(self, index: int) -> bool:
        return index not in self._ended

    def include(self, fixture: CallLog) -> None:
        """Take in a shared fixture's calls, which come before the test's own."""
        with self._lock:
            self._included += fixture.hops()
            self._calls = None

    def mark_recorded(self, count: int) -> None:
        """Note that the responses to the first `count` requests have been written to the cassette."""
        with self._lock:
            self.all[:count] = [replace(hop, source="recorded") if hop.response else hop for hop in self.all[:count]]
            self._calls = None

    def hops(self, start: int = 0, stop: int | None = None) -> list[Hop]:
        """Give the hops with indexes in that range, without the outages that the app's own retry got past."""
        hops = list(enumerate(self.all))
        if not any(hop.inconclusive for _, hop in hops):
            return [hop for _, hop in hops[start:stop]]
        last_answered = {hop.request.key: index for index, hop in hops if not hop.inconclusive}

        def was_retried(index: int, hop: Hop) -> bool:
            return hop.inconclusive and last_answered.get(hop.request.key, -1) >= self._ended.get(index, len(hops))

        return [hop for index, hop in hops[start:stop] if not was_retried(index, hop)]

    def outage(self) -> ApiError | None:
        """Give the last outage among the log's own hops. A stream that broke off and was resumed is no outage."""
        hops = self.hops()
        failed = [index for index, hop in enumerate(hops) if hop.inconclusive]
        if not failed:
            return None
        resumed = {index for chain in chains(hops) for index in chain[:-1]}
        return next((hops[index].error for index in reversed(failed) if index not in resumed), None)

    def calls(self) -> list[Call]:
        """Give the calls so far, starting with those of any shared fixtures."""
        return [call for call, _ in self.calls_with_hops()]

    def calls_with_hops(self) -> list[tuple[Call, Hop]]:
        """Give each call with its first hop."""
        with self._lock:
            if self._calls is None:
                self._calls = calls_of([*self._included, *self.hops()])
            return self._calls


def calls_of(hops: Sequence[Hop]) -> list[tuple[Call, Hop]]:
    """Read the calls in the hops that have ended, and give each call with its first hop."""
    ended = [hop for hop in hops if hop.error is not _UNANSWERED]
    return [(call, ended[index]) for index, call in read_calls(ended).items()]


class Calls(Sequence[Call]):
    """A sequence of the test's calls so far. It grows as the test goes on, and compares equal to a list of them."""

    def __init__(self, log: CallLog) -> None:
        self._log = log

    @overload
    def __getitem__(self, index: int) -> Call: ...
    @overload
    def __getitem__(self, index: slice) -> list[Call]: ...
    def __getitem__(self, index: int | slice) -> Call | list[Call]:
        if isinstance(index, slice):
            return self._log.calls()[index]
        call, _ = self._log.calls_with_hops()[index]
        return call

    def __iter__(self) -> Iterator[Call]:
        return iter(self._log.calls())

    def __len__(self) -> int:
        return len(self._log.calls_with_hops())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sequence) and self._log.calls() == list(other)

    def __repr__(self) -> str:
        return repr(self._log.calls())
