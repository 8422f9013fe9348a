"""Which reported URL answers which requested one. By URL, never by position."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from pytest_urlcontext.evidence.status import Status
from pytest_urlcontext.evidence.urls import loosen, normalise, selects


class Pair(NamedTuple):
    """One URL of a call. `requested` is None where the model chose it; `reported` where none was named."""

    requested: str | None
    reported: str | None
    status: Status

    @property
    def url(self) -> str | None:
        return self.requested or self.reported

    @property
    def names(self) -> list[str]:
        return [url for url in (self.requested, self.reported) if url]


def same_pages(wanted: Iterable[str], offered: Iterable[str]) -> dict[str, str]:
    """Map normalised `wanted` URLs to the normalised `offered` ones that are the same page."""
    left, right = set(map(normalise, wanted)), set(map(normalise, offered))
    matches = {url: url for url in left & right}
    if len(matches) in (len(left), len(right)):
        return matches
    alike: dict[str, tuple[list[str], list[str]]] = defaultdict(lambda: ([], []))
    for url in left - right:
        alike[loosen(url)][0].append(url)
    for url in right - left:
        alike[loosen(url)][1].append(url)
    matches.update((ours[0], theirs[0]) for ours, theirs in alike.values() if len(ours) == len(theirs) == 1)
    return matches


def pair_up(requested: Iterable[str], retrievals: Iterable[tuple[str | None, Status]]) -> tuple[Pair, ...]:
    """The requested URLs in their order, then the reported ones that answer none of them."""
    asked: dict[str, str] = {}
    for requested_url in requested:
        asked.setdefault(normalise(requested_url), requested_url)
    tries: dict[str, list[tuple[str, Status]]] = defaultdict(list)
    nameless = []
    for url, status in retrievals:
        if url is None:
            nameless.append(status)
        else:
            tries[normalise(url)].append((url, status))
    reported = {key: min(attempts, key=_success_first) for key, attempts in tries.items()}

    matches = same_pages(asked.values(), (url for url, _ in reported.values()))
    unanswered = Status.NOT_REPORTED
    if len(nameless) == len(asked) - len(matches) and len(set(nameless)) == 1:
        unanswered, nameless = nameless[0], []
    pairs = [
        Pair(url, *reported.pop(matches[key])) if key in matches else Pair(url, None, unanswered)
        for key, url in asked.items()
    ]
    pairs += [Pair(None, *attempt) for attempt in sorted(reported.values())]
    pairs += [Pair(None, None, status) for status in sorted(nameless)]
    return tuple(pairs)


def _success_first(attempt: tuple[str, Status]) -> tuple[bool, str, str]:
    url, status = attempt
    return status != Status.SUCCESS, status, url


def select(pairs: Iterable[Pair], pattern: str) -> list[Pair]:
    """The pairs that a URL or `*` pattern names. An exact spelling shuts out the look-alikes."""
    found = [pair for pair in pairs if any(selects(pattern, url) for url in pair.names)]
    exact = [pair for pair in found if normalise(pattern) in map(normalise, pair.names)]
    return found if "*" in pattern else exact or found
