"""Telling when a stored response is about a page that today's request no longer names."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from pytest_urlcontext.cassette.contents import Exchange
from pytest_urlcontext.evidence.passages import spellings_of_urls, texts_in
from pytest_urlcontext.evidence.readings import readings
from pytest_urlcontext.evidence.urls import extract_addresses, extract_urls, loosen
from pytest_urlcontext.wire.apis.model_request import ModelRequest


def dropped_url(stored: ModelRequest, today: ModelRequest, from_here_on: Sequence[Exchange]) -> str | None:
    """Find a URL that was tried, which the `stored` request held and `today`'s does not.

    `from_here_on` starts with the stored request's own exchange.
    """
    if stored.key == today.key:
        return None
    tried = list(_tried_urls(from_here_on))
    if stored.makes_a_cache:  # any later call may try what a cache holds, also in another cassette
        tried += [url for text in texts_in(stored.body, spellings_of_urls) for url in extract_urls(text)]
    requested = set(map(loosen, today.urls))
    candidates = [url for url in dict.fromkeys(tried) if loosen(url) not in requested]
    if not candidates:
        return None
    dropped = pages_in(stored) - pages_in(today)
    return next((url for url in candidates if loosen(url) in dropped), None)


def pages_in(request: ModelRequest) -> set[str]:
    """Give the pages that a request's body may name, anywhere, and with a scheme or without."""
    found = {url for text in texts_in(request.body, spellings_of_urls) for url in extract_addresses(text)}
    return {loosen(reading) for url in found for reading in readings(url)}


def _tried_urls(exchanges: Sequence[Exchange]) -> Iterator[str]:
    """Give what the first exchange tried, and any later one for which the service had kept it as history."""
    history: set[str] = set()
    for place, exchange in enumerate(exchanges):
        if place and not history:
            return
        if exchange.endpoint and (place == 0 or exchange.model_request.conversation.follows in history):
            answer = exchange.hop().answer
            yield from answer.attempted_urls
            yield from (each.url for each in answer.retrievals if each.url)
            if answer.id:
                history.add(answer.id)
