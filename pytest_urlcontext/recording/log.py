"""What became of each model request of one test."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import overload

from pytest_urlcontext.evidence.call import ApiError, Call
from pytest_urlcontext.evidence.result import Source
from pytest_urlcontext.wire.calls import read_calls
from pytest_urlcontext.wire.exchange import Exchange
from pytest_urlcontext.wire.hops import chains
from pytest_urlcontext.wire.model_request import ModelRequest
from pytest_urlcontext.wire.reader import Hop

_UNANSWERED = ApiError(kind="unavailable", message="the test did not wait for the response")


@dataclass
class LogEntry:
    """`request` is scrubbed."""

    request: ModelRequest
    source: Source = "live"
    exchange: Exchange | None = None
    hop: Hop | None = None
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
        self._clock = itertools.count(1)
        self.version = 0

    def open(self, entry: LogEntry) -> None:
        entry.started = next(self._clock)
        self._entries.append(entry)

    def close(self, entry: LogEntry) -> None:
        entry.ended = self.version = next(self._clock)

    def entries(self) -> list[LogEntry]:
        """In the order that they were made, without the outages that a retry got past."""
        entries = list(self._entries)
        settled = {entry.request.key: entry.started for entry in entries if not entry.inconclusive}
        return [
            entry
            for entry in entries
            if not (entry.inconclusive and entry.ended and settled.get(entry.request.key, 0) > entry.ended)
        ]

    def outage(self) -> ApiError | None:
        """The last one. A stream that broke off and was resumed is none."""
        entries = self.entries()
        if not (failed := [entry for entry in entries if entry.inconclusive]):
            return None
        hops = [entry.hop or Hop(entry.request) for entry in entries]
        resumed = {id(entries[place]) for chain in chains(hops) for place in chain[:-1]}
        return next((entry.error for entry in reversed(failed) if id(entry) not in resumed), None)


def calls_of(entries: Sequence[LogEntry]) -> list[tuple[Call, Source]]:
    read = [(entry.hop, entry.source) for entry in entries if entry.hop]
    return [(call, read[place][1]) for place, call in read_calls([hop for hop, _ in read]).items()]


class Calls(Sequence[Call]):
    """The test's calls so far. It grows as the test goes on, and compares equal to a list of them."""

    def __init__(self, log: CallLog) -> None:
        self._log = log
        self._known: tuple[int, list[Call]] = (0, [])

    def _now(self) -> list[Call]:
        version = self._log.version
        if self._known[0] != version:
            self._known = version, [call for call, _ in calls_of(self._log.entries())]
        return self._known[1]

    @overload
    def __getitem__(self, index: int) -> Call: ...
    @overload
    def __getitem__(self, index: slice) -> list[Call]: ...
    def __getitem__(self, index: int | slice) -> Call | list[Call]:
        return self._now()[index]

    def __iter__(self) -> Iterator[Call]:
        return iter(self._now())

    def __len__(self) -> int:
        return len(self._now())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sequence) and self._now() == list(other)

    def __repr__(self) -> str:
        return repr(self._now())
