"""The vcrpy cassette of a test that is marked `vcr`.

vcrpy intercepts and matches the test's other traffic as ever, but from memory: the file is ours to read and write.
Model traffic is entered in it too, so that the `vcr` fixture shows all that it would without us.
"""

from __future__ import annotations

import copy
from collections import Counter
from typing import Any

from vcr import matchers
from vcr.record_mode import RecordMode

from pytest_urlcontext.cassette.contents import Exchange
from pytest_urlcontext.intercept.interception import SENDING
from pytest_urlcontext.matching.matcher import Matcher
from pytest_urlcontext.scrubbing.oauth import is_token_exchange
from pytest_urlcontext.scrubbing.scrubber import Scrubber
from pytest_urlcontext.suite_vcr import vcr_objects
from pytest_urlcontext.suite_vcr.filters import ON_FILE
from pytest_urlcontext.wire.http.messages import Request


class NoFile:
    """The persister with which pytest-recording neither loads, deletes nor writes a file."""

    def __init__(self) -> None:
        self.vcr: Any = None
        """The suite's settings, as `pytest_recording_configure` left them."""

    @property
    def options(self) -> dict[str, Any]:
        """To lay over the suite's. The hooks on the file run when we read and write it."""
        return {"record_mode": "new_episodes", "persister": self, **dict.fromkeys(ON_FILE, ())}

    def take_over(self, vcr: Any) -> None:
        self.vcr = copy.copy(vcr)
        vcr.register_persister(self)  # older vcrpy takes no `persister` option

    def load_cassette(self, path: str, serializer: object) -> tuple[list[Any], list[Any]]:
        return [], []

    def save_cassette(self, path: str, cassette: object, serializer: object) -> None:
        """We write the file ourselves."""


class VcrCassette:
    """vcrpy's cassette object, filled from our file. It also tells `matcher` what the suite's rules accept."""

    def __init__(
        self, cassette: Any, matcher: Matcher, scrubber: Scrubber, metadata: dict[str, object], live: bool
    ) -> None:
        self.cassette = cassette
        self._scrubber = scrubber
        self._live = live
        self._suites_hook = cassette._before_record_request
        cassette._before_record_request = self._before_record_request
        cassette.data[:] = map(self._entered, matcher.exchanges)
        cassette.record_mode = RecordMode.NEW_EPISODES if live else RecordMode.NONE
        # Unless it is rewound, vcrpy sends a repeated request again rather than replay what it just recorded.
        cassette.rewound = bool(cassette.data) or not live
        cassette._metadata = dict(metadata)
        self._loaded = len(cassette.data)
        self._of_models: set[int] = set()
        self._tokens = any(each.foreign and is_token_exchange(each.request) for each in matcher.exchanges)
        matcher.suite = self

    @property
    def plays(self) -> Counter[int]:
        plays: Counter[int] = self.cassette.play_counts
        return plays

    @property
    def plays_tokens(self) -> bool:
        """We never record a token exchange. One that the suite has recorded is left for vcrpy to play."""
        return self._tokens and not self._live

    def matches(self, request: Request, place: int, own_matchers_only: bool) -> bool:
        """`request` has been through the suite's hooks. Its own matchers are those that vcrpy does not ship."""
        rules = [
            rule
            for rule in self.cassette._match_on
            if not own_matchers_only or rule is matchers.headers or getattr(rule, "__module__", "") != matchers.__name__
        ]
        stored, _ = self.cassette.data[place]
        ours = vcr_objects.to_vcr_request(request)
        if not request.body and not stored.body:  # each library has its own way to say that there is none
            ours.body = stored.body
        return not rules or bool(matchers.requests_match(ours, stored, rules))

    def enter(self, exchange: Exchange) -> None:
        """For model traffic that has just been recorded."""
        self.cassette.data.append(pair := vcr_objects.to_pair(exchange))
        self._of_models.add(id(pair))

    @property
    def metadata(self) -> dict[str, object]:
        return dict(self.cassette._metadata)

    def among_the_rest(self, of_models: list[Exchange]) -> list[Exchange]:
        """With the other traffic that vcrpy has recorded, each where it came."""
        waiting, found = list(reversed(of_models)), []
        for pair in self.cassette.data[self._loaded :]:
            if id(pair) not in self._of_models:
                found.append(Exchange(vcr_objects.from_vcr_request(pair[0]), vcr_objects.from_vcr_response(pair[1])))
            elif waiting:  # those keep the order in which they began, which is how a replay pairs identical ones
                found.append(waiting.pop())
        return found + waiting[::-1]

    def _entered(self, exchange: Exchange) -> vcr_objects.Pair:
        request, response = vcr_objects.to_pair(exchange)
        return request if exchange.endpoint else self._scrubbed(request), response

    def _before_record_request(self, request: Any) -> Any:
        if SENDING.get() or (is_token_exchange(vcr_objects.from_vcr_request(request)) and not self.plays_tokens):
            return None
        request = self._suites_hook(request)
        return request and self._scrubbed(request)

    def _scrubbed(self, request: Any) -> Any:
        seen = vcr_objects.from_vcr_request(request)
        scrubbed = self._scrubber.other_request(seen)
        request.uri, request.headers = scrubbed.url, scrubbed.headers
        if scrubbed.body != seen.body or request.body is None:
            request.body = scrubbed.body
        return request
