"""The vcrpy cassette of a test that is marked `vcr`.

vcrpy intercepts and matches the test's other traffic as ever, but from memory: the file is ours to read and write.
Model traffic is entered in vcrpy's cassette too, so that the `vcr` fixture shows all that it would without us.
"""

from __future__ import annotations

import copy
from collections import Counter, deque
from typing import Any

from vcr import matchers
from vcr.record_mode import RecordMode

from pytest_urlcontext.cassette.contents import Exchange
from pytest_urlcontext.cassette.matcher import Matcher
from pytest_urlcontext.providers.messages import Request
from pytest_urlcontext.scrubbing.oauth import is_token_exchange
from pytest_urlcontext.scrubbing.scrubber import Scrubber
from pytest_urlcontext.transport.interception import PASSING_THROUGH
from pytest_urlcontext.vcr_compat import vcr_objects
from pytest_urlcontext.vcr_compat.filters import ON_FILE


class NoFilePersister:
    """The persister with which pytest-recording neither loads, deletes nor writes a file."""

    def __init__(self) -> None:
        self.vcr: Any = None
        """The suite's settings, as `pytest_recording_configure` left them."""

    @property
    def options(self) -> dict[str, Any]:
        """The vcrpy options to lay over the suite's. The hooks on the file are off, since we run them ourselves."""
        return {"record_mode": "new_episodes", "persister": self, **dict.fromkeys(ON_FILE, ())}

    def take_over(self, vcr: Any) -> None:
        """Keep a copy of the suite's settings, and then register this object as the suite's persister."""
        self.vcr = copy.copy(vcr)
        vcr.register_persister(self)  # older vcrpy takes no `persister` option

    def load_cassette(self, path: str, serializer: object) -> tuple[list[Any], list[Any]]:
        return [], []

    def save_cassette(self, path: str, cassette: object, serializer: object) -> None:
        """Do nothing, since we write the file ourselves."""


class VcrCassette:
    """Fills vcrpy's cassette object from our file, and tells `matcher` what the suite's rules accept."""

    def __init__(
        self, cassette: Any, matcher: Matcher, scrubber: Scrubber, metadata: dict[str, object], live: bool
    ) -> None:
        self.cassette = cassette
        self._scrubber = scrubber
        self._live = live
        self._suites_hook = cassette._before_record_request
        cassette._before_record_request = self._before_record_request
        cassette.data[:] = map(self._pair_for_vcrpy, matcher.exchanges)
        cassette.record_mode = RecordMode.NEW_EPISODES if live else RecordMode.NONE
        # Unless it is rewound, vcrpy sends a repeated request again rather than replay what it just recorded.
        cassette.rewound = bool(cassette.data) or not live
        cassette._metadata = dict(metadata)
        self._loaded_count = len(cassette.data)
        self._model_pair_ids: set[int] = set()
        self._holds_tokens = any(each.foreign and is_token_exchange(each.request) for each in matcher.exchanges)
        matcher.suite = self

    @property
    def plays(self) -> Counter[int]:
        """How often the exchange at each index has been played, by vcrpy or by us."""
        plays: Counter[int] = self.cassette.play_counts
        return plays

    @property
    def plays_tokens(self) -> bool:
        """Whether vcrpy is left to play a token exchange that the suite has recorded. We never record one."""
        return self._holds_tokens and not self._live

    def matches(self, request: Request, index: int, own_matchers_only: bool) -> bool:
        """Say whether the suite's `match_on` accepts the exchange at `index` for a request.

        `request` has been through the suite's hooks.
        """
        rules = list(self.cassette._match_on)
        if own_matchers_only:
            rules = [rule for rule in rules if _is_own_matcher(rule)]
        stored, _ = self.cassette.data[index]
        asked = vcr_objects.to_vcr_request(request)
        if not request.body and not stored.body:  # each library has its own way to say that there is no body
            asked.body = stored.body
        return not rules or bool(matchers.requests_match(asked, stored, rules))

    def enter(self, exchange: Exchange) -> None:
        """Add model traffic that has just been recorded to vcrpy's cassette."""
        pair = vcr_objects.to_pair(exchange)
        self.cassette.data.append(pair)
        self._model_pair_ids.add(id(pair))

    @property
    def metadata(self) -> dict[str, object]:
        return dict(self.cassette._metadata)

    def among_the_rest(self, of_models: list[Exchange]) -> list[Exchange]:
        """Merge the new model exchanges with the other traffic that vcrpy has recorded, each where it came.

        The model exchanges keep the order in which they began, which is how a replay pairs identical requests.
        """
        waiting = deque(of_models)
        merged = []
        for pair in self.cassette.data[self._loaded_count :]:
            if id(pair) not in self._model_pair_ids:
                merged.append(Exchange(vcr_objects.from_vcr_request(pair[0]), vcr_objects.from_vcr_response(pair[1])))
            elif waiting:
                merged.append(waiting.popleft())
        return [*merged, *waiting]

    def _pair_for_vcrpy(self, exchange: Exchange) -> vcr_objects.Pair:
        request, response = vcr_objects.to_pair(exchange)
        if exchange.endpoint is None:
            request = self._scrubbed(request)
        return request, response

    def _before_record_request(self, request: Any) -> Any:
        """Run the suite's hook and then our scrubbing. None has vcrpy leave the request alone."""
        if PASSING_THROUGH.get():
            return None
        if is_token_exchange(vcr_objects.from_vcr_request(request)) and not self.plays_tokens:
            return None
        request = self._suites_hook(request)
        if request:
            request = self._scrubbed(request)
        return request

    def _scrubbed(self, request: Any) -> Any:
        """Scrub a vcrpy request in place, and give it back."""
        original = vcr_objects.from_vcr_request(request)
        scrubbed = self._scrubber.other_request(original)
        request.uri = scrubbed.url
        request.headers = scrubbed.headers
        if scrubbed.body != original.body or request.body is None:
            request.body = scrubbed.body
        return request


def _is_own_matcher(rule: Any) -> bool:
    """Say whether a rule counts as the suite's own: any that vcrpy does not ship, and vcrpy's rule for headers."""
    return rule is matchers.headers or getattr(rule, "__module__", "") != matchers.__name__
