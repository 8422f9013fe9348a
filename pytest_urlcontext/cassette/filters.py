"""The filters in a user's `vcr_config`, which vcrpy itself builds and runs."""

from __future__ import annotations

import json
from dataclasses import replace
from typing import Any

from vcr import VCR
from vcr.cassette import Cassette as VcrCassette
from vcr.request import Request as VcrRequest

from pytest_urlcontext.evidence.redaction import REDACTED
from pytest_urlcontext.wire.exchange import Exchange, Request, Response

_ON_RECORD = (
    *("filter_headers", "filter_query_parameters", "filter_post_data_parameters"),
    *("filter_nested_post_data_parameters", "before_record", "before_record_request", "before_record_response"),
)
_ON_FILE = ("filter_sensitive_data", "before_save_interaction", "after_load_interaction")


def to_vcr_request(request: Request) -> Any:
    return VcrRequest(request.method, request.url, request.body or None, request.headers)


def from_vcr_request(request: Any) -> Request:
    body = request.body_bytes
    if isinstance(body, dict | list):  # aiohttp's `json=`
        body = json.dumps(body, default=str)
    body = body.encode() if isinstance(body, str) else bytes(body) if isinstance(body, bytes | bytearray) else b""
    return Request(request.method, request.uri, {str(k): [_text(v)] for k, v in request.headers.items()}, body)


def to_vcr_response(response: Response) -> dict[str, Any]:
    status = {"code": response.code, "message": response.reason}
    headers = {name: list(values) for name, values in response.headers.items()}
    return {"status": status, "headers": headers, "body": {"string": response.body}}


def from_vcr_response(response: dict[str, Any]) -> Response:
    body = response["body"].get("string") or b""
    headers = {
        str(name): list(map(_text, values if isinstance(values, list) else [values]))
        for name, values in response["headers"].items()
    }
    status = response["status"]
    return Response(status["code"], status["message"] or "", headers, body.encode() if isinstance(body, str) else body)


def _text(value: object) -> str:
    return value.decode("latin-1") if isinstance(value, bytes) else str(value)


class Filters:
    """`ignore_hosts` and `ignore_localhost` are left out: they would send a replay to the network."""

    def __init__(self, config: dict[str, Any]) -> None:
        on_record = {name: config[name] for name in _ON_RECORD if config.get(name)}
        self._hooks = VCR().get_merged_config(**on_record) if on_record else None
        self._on_file = {name: config[name] for name in _ON_FILE if config.get(name)}

    def request(self, request: Request) -> Request | None:
        """None where the user's hook keeps the request out of the cassette."""
        if self._hooks is None:
            return request
        filtered = self._hooks["before_record_request"](to_vcr_request(request))
        return None if filtered is None else from_vcr_request(filtered)

    def response(self, response: Response) -> Response | None:
        if self._hooks is None:
            return response
        filtered = self._hooks["before_record_response"](to_vcr_response(response))
        return None if filtered is None else from_vcr_response(filtered)

    def hide(self, text: str) -> str:
        """Keep the values of `filter_sensitive_data` out of output too."""
        for value in dict(self._on_file.get("filter_sensitive_data", ())).values():
            text = text.replace(str(value), REDACTED) if value and not callable(value) else text
        return text

    def loaded(self, exchanges: list[Exchange]) -> list[Exchange]:
        if not self._on_file:
            return exchanges
        return [new for old in exchanges for new in _Shelf(old).load(self._on_file)]

    def to_save(self, exchanges: list[Exchange]) -> list[Exchange]:
        if not self._on_file:
            return exchanges
        return [new for old in exchanges for new in _Shelf(old).save(self._on_file)]


class _Shelf:
    """A persister that holds one exchange: vcrpy runs its load and save hooks only on the way through one."""

    def __init__(self, exchange: Exchange) -> None:
        self._exchange = exchange
        self._pairs = [(to_vcr_request(exchange.request), to_vcr_response(exchange.response))]

    def load_cassette(self, path: str, serializer: object) -> tuple[list[Any], list[Any]]:
        return [self._pairs[0][0]], [self._pairs[0][1]]

    def save_cassette(self, path: str, cassette: dict[str, Any], serializer: object) -> None:
        self._pairs = list(zip(cassette["requests"], cassette["responses"], strict=True))

    def load(self, hooks: dict[str, Any]) -> list[Exchange]:
        self._pairs = VcrCassette.load(path="", persister=self, **hooks).data
        return self._exchanges()

    def save(self, hooks: dict[str, Any]) -> list[Exchange]:
        cassette = VcrCassette(path="", persister=self, **hooks)
        cassette.append(*self._pairs[0])
        cassette._save()
        return self._exchanges()

    def _exchanges(self) -> list[Exchange]:
        return [
            replace(self._exchange, request=from_vcr_request(request), response=from_vcr_response(response))
            for request, response in self._pairs
        ]
