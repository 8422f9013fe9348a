"""The hooks and filters that a suite has configured for vcrpy, which vcrpy itself builds and runs."""

from __future__ import annotations

import inspect
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pytest_urlcontext.cassette.contents import Cassette, CassetteError, Exchange
from pytest_urlcontext.cassette.loading import load_cassette
from pytest_urlcontext.evidence.redaction import REDACTED
from pytest_urlcontext.providers.messages import Request, Response
from pytest_urlcontext.vcr_compat import vcr_objects

if TYPE_CHECKING:
    from pytest_urlcontext.vcr_compat.storage import SuiteStorage

_ON_RECORD = (
    *("filter_headers", "filter_query_parameters", "filter_post_data_parameters"),
    *("filter_nested_post_data_parameters", "before_record", "before_record_request", "before_record_response"),
)
"""The settings that vcrpy applies to a request or a response as it records."""
ON_FILE = ("filter_sensitive_data", "before_save_interaction", "after_load_interaction")
"""The settings that vcrpy applies as it saves or loads the file."""
# Ignoring a model's host would send a replay to the network.
_NO_IGNORING = {"ignore_hosts": (), "ignore_localhost": False}


def default_settings() -> Any:
    """Make vcrpy's default settings, to hand to `pytest_recording_configure`."""
    from vcr import VCR

    return VCR()


def merged_config(configs: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """Merge vcrpy configurations. The first to give a setting has its way, except that filters and hooks add up."""
    merged: dict[str, Any] = {}
    for config in configs:
        for name, value in config.items():
            if name not in merged:
                merged[name] = value
            elif name in (*_ON_RECORD, *ON_FILE) and not isinstance(value, bool):
                so_far = _listed(merged[name])
                merged[name] = so_far + [each for each in _listed(value) if each not in so_far]
    return merged


def _listed(hooks: Any) -> list[Any]:
    """Give a setting as a list, whether it holds a mapping, several hooks, one hook or none."""
    if isinstance(hooks, dict):
        return list(hooks.items())
    if isinstance(hooks, Iterable):
        return list(hooks)
    return [hooks] if hooks else []


class Filters:
    """Runs a suite's vcrpy hooks and filters on our requests, responses and exchanges.

    `config` is the suite's `vcr_config`. For a test marked `vcr`, `vcr` is what `pytest_recording_configure` was given.
    """

    def __init__(self, config: dict[str, Any], vcr: Any = None) -> None:
        defaults = vars(vcr) if vcr else {}
        self._settings = defaults | config
        self._on_file = {name: self._settings[name] for name in ON_FILE if self._settings.get(name)}
        self._for_models: dict[str, Any] | None = None
        """vcrpy's merged settings for model traffic, if there can be any hook to run."""
        self._for_others: dict[str, Any] | None = None
        """vcrpy's merged settings for other traffic, in a test that is marked `vcr`."""
        self._storage: SuiteStorage | None = None
        if vcr:
            from pytest_urlcontext.vcr_compat import storage

            config = config | {"record_mode": "none"}
            self._for_models = vcr.get_merged_config(**(config | _NO_IGNORING))
            merged = vcr.get_merged_config(**config)
            self._for_others = merged
            self._storage = storage.SuiteStorage(merged["serializer"], config.get("persister", vcr.persister))
        else:
            on_record = {name: config[name] for name in _ON_RECORD if config.get(name)}
            if on_record:
                self._for_models = default_settings().get_merged_config(**on_record)

    def setting(self, name: str, default: Any = None) -> Any:
        """Give one of the suite's vcrpy settings."""
        return self._settings.get(name, default)

    def request(self, request: Request) -> Request | None:
        """Run the hooks on a model request. Gives None where a hook keeps the request out of the cassette."""
        if self._for_models is None:
            return request
        vcr_request = self._for_models["before_record_request"](vcr_objects.to_vcr_request(request))
        if vcr_request is None:
            return None
        filtered = vcr_objects.from_vcr_request(vcr_request)
        if (filtered.method, filtered.body) == (request.method, request.body):
            return request.with_head(filtered.url, filtered.headers)  # which saves parsing the body again
        return filtered

    def stored_request(self, request: Request) -> Request:
        """Run the hooks on a request from one of our cassettes, or give it unchanged if they fail or drop it.

        A hook may fail because the stored request lacks a header that the hook counts on.
        """
        with suppress(Exception):
            return self.request(request) or request
        return request

    def response(self, response: Response) -> Response | None:
        """Run the hooks on a model's response. Gives None where a hook keeps the response out of the cassette."""
        if self._for_models is None:
            return response
        filtered = self._for_models["before_record_response"](vcr_objects.to_vcr_response(response))
        if not filtered:
            return None
        return replace(vcr_objects.from_vcr_response(filtered), received_at=response.received_at)

    def as_saved(self, request: Request) -> Request:
        """Give a request as it would be once saved and loaded: a serializer or a hook on the file may change it."""
        storage = self._storage
        if not (self._on_file or (storage and storage.is_custom)):
            return request
        exchanges = self.to_save([Exchange(request, Response(200, "OK", {}, b"{}"))])
        with suppress(Exception):  # the request is then matched as it is
            return self._after_load(storage.round_trip(exchanges) if storage else exchanges)[0].request
        return request

    def hide(self, text: str) -> str:
        """Take the values of `filter_sensitive_data` out of a text, to keep them out of output too."""
        for value in dict(self._on_file.get("filter_sensitive_data", ())).values():
            if value and not callable(value):
                text = text.replace(str(value), REDACTED)
        return text

    def load(self, path: Path, name: str) -> Cassette | None:
        """Read a file as it is, by the suite's serializer and persister if it has them. Raises CassetteError."""
        return self._storage.load(path, name) if self._storage else load_cassette(path, name)

    def save(self, path: Path, name: str, cassette: Cassette) -> None:
        """Write a file that `load` reads back. Raises CassetteError, and then leaves what was at `path` as it was."""
        from pytest_urlcontext.cassette.saving import save_cassette

        save = self._storage.save if self._storage and self._storage.is_custom else save_cassette
        save(path, name, cassette)

    def is_a_plain_file(self, is_shared: bool) -> bool:
        """Say whether a cassette can be replaced without the suite's code: by a copy, or if it `is_shared` by a merge."""
        storage = self._storage
        return storage is None or not (storage.is_custom if is_shared else storage.has_a_persister)

    def loaded(self, exchanges: list[Exchange]) -> list[Exchange]:
        """Run the hooks on the exchanges that have been read from a file. Raises CassetteError.

        In a test that is marked `vcr`, the hooks for recording run too, since vcrpy runs them on what it loads.
        """
        if self._on_file and "filter_sensitive_data" not in inspect.signature(type(default_settings())).parameters:
            raise CassetteError(
                f"cannot be filtered: {min(self._on_file)} needs a newer vcrpy, and this one ignores it"
            )
        exchanges = self._after_load(exchanges)
        if not self._for_others:
            return exchanges
        return [each for each in map(self._as_on_record, exchanges) if each is not None]

    def to_save(self, exchanges: list[Exchange]) -> list[Exchange]:
        """Run the hooks on the exchanges that are about to be written to a file."""
        if not self._on_file:
            return exchanges
        return [new for old in exchanges for new in _OneExchange(old).save(self._on_file)]

    def _after_load(self, exchanges: list[Exchange]) -> list[Exchange]:
        if not self._on_file:
            return exchanges
        return [new for old in exchanges for new in _OneExchange(old).load(self._on_file)]

    def _as_on_record(self, exchange: Exchange) -> Exchange | None:
        """Run the hooks for recording on a loaded exchange. Gives None where a hook drops it."""
        hooks = self._for_models if exchange.endpoint else self._for_others
        if hooks is None:
            return exchange
        if exchange.endpoint and not exchange.foreign:  # our model traffic has been through the hooks already
            return exchange
        request, response = vcr_objects.to_pair(exchange)
        request = hooks["before_record_request"](request)
        if not request:
            return None
        response = hooks["before_record_response"](response)
        if not response:
            return None
        return vcr_objects.with_pair(exchange, (request, response))


class _OneExchange:
    """A persister that holds one exchange in memory. vcrpy runs its load and save hooks only by way of a persister."""

    def __init__(self, exchange: Exchange) -> None:
        self._exchange = exchange
        self._pairs = [vcr_objects.to_pair(exchange)]

    def load_cassette(self, path: str, serializer: object) -> tuple[list[Any], list[Any]]:
        ((request, response),) = self._pairs
        return [request], [response]

    def save_cassette(self, path: str, cassette: dict[str, Any], serializer: object) -> None:
        self._pairs = list(zip(cassette["requests"], cassette["responses"], strict=True))

    def load(self, hooks: dict[str, Any]) -> list[Exchange]:
        """Give what the load hooks leave of the exchange."""
        from vcr.cassette import Cassette as VcrpyCassette

        cassette = VcrpyCassette.load(path="", persister=self, **hooks)
        return [vcr_objects.with_pair(self._exchange, pair) for pair in cassette.data]

    def save(self, hooks: dict[str, Any]) -> list[Exchange]:
        """Give what the save hooks leave of the exchange."""
        from vcr.cassette import Cassette as VcrpyCassette

        cassette = VcrpyCassette(path="", persister=self, **hooks)
        cassette.append(*self._pairs[0])
        cassette._save()
        return [vcr_objects.with_pair(self._exchange, pair) for pair in self._pairs]
