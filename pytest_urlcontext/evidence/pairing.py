"""Pairing each requested URL with the reported URL that answers it: by URL, never by position."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from pytest_urlcontext.evidence.status import Status
from pytest_urlcontext.evidence.urls import loosen, normalise, readings, selects


class Pair(NamedTuple):
    """One row of a call's URLs: the URL as requested, the URL as reported, and its status.

    `requested` is None where the model chose the URL. `reported` is None where the response named no URL.
    """

    requested: str | None
    reported: str | None
    status: Status

    @property
    def url(self) -> str | None:
        """The URL as requested, or failing that as reported."""
        return self.requested or self.reported

    @property
    def names(self) -> list[str]:
        """The URL as requested and as reported, as far as the row has them."""
        return [url for url in (self.requested, self.reported) if url]

    @property
    def possible_names(self) -> list[str]:
        """The row's names, and each reading of a requested URL whose end no report has settled."""
        return readings(self.requested) if self.requested and not self.reported else self.names


def same_pages(wanted: Iterable[str], offered: Iterable[str]) -> dict[str, str]:
    """Map normalised `wanted` URLs to the normalised `offered` ones that are the same page.

    URLs that differ in their scheme or in `www.` are the same page only where that leaves one candidate on each side.
    """
    wanted_pages = set(map(normalise, wanted))
    offered_pages = set(map(normalise, offered))
    matches = {url: url for url in wanted_pages & offered_pages}
    if len(matches) in (len(wanted_pages), len(offered_pages)):
        return matches  # one side has no URL left over
    wanted_alike = _by_loose_spelling(wanted_pages - offered_pages)
    offered_alike = _by_loose_spelling(offered_pages - wanted_pages)
    for spelling, urls in wanted_alike.items():
        candidates = offered_alike.get(spelling, [])
        if len(urls) == len(candidates) == 1:
            matches[urls[0]] = candidates[0]
    return matches


def _by_loose_spelling(urls: Iterable[str]) -> dict[str, list[str]]:
    groups: dict[str, list[str]] = defaultdict(list)
    for url in urls:
        groups[loosen(url)].append(url)
    return groups


def pair_up(requested: Iterable[str], retrievals: Iterable[tuple[str | None, Status]]) -> tuple[Pair, ...]:
    """Make a call's rows: the requested URLs in their order, then the reported URLs that answer none of them."""
    asked: dict[str, str] = {}
    for requested_url in requested:
        asked.setdefault(normalise(requested_url), requested_url)
    tries: dict[str, list[tuple[str, Status]]] = defaultdict(list)
    nameless_statuses = []
    for url, status in retrievals:
        if url is None:
            nameless_statuses.append(status)
        else:
            tries[normalise(url)].append((url, status))
    reported = {page: min(attempts, key=_success_first) for page, attempts in tries.items()}

    matches = same_pages(asked.values(), (url for url, _ in reported.values()))
    status_if_unmatched = Status.NOT_REPORTED
    # Retrievals with no URL go to the URLs that are left over, if they are as many and their statuses agree.
    if len(nameless_statuses) == len(asked) - len(matches) and len(set(nameless_statuses)) == 1:
        status_if_unmatched = nameless_statuses[0]
        nameless_statuses = []

    pairs = []
    for page, requested_url in asked.items():
        if page in matches:
            reported_url, status = reported.pop(matches[page])
            pairs.append(Pair(requested_url, reported_url, status))
        else:
            pairs.append(Pair(requested_url, None, status_if_unmatched))
    pairs += [Pair(None, url, status) for url, status in sorted(reported.values())]
    pairs += [Pair(None, None, status) for status in sorted(nameless_statuses)]
    return tuple(pairs)


def _success_first(attempt: tuple[str, Status]) -> tuple[bool, str, str]:
    url, status = attempt
    return status != Status.SUCCESS, status, url


def select(pairs: Iterable[Pair], pattern: str) -> list[Pair]:
    """Give the rows that a URL or `*` pattern names. An exact spelling shuts out the look-alikes."""
    found = [pair for pair in pairs if any(selects(pattern, url) for url in pair.possible_names)]
    if "*" in pattern:
        return found
    exact = [pair for pair in found if normalise(pattern) in map(normalise, pair.possible_names)]
    return exact or found


def select_by_turn(turns: Iterable[Iterable[Pair]], pattern: str) -> list[Pair]:
    """Give the rows that `pattern` names in each of several turns.

    The service may respell a URL in one turn and not in the next, so only a look-alike that was requested as such is
    shut out by an exact spelling in another turn.
    """
    found = [pair for pairs in turns for pair in select(pairs, pattern)]
    closest = select(found, pattern)
    return [pair for pair in found if pair.requested is None or pair in closest or not _has_requested(closest)]


def _has_requested(pairs: Iterable[Pair]) -> bool:
    return any(pair.requested for pair in pairs)


def successful_urls(pairs: Iterable[Pair]) -> frozenset[str]:
    """Give the normalised URLs of the rows that are `SUCCESS`."""
    return frozenset(normalise(pair.url) for pair in pairs if pair.url and pair.status == Status.SUCCESS)
