"""Telling when a stored response is about a page that today's request no longer names."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property

from pytest_urlcontext.cassette.contents import Exchange
from pytest_urlcontext.evidence.passages import json_spellings, texts_in
from pytest_urlcontext.evidence.urls import apart, extract_addresses, extract_urls, loosen, readings, swallowed_urls
from pytest_urlcontext.providers.request import ModelRequest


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
    return next((url for url in candidates if before.loses(url, now)), None)


def _tried_urls(exchanges: Sequence[Exchange]) -> Iterator[str]:
    """Give what the first exchange tried, and any later one for which the service had kept it as history."""
    history: set[str] = set()
    for index, exchange in enumerate(exchanges):
        if index and not history:
            return
        if exchange.endpoint and (index == 0 or exchange.model_request.conversation.follows in history):
            answer = exchange.hop().answer
            yield from answer.attempted_urls
            yield from (each.url for each in answer.retrievals if each.url)
            if answer.id:
                history.add(answer.id)


class _HeldUrls:
    """The URLs anywhere in a request's body, with a scheme or without, and whether escaped or not."""

    def __init__(self, request: ModelRequest) -> None:
        self._body = request.body
        self._texts = [text for text in texts_in(request.body) if "." in text]
        urls = [url for text in self._texts for url in extract_urls(text)]
        self._pages = _pages_among(each for url in urls for each in (url, *swallowed_urls(url)))

    def __contains__(self, url: str) -> bool:
        page = loosen(url)
        among_words = re.compile(rf"(?<![\w./@-])(https?://)?(www\.)?{re.escape(page)}/?(?![\w/-]|[.?]\w)", re.ASCII)
        return page in self._pages or any(page in text and among_words.search(text) for text in self._texts)

    @cached_property
    def addresses(self) -> set[str]:
        """Those that stand whole, as they are written."""
        return {url for text in texts_in(self._body, json_spellings) for url in extract_addresses(text)}

    def loses(self, url: str, later: _HeldUrls) -> bool:
        """Say whether a `later` request lacks a URL of this one's, or has it only as the start of a longer one."""
        return (url in self and url not in later) or (self._has_whole(url) and not later._has_whole(url))

    def _has_whole(self, url: str) -> bool:
        page = loosen(url)
        host = re.split("[/?#]", page)[0]
        on_its_host = [each for each in self.addresses if host in each.lower()]
        return page in _pages_among(piece for each in on_its_host for piece in {each, *apart(each, len(each))})


def _pages_among(urls: Iterable[str]) -> set[str]:
    return {loosen(reading) for url in urls for reading in readings(url)}
