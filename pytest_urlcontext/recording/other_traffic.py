"""The rest of the HTTP of a test that is marked `vcr`.

vcrpy intercepts and matches it as ever, but from memory: the file is ours to read and write.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from vcr.record_mode import RecordMode

from pytest_urlcontext.cassette.file import CassetteFile
from pytest_urlcontext.cassette.filters import from_vcr_request, from_vcr_response, to_vcr_request, to_vcr_response
from pytest_urlcontext.live.sending import SENDING
from pytest_urlcontext.scrubbing.oauth import is_token_exchange
from pytest_urlcontext.scrubbing.scrubber import Scrubber
from pytest_urlcontext.wire.endpoint import endpoint_of
from pytest_urlcontext.wire.exchange import Exchange


class OtherTraffic:
    def __init__(self, scrubber: Scrubber) -> None:
        self._scrubber = scrubber
        self._cassette: Any = None
        self._loaded = 0

    def vcr_options(self, config: dict[str, Any]) -> dict[str, Any]:
        """What to lay over the user's `config`, so that pytest-recording neither deletes nor writes a file."""
        hooks = config.get("before_record_request", config.get("before_record")) or []
        hooks = list(hooks) if isinstance(hooks, Iterable) else [hooks]
        return {
            "record_mode": "new_episodes",
            "persister": self,
            "before_record_request": [_unless_ours, *hooks, self._scrubbed],
            # These belong to the file, and run when we read and write it.
            **dict.fromkeys(("filter_sensitive_data", "before_save_interaction", "after_load_interaction"), ()),
        }

    def load_cassette(self, path: str, serializer: object) -> tuple[list[Any], list[Any]]:
        return [], []

    def save_cassette(self, path: str, cassette: object, serializer: object) -> None:
        """vcrpy's persister interface. `recorded` is asked instead."""

    def fill(self, cassette: Any, file: CassetteFile) -> None:
        for exchange in [*file.kept, *file.borrowed]:
            if endpoint_of(exchange.request) is None:
                cassette.append(to_vcr_request(exchange.request), to_vcr_response(exchange.response))
        cassette.record_mode = RecordMode.NEW_EPISODES if file.live else RecordMode.NONE
        # Unless it is rewound, vcrpy sends a repeated request again rather than replay what it just recorded.
        cassette.rewound = bool(cassette.data) or not file.live
        cassette._metadata = dict(file.metadata)
        self._cassette, self._loaded = cassette, len(cassette.data)

    @property
    def metadata(self) -> dict[str, object]:
        return dict(self._cassette._metadata)

    def recorded(self) -> list[Exchange]:
        return [
            Exchange(from_vcr_request(request), from_vcr_response(response))
            for request, response in self._cassette.data[self._loaded :]
        ]

    def _scrubbed(self, request: Any) -> Any:
        seen = from_vcr_request(request)
        scrubbed = self._scrubber.other_request(seen)
        request.uri, request.headers = scrubbed.url, scrubbed.headers
        if scrubbed.body != seen.body:
            request.body = scrubbed.body
        return request


def _unless_ours(request: Any) -> Any:
    return None if SENDING.get() or is_token_exchange(from_vcr_request(request)) else request
