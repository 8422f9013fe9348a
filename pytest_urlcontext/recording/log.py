"""What became of each model request of one test."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import overload

from pytest_urlcontext.cassette.contents import Exchange
from pytest_urlcontext.evidence.call import ApiError, Call
from pytest_urlcontext.evidence.result import Source
from pytest_urlcontext.matching.masking import Ignored, with_steady_digests
from pytest_urlcontext.wire.apis.model_request import ModelRequest
from pytest_urlcontext.wire.calls.continuations import chains
from pytest_urlcontext.wire.calls.hop import Hop
from pytest_urlcontext.wire.calls.turns import read_calls

_UNANSWERED = ApiError(kind="unavailable", message="the test did not wait for the response")


@dataclass
class LogEntry:
    """`request` is the one that is judged, and `exchange` is what is to be stored, if anything is."""

    request: ModelRequest
    source: Source = "live"
    hop: Hop | None = None
    exchange: Exchange | None = None
    started: int = 0
    ended: int | None = None

    @property
    def error(self) -> ApiError | None:
        return self.hop.error if self.hop else _UNANSWERED

    @property
    def inconclusive(self) -> bool:
        return self.error is not None and self.error.inconclusive


class CallLog:
    """Threads share it without a lock: it only appends, and counts."""

    def __init__(self) -> None:
        self._entries: list[LogEntry] = []
        self._shared: list[LogEntry] = []
        self._clock = itertools.count(1)
        self._version = 0
        self._read: tuple[int, list[tuple[Call, LogEntry]]] = (0, [])

    def open(self, entry: LogEntry) -> None:
        entry.started = next(self._clock)
        self._entries.append(entry)

    def close(self, entry: LogEntry) -> None:
        entry.ended = self._version = next(self._clock)

    def include(self, fixture: CallLog) -> None:
        """A shared fixture's calls come before the test's own."""
        self._shared += fixture.entries()
        self._version = next(self._clock)

    def entries(self) -> list[LogEntry]:
        """Its own, in the order that they were made, without the outages that a retry got past."""
        entries = list(self._entries)
        if not any(entry.inconclusive for entry in entries):
            return entries
        settled = {entry.request.key: entry.started for entry in entries if not entry.inconclusive}

        def was_retried(entry: LogEntry) -> bool:
            return entry.ended is not None and settled.get(entry.request.key, 0) > entry.ended

        return [entry for entry in entries if not (entry.inconclusive and was_retried(entry))]

    def outage(self) -> ApiError | None:
        """The last one of its own. A stream that broke off and was resumed is none."""
        entries = self.entries()
        if not (failed := [entry for entry in entries if entry.inconclusive]):
            return None
        hops = [entry.hop or Hop(entry.request) for entry in entries]
        resumed = {id(entries[place]) for chain in chains(hops) for place in chain[:-1]}
        return next((entry.error for entry in reversed(failed) if id(entry) not in resumed), None)

    def calls(self) -> list[Call]:
        return [call for call, _ in self.with_entries()]

    def with_entries(self) -> list[tuple[Call, LogEntry]]:
        """Each call, and the entry of its first request."""
        if self._read[0] != (version := self._version):
            self._read = version, calls_of([*self._shared, *self.entries()])
        return self._read[1]

    def for_comparison(self, ignored: Ignored) -> list[tuple[Call, LogEntry]]:
        found = self.with_entries()
        hops = [entry.hop for _, entry in found if entry.hop]
        calls = with_steady_digests(dict(enumerate(call for call, _ in found)), hops, ignored)
        return [(call, entry) for call, (_, entry) in zip(calls.values(), found, strict=True)]


def calls_of(entries: Sequence[LogEntry]) -> list[tuple[Call, LogEntry]]:
    read = [(entry.hop, entry) for entry in entries if entry.hop]
    return [(call, read[place][1]) for place, call in read_calls([hop for hop, _ in read]).items()]


class Calls(Sequence[Call]):
    """The test's calls so far. It grows as the test goes on, and compares equal to a list of them."""

    def __init__(self, log: CallLog) -> None:
        self._log = log

    @overload
    def __getitem__(self, index: int) -> Call: ...
    @overload
    def __getitem__(self, index: slice) -> list[Call]: ...
    def __getitem__(self, index: int | slice) -> Call | list[Call]:
        return self._log.calls()[index] if isinstance(index, slice) else self._log.with_entries()[index][0]

    def __iter__(self) -> Iterator[Call]:
        return iter(self._log.calls())

    def __len__(self) -> int:
        return len(self._log.with_entries())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sequence) and self._log.calls() == list(other)

    def __repr__(self) -> str:
        return repr(self._log.calls())
