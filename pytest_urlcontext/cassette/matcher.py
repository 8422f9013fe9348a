"""Finding the recorded response to a request."""

from __future__ import annotations

import re
import threading
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple, Protocol

from pytest_urlcontext.cassette.changed_pages import dropped_url
from pytest_urlcontext.cassette.contents import Exchange
from pytest_urlcontext.cassette.masking import Ignored, MaskedRequest
from pytest_urlcontext.evidence.redaction import REDACTED, fits_redacted
from pytest_urlcontext.evidence.urls import extract_urls, normalise
from pytest_urlcontext.providers.endpoint import Endpoint, endpoint_of
from pytest_urlcontext.providers.json_values import words_in
from pytest_urlcontext.providers.messages import Request
from pytest_urlcontext.providers.request import Key, ModelRequest, tool_names
from pytest_urlcontext.scrubbing.scrubber import Scrubber

_SPACE = re.compile(r"(\s)")


class RequestFilters(Protocol):
    """What a suite's hooks do to a request on its way into a cassette."""

    def stored_request(self, request: Request) -> Request:
        """Give a request from one of our cassettes as the suite's hooks would store it in this run."""

    def as_saved(self, request: Request) -> Request:
        """Give a request as it would be once saved and loaded, or the same object if nothing could change it."""


class SuiteRules(Protocol):
    """The rules by which a test that is marked `vcr` matches. An index is into the matcher's exchanges."""

    @property
    def plays(self) -> Counter[int]:
        """How often the exchange at each index has been played."""

    def matches(self, request: Request, index: int, own_matchers_only: bool) -> bool:
        """Say whether the suite's `match_on` accepts the exchange at `index` for this request."""


class Match(NamedTuple):
    """The index of an exchange that answers a request. `drifted` is whether only the suite's rules accept it."""

    position: int
    drifted: bool = False


class Matcher:
    """Finds the recorded exchange for each request, and counts what has been played.

    Each exchange plays once, and identical requests get their responses in the recorded order.
    """

    def __init__(
        self, exchanges: Sequence[Exchange], scrubber: Scrubber, filters: RequestFilters, ignored: Ignored
    ) -> None:
        self.exchanges = exchanges
        self.ignored = ignored
        self.suite: SuiteRules | None = None
        self._scrubber = scrubber
        self._filters = filters
        self._plays: Counter[int] = Counter()
        self._first_unplayed = 0
        self._lock = threading.Lock()
        self._requests: dict[int, ModelRequest] = {}
        for index, exchange in enumerate(exchanges):
            if exchange.endpoint:
                scrubbed = exchange.scrubbed(scrubber) if exchange.foreign else exchange
                self._requests[index] = scrubbed.model_request

    def take(self, request: ModelRequest, repeat: bool, strict: bool, is_judged: bool = True) -> Match | None:
        """Find the closest match that has not been played, and count it as played.

        `request` is as it would be stored. With `repeat`, the last match plays again once all are played.
        With `strict`, a request that has drifted has no match. Where a marker `is_judged`, nor has another question.
        """
        with self._lock:
            index = self._next_if_the_same(request)
            if index is not None:
                self.plays[index] += 1
                return Match(index)
            last_played = None
            for match in self.matches(request, strict, is_judged):
                if not self.plays[match.position]:
                    self.plays[match.position] += 1
                    return match
                # A match that has drifted never displaces a match that has not.
                if last_played is None or last_played.drifted == match.drifted:
                    last_played = match
            if repeat and last_played:
                self.plays[last_played.position] += 1
                return last_played
            return None

    def matches(self, request: ModelRequest, strict: bool = False, is_judged: bool = True) -> Iterator[Match]:
        """Give the matches for a request, the closest first, whether played or not.

        They come lazily, so that a looser search is made only if the closer ones gave nothing to play.
        """
        unscrubbed = request.unscrubbed or request.http
        by_body = set()
        for index in self._by_body(request, unscrubbed):
            by_body.add(index)
            if self._own_matchers_allow(unscrubbed, index):
                yield Match(index)
        if strict:
            return
        others = [index for index in self.by_the_suites_rules(unscrubbed) if index not in by_body]
        same_question = list(
            self._about_its_pages(request, (each for each in others if not self._other_question(request, each)))
        )
        for index in same_question if is_judged else others:
            yield Match(index, drifted=True)

    def by_the_suites_rules(self, unscrubbed: Request) -> Iterator[int]:
        """Give the indexes of another recorder's exchanges that the suite's `match_on` accepts for this request."""
        if self.suite is None:
            return
        for index, exchange in enumerate(self.exchanges):
            if exchange.foreign and self.suite.matches(unscrubbed, index, own_matchers_only=False):
                yield index

    def difference(self, request: ModelRequest, index: int) -> str | None:
        """Name what makes the response at `index` no evidence for this request, as far as its own request shows."""
        if index not in self.current:
            return None
        dropped = self.dropped_url(request, index)
        return self._other_question(request, index) or (f"the page {dropped}" if dropped else None)

    def dropped_url(self, request: ModelRequest, index: int) -> str | None:
        """Find a URL that the response at `index` tried, which its own request held and this one does not."""
        return dropped_url(self.current[index], request, self.exchanges[index:])

    @property
    def plays(self) -> Counter[int]:
        """How often the exchange at each index has been played. In a test marked `vcr`, vcrpy keeps the count."""
        return self.suite.plays if self.suite else self._plays

    @cached_property
    def current(self) -> dict[int, ModelRequest]:
        """The stored requests by index, as this run would store them: a release or a hook may scrub more since."""
        requests = {}
        for index, request in self._requests.items():
            if self.exchanges[index].foreign:
                requests[index] = request
            else:
                http = self._filters.stored_request(request.http) if self.suite else request.http
                requests[index] = replace(request, http=self._scrubber.request(http))
        return requests

    def masked(self, request: ModelRequest, ignored: Ignored | None = None) -> MaskedRequest:
        """Mask a request, but for the ids that a stored response gave out. `ignored` replaces the matcher's own."""
        return MaskedRequest(request, ignored or self.ignored, self._is_given)

    def _other_question(self, request: ModelRequest, index: int) -> str | None:
        """Name what differs of two requests' API, model, tools and words. Their other fields may drift."""
        stored = self.current.get(index)
        if stored is None:
            return None
        shown = endpoint_of(request.http)  # a hook may have given both requests the same made-up model
        if stored.endpoint.api != request.endpoint.api:
            return "the API"
        if stored.endpoint.model not in (None, request.endpoint.model, shown.model if shown else None):
            return "the model"
        if not (stored.is_call or stored.makes_a_cache) or not any(_words(stored)):  # a hook may have hidden them
            return None
        if tool_names(stored.body) != tool_names(request.body):
            return "the list of tools"
        before = MaskedRequest(_only_its_words(stored), self.ignored)
        for http in (request.http, self._filters.as_saved(request.http)):
            now = MaskedRequest(_only_its_words(replace(request, http=http)), self.ignored)
            if now.key == before.key and now.fits(before):
                return None
        return "the wording"

    def _about_its_pages(self, request: ModelRequest, indexes: Iterable[int]) -> Iterator[int]:
        """Give the indexes up to the first unplayed one whose response tried a page that the request no longer names.

        A mask must not hide that change. The request is then that one's, and no later response is its own.
        """
        for index in sorted(indexes, key=lambda index: self.plays[index] > 0):
            if index not in self.current or not self.dropped_url(request, index):
                yield index
            elif not self.plays[index]:
                return

    def _next_if_the_same(self, request: ModelRequest) -> int | None:
        """Give the first unplayed index, if it holds this very request.

        Most tests make the very same requests in the same order, and that needs no look-up table.
        """
        while self._plays[self._first_unplayed]:
            self._first_unplayed += 1
        if self.suite:
            return None
        stored = self._requests.get(self._first_unplayed)
        return self._first_unplayed if stored and stored.is_the_same_as(request) else None

    def _by_body(self, request: ModelRequest, unscrubbed: Request) -> Iterator[int]:
        """Give the indexes of the stored requests that have the same body: first exactly, and then once masked."""
        if not self._requests:
            return
        exact = self._by_stored_key.get(request.key, ())
        yield from self._earlier_by_the_clock(request, exact)
        yield from exact
        # A dummy credential may be a word that the recorded prompt holds unscrubbed.
        yield from self._by_stored_key.get(replace(request, http=unscrubbed).key, ())
        yield from self._by_current_key.get(request.key, ())
        yield from self._by_masked_body(request)
        saved = self._filters.as_saved(request.http)
        if saved is not request.http:
            yield from self._by_masked_body(replace(request, http=saved))

    def _by_masked_body(self, request: ModelRequest) -> Iterator[int]:
        masked = self.masked(request)
        alike = self._by_masked_key.get(masked.key, ())
        return self._about_its_pages(request, (index for index in alike if masked.fits(self._masked_requests[index])))

    def _earlier_by_the_clock(self, request: ModelRequest, exact: Sequence[int]) -> Iterator[int]:
        """Give the unplayed requests that differ from this one only in the clock's dates, and come before its exact match.

        On the day after a recording, yesterday's date is exactly that of the request which was for today.
        """
        first_exact = next((index for index in exact if not self.plays[index]), 0)
        if all(self.plays[index] for index in range(first_exact)):
            return
        dates = self.masked(request).dates
        if not any(date.is_the_clock() for date in dates):
            return
        for index in self._by_masked_body(request):
            stored_dates = self._masked_requests[index].dates
            others = [old for new, old in zip(dates, stored_dates, strict=False) if old.text != new.text]
            if (
                index < first_exact
                and others
                and all(date.is_the_clock(days_ago=2) or date.is_the_clock() for date in others)
            ):
                yield index

    def _own_matchers_allow(self, request: Request, index: int) -> bool:
        """Say whether the suite's own matchers accept an exchange. They have a say only in another recorder's."""
        if self.suite and self.exchanges[index].foreign:
            return self.suite.matches(request, index, own_matchers_only=True)
        return True

    @cached_property
    def _by_stored_key(self) -> dict[Key, list[int]]:
        return _index((request.key, index) for index, request in self._requests.items())

    @cached_property
    def _by_current_key(self) -> dict[Key, list[int]]:
        return _index((request.key, index) for index, request in self.current.items())

    @cached_property
    def _masked_requests(self) -> dict[int, MaskedRequest]:
        return {index: self.masked(request) for index, request in self.current.items()}

    @cached_property
    def _by_masked_key(self) -> dict[Key, list[int]]:
        return _index((masked.key, index) for index, masked in self._masked_requests.items())

    @cached_property
    def _response_bodies(self) -> bytes:
        return b"".join(each.response.body for each in self.exchanges if each.endpoint and each.endpoint.api)

    def _is_given(self, call_id: str) -> bool:
        """Say whether the service gave out this id, in the stored response to any call."""
        return f'"{call_id}"'.encode(errors="replace") in self._response_bodies


def _words(request: ModelRequest) -> list[str]:
    """Give what the app and its functions say to the model, with each run of white space as one space."""
    messages = request.conversation.messages
    texts = [words_in(each.result) if each.role == "result" else each.text for each in messages if each.role != "model"]
    return [" ".join(text.split()) for text in texts if text.strip()]


def _only_its_words(request: ModelRequest) -> ModelRequest:
    body = {"text": "\n".join(_words(request))}
    urls = tuple(sorted(set(map(normalise, request.conversation.urls))))
    return ModelRequest(request.http.with_json(body), Endpoint(None, None, ""), given_urls=urls)


def _index(keys: Iterable[tuple[Key, int]]) -> dict[Key, list[int]]:
    index = defaultdict(list)
    for key, position in keys:
        index[key].append(position)
    return index


def redacted_like(stored: Any, today: Any, urls: dict[str, str]) -> Any:
    """Give today's JSON, redacted wherever the stored JSON is. Each URL that this changes is noted in `urls`."""
    if isinstance(stored, dict) and isinstance(today, dict):
        return {name: redacted_like(stored.get(name), item, urls) for name, item in today.items()}
    if isinstance(stored, list) and isinstance(today, list) and len(stored) == len(today):
        return [redacted_like(old, new, urls) for old, new in zip(stored, today, strict=True)]
    if stored == REDACTED and today is None:
        return REDACTED
    if isinstance(stored, str) and isinstance(today, str) and REDACTED in stored:
        return _text_redacted_like(stored, today, urls)
    return today


def _text_redacted_like(stored: str, today: str, urls: dict[str, str]) -> str:
    stored_words, words = _SPACE.split(stored), _SPACE.split(today)
    if len(stored_words) != len(words):
        return today
    for index, stored_word in enumerate(stored_words):
        if REDACTED in stored_word and fits_redacted(words[index], stored_word):
            urls.update(zip(extract_urls(words[index]), extract_urls(stored_word), strict=False))
            words[index] = stored_word
    return "".join(words)
