"""Telling when a stored response is about a page that today's request no longer names."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence

from pytest_urlcontext.cassette.contents import Exchange
from pytest_urlcontext.evidence.passages import texts_in
from pytest_urlcontext.evidence.readings import readings
from pytest_urlcontext.evidence.urls import extract_urls, loosen
from pytest_urlcontext.wire.apis.model_request import ModelRequest


def dropped_url(stored: ModelRequest, today: ModelRequest, from_here_on: Sequence[Exchange]) -> str | None:
    """Find a URL that was tried, which the `stored` request held and `today`'s does not.

    `from_here_on` starts with the stored request's own exchange.
    """
    if stored.key == today.key:
        return None
    tried = list(_tried_urls(from_here_on))
    if stored.makes_a_cache:  # any later call may try what a cache holds, also in another cassette
        tried += [url for text in texts_in(stored.body) for url in extract_urls(text)]
    requested = set(map(loosen, today.urls))
    candidates = [url for url in dict.fromkeys(tried) if loosen(url) not in requested]
    if not candidates:
        return None
    before = _HeldUrls(stored)
    now = _HeldUrls(today)
    return next((url for url in candidates if url in before and url not in now), None)


def share_a_page_of_their_own(
    stored: ModelRequest, today: ModelRequest, from_here_on: Sequence[Exchange], others: Sequence[ModelRequest]
) -> bool:
    """Say whether the `stored` request and `today`'s both hold a URL that none of the `others` holds."""
    written = [url for text in texts_in(stored.body) for url in extract_urls(text)]
    before, now, *elsewhere = map(_HeldUrls, [stored, today, *others])
    shared = (url for url in [*written, *_tried_urls(from_here_on)] if url in before and url in now)
    return any(all(url not in held for held in elsewhere) for url in shared)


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


class _HeldUrls:
    """The URLs anywhere in a request's body, with a scheme or without."""

    def __init__(self, request: ModelRequest) -> None:
        self._texts = [text for text in texts_in(request.body) if "." in text]
        found = (url for text in self._texts for url in extract_urls(text))
        self._pages = {loosen(reading) for url in found for reading in readings(url)}

    def __contains__(self, url: str) -> bool:
        page = loosen(url)
        without_a_scheme = re.compile(rf"(?<![\w./@-])(www\.)?{re.escape(page)}/?(?![\w/-]|[.?]\w)", re.ASCII)
        return page in self._pages or any(page in text and without_a_scheme.search(text) for text in self._texts)
