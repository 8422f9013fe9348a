"""The hooks and filters that a suite has configured for vcrpy, which vcrpy itself builds and runs."""

from __future__ import annotations

import inspect
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from vcr import VCR
from vcr.cassette import Cassette as VcrCassette

from pytest_urlcontext.cassette.contents import CassetteError, Exchange
from pytest_urlcontext.evidence.redaction import REDACTED
from pytest_urlcontext.suite_vcr import vcr_objects
from pytest_urlcontext.suite_vcr.storage import Storage
from pytest_urlcontext.wire.http.messages import Request, Response

_ON_RECORD = (
    *("filter_headers", "filter_query_parameters", "filter_post_data_parameters"),
    *("filter_nested_post_data_parameters", "before_record", "before_record_request", "before_record_response"),
)
ON_FILE = ("filter_sensitive_data", "before_save_interaction", "after_load_interaction")
# These would send a replay to the network.
_NO_IGNORING = {"ignore_hosts": (), "ignore_localhost": False}


def default_settings() -> Any:
    """What `pytest_recording_configure` is handed."""
    return VCR()


def combined(configs: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """The first has its way, except that filters and hooks add up."""
    result: dict[str, Any] = {}
    for name, value in (each for config in configs for each in config.items()):
        if name not in result:
            result[name] = value
        elif name in (*_ON_RECORD, *ON_FILE) and not isinstance(value, bool):
            so_far = _listed(result[name])
            result[name] = so_far + [each for each in _listed(value) if each not in so_far]
    return result


def _listed(hooks: Any) -> list[Any]:
    if isinstance(hooks, dict):
        return list(hooks.items())
    return list(hooks) if isinstance(hooks, Iterable) else [hooks] * bool(hooks)


class Filters:
    """`config` is `vcr_config`. For a test marked `vcr`, `vcr` is what `pytest_recording_configure` was given."""

    def __init__(self, config: dict[str, Any], vcr: Any = None) -> None:
        self._settings = (vars(vcr) if vcr else {}) | config
        self._on_file = {name: self._settings[name] for name in ON_FILE if self._settings.get(name)}
        self._for_models = self._for_others = None
        self.storage = Storage()
        if vcr:
            config = config | {"record_mode": "none"}
            self._for_models = vcr.get_merged_config(**config | _NO_IGNORING)
            self._for_others = vcr.get_merged_config(**config)
            self.storage = Storage(
                self._for_others["serializer"], config.get("persister", vcr.persister), by_vcrpy=True
            )
        elif on_record := {name: config[name] for name in _ON_RECORD if config.get(name)}:
            self._for_models = VCR().get_merged_config(**on_record)

    def setting(self, name: str, default: Any = None) -> Any:
        return self._settings.get(name, default)

    def request(self, request: Request) -> Request | None:
        """None where a hook keeps the request out of the cassette."""
        if self._for_models is None:
            return request
        if (filtered := self._for_models["before_record_request"](vcr_objects.to_vcr_request(request))) is None:
            return None
        seen = vcr_objects.from_vcr_request(filtered)
        return (
            request.with_head(seen.url, seen.headers)
            if (seen.method, seen.body) == (request.method, request.body)
            else seen
        )

    def stored_request(self, request: Request) -> Request:
        """One of ours may lack a header that the hook counts on."""
        with suppress(Exception):
            return self.request(request) or request
        return request

    def response(self, response: Response) -> Response | None:
        if self._for_models is None:
            return response
        filtered = self._for_models["before_record_response"](vcr_objects.to_vcr_response(response))
        return filtered and replace(vcr_objects.from_vcr_response(filtered), received_at=response.received_at)

    def as_saved(self, request: Request) -> Request:
        """As it would be once saved and loaded, which a serializer or a hook on the file may change."""
        if not (self._on_file or self.storage.is_custom):
            return request
        exchanges = self.to_save([Exchange(request, Response(200, "OK", {}, b"{}"))])
        with suppress(Exception):  # it then matches as it is
            return self._after_load(self.storage.round_trip(exchanges))[0].request
        return request

    def hide(self, text: str) -> str:
        """Keep the values of `filter_sensitive_data` out of output too."""
        for value in dict(self._on_file.get("filter_sensitive_data", ())).values():
            text = text.replace(str(value), REDACTED) if value and not callable(value) else text
        return text

    def loaded(self, exchanges: list[Exchange]) -> list[Exchange]:
        """Under `vcr`, vcrpy runs the hooks on what it loads too. Our model traffic has been through them."""
        if self._on_file and "filter_sensitive_data" not in inspect.signature(VCR).parameters:
            raise CassetteError(
                f"cannot be filtered: {min(self._on_file)} needs a newer vcrpy, and this one ignores it"
            )
        exchanges = self._after_load(exchanges)
        return list(filter(None, map(self._as_on_record, exchanges))) if self._for_others else exchanges

    def to_save(self, exchanges: list[Exchange]) -> list[Exchange]:
        if not self._on_file:
            return exchanges
        return [new for old in exchanges for new in _OneExchange(old).save(self._on_file)]

    def _after_load(self, exchanges: list[Exchange]) -> list[Exchange]:
        if not self._on_file:
            return exchanges
        return [new for old in exchanges for new in _OneExchange(old).load(self._on_file)]

    def _as_on_record(self, exchange: Exchange) -> Exchange | None:
        hooks = self._for_models if exchange.endpoint else self._for_others
        if hooks is None or (exchange.endpoint and not exchange.foreign):
            return exchange
        request, response = vcr_objects.to_pair(exchange)
        request = hooks["before_record_request"](request)
        response = request and hooks["before_record_response"](response)
        return vcr_objects.with_pair(exchange, (request, response)) if response else None


class _OneExchange:
    """A persister: vcrpy runs its load and save hooks only on the way through one."""

    def __init__(self, exchange: Exchange) -> None:
        self._exchange = exchange
        self._pairs = [vcr_objects.to_pair(exchange)]

    def load_cassette(self, path: str, serializer: object) -> tuple[list[Any], list[Any]]:
        ((request, response),) = self._pairs
        return [request], [response]

    def save_cassette(self, path: str, cassette: dict[str, Any], serializer: object) -> None:
        self._pairs = list(zip(cassette["requests"], cassette["responses"], strict=True))

    def load(self, hooks: dict[str, Any]) -> list[Exchange]:
        return [
            vcr_objects.with_pair(self._exchange, pair)
            for pair in VcrCassette.load(path="", persister=self, **hooks).data
        ]

    def save(self, hooks: dict[str, Any]) -> list[Exchange]:
        cassette = VcrCassette(path="", persister=self, **hooks)
        cassette.append(*self._pairs[0])
        cassette._save()
        return [vcr_objects.with_pair(self._exchange, pair) for pair in self._pairs]
