"""What became of each model request of one test."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import overload

from pytest_urlcontext.cassette.contents import Exchange
from pytest_urlcontext.cassette.masking import Ignored, with_steady_digests
from pytest_urlcontext.evidence.call import ApiError, Call
from pytest_urlcontext.evidence.result import Source
from pytest_urlcontext.providers.calls import read_calls
from pytest_urlcontext.providers.chains import chains
from pytest_urlcontext.providers.hop import Hop
from pytest_urlcontext.providers.request import ModelRequest

_UNANSWERED = ApiError(kind="unavailable", message="the test did not wait for the response")


@dataclass
class LogEntry:
    """One model request, and what became of it.

    `request` is in the form that is judged, and `exchange` is what is to be stored, if anything is.
    `started` and `ended` are ticks of the log's own clock, which only put events in order.
    """

    request: ModelRequest
    source: Source = "live"
    hop: Hop | None = None
    exchange: Exchange | None = None
    started: int = 0
    ended: int | None = None

    @property
    def error(self) -> ApiError | None:
        """The request's error, if it had one. To be still unanswered counts as an outage."""
        return self.hop.error if self.hop else _UNANSWERED

    @property
    def inconclusive(self) -> bool:
        return self.error is not None and self.error.inconclusive


class CallLog:
    """The model requests of one test or shared fixture, and the calls that are read from them.

    Threads share the log without a lock: it only appends, and counts.
    """

    def __init__(self) -> None:
        self._entries: list[LogEntry] = []
        self._shared: list[LogEntry] = []
        self._clock = itertools.count(1)
        self._version = 0
        self._cache: tuple[int, list[tuple[Call, LogEntry]]] = (0, [])
        """A version of the log, and the calls that were read from that version."""

    def open(self, entry: LogEntry) -> None:
        """Enter a request that has begun."""
        entry.started = next(self._clock)
        self._entries.append(entry)

    def close(self, entry: LogEntry) -> None:
        """Note that a request has ended."""
        entry.ended = self._version = next(self._clock)

    def include(self, fixture: CallLog) -> None:
        """Take in a shared fixture's calls, which come before the test's own."""
        self._shared += fixture.entries()
        self._version = next(self._clock)

    def entries(self) -> list[LogEntry]:
        """Give the log's own entries, in the order that they were made, without the outages that a retry got past."""
        entries = list(self._entries)
        if not any(entry.inconclusive for entry in entries):
            return entries
        last_conclusive = {entry.request.key: entry.started for entry in entries if not entry.inconclusive}

        def was_retried(entry: LogEntry) -> bool:
            return entry.ended is not None and last_conclusive.get(entry.request.key, 0) > entry.ended

        return [entry for entry in entries if not (entry.inconclusive and was_retried(entry))]

    def outage(self) -> ApiError | None:
        """Give the last outage among the log's own entries. A stream that broke off and was resumed is no outage."""
        entries = self.entries()
        failed = [entry for entry in entries if entry.inconclusive]
        if not failed:
            return None
        hops = [entry.hop or Hop(entry.request) for entry in entries]
        resumed = {id(entries[index]) for chain in chains(hops) for index in chain[:-1]}
        return next((entry.error for entry in reversed(failed) if id(entry) not in resumed), None)

    def calls(self) -> list[Call]:
        """Give the calls so far, starting with those of any shared fixtures."""
        return [call for call, _ in self.calls_with_entries()]

    def calls_with_entries(self) -> list[tuple[Call, LogEntry]]:
        """Give each call with the entry of its first request."""
        cached_version = self._cache[0]
        version = self._version
        if cached_version != version:
            self._cache = version, calls_of([*self._shared, *self.entries()])
        return self._cache[1]

    def for_comparison(self, ignored: Ignored) -> list[tuple[Call, LogEntry]]:
        """Give what `calls_with_entries` does, with the digest by which a comparison pairs each call."""
        found = self.calls_with_entries()
        calls = {index: call for index, (call, _) in enumerate(found)}
        entries = [entry for _, entry in found]
        hops = [entry.hop for entry in entries if entry.hop]
        with_digests = with_steady_digests(calls, hops, ignored)
        return list(zip(with_digests.values(), entries, strict=True))


def calls_of(entries: Sequence[LogEntry]) -> list[tuple[Call, LogEntry]]:
    """Read the calls in some entries, and give each call with the entry of its first request."""
    answered = [entry for entry in entries if entry.hop]
    hops = [entry.hop for entry in answered if entry.hop]
    return [(call, answered[index]) for index, call in read_calls(hops).items()]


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
        call, _ = self._log.calls_with_entries()[index]
        return call

    def __iter__(self) -> Iterator[Call]:
        return iter(self._log.calls())

    def __len__(self) -> int:
        return len(self._log.calls_with_entries())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sequence) and self._log.calls() == list(other)

    def __repr__(self) -> str:
        return repr(self._log.calls())
