"""Requests and responses in vcrpy's own types, which a suite's hooks, matchers and fixtures expect."""

from __future__ import annotations

import copy
import json
from contextlib import suppress
from dataclasses import replace
from typing import Any

from pytest_urlcontext.cassette.contents import Exchange
from pytest_urlcontext.providers.compression import CompressionError, decoded
from pytest_urlcontext.providers.endpoint import endpoint_of
from pytest_urlcontext.providers.messages import Request, Response, headers_of

Pair = tuple[Any, Any]
"""A request and its response, in vcrpy's types."""


def to_pair(exchange: Exchange) -> Pair:
    """Give an exchange in vcrpy's types. The pair is a copy, which a hook may change."""
    if exchange.vcr_pair:
        return copy.deepcopy(exchange.vcr_pair)
    return to_vcr_request(exchange.request), to_vcr_response(exchange.response)


def with_pair(exchange: Exchange, pair: Pair) -> Exchange:
    """Give the exchange with the request and the decoded response of `pair` in place of its own."""
    request = from_vcr_request(pair[0])
    response = from_vcr_response(pair[1])
    with suppress(CompressionError):  # the app may still be able to read it
        response = decoded(response)
    response = replace(response, received_at=exchange.response.received_at)
    if not exchange.foreign:
        return replace(exchange, request=request, response=response, vcr_pair=None)
    endpoint = endpoint_of(request) or exchange.endpoint
    return replace(exchange, request=request, response=response, endpoint=endpoint, vcr_pair=pair)


def to_vcr_request(request: Request) -> Any:
    from vcr.request import Request as VcrRequest

    return VcrRequest(request.method, request.url, request.body or None, request.headers)


def from_vcr_request(request: Any) -> Request:
    body = getattr(request, "_body", request.body)  # `body` wraps a file or an iterator anew
    content = _as_bytes(body)
    return Request(request.method, request.uri, headers_of(request.headers.items()), content)


def _as_bytes(body: object) -> bytes:
    """Give the bytes of a request's body. A file or an iterator is left unread, and counts as empty."""
    if isinstance(body, list) and all(isinstance(piece, bytes) for piece in body):
        return b"".join(body)
    if isinstance(body, dict | list):  # aiohttp's `json=`
        return json.dumps(body, default=str).encode()
    if isinstance(body, str):
        return body.encode()
    if isinstance(body, bytes | bytearray):
        return bytes(body)
    return b""


def to_vcr_response(response: Response) -> dict[str, Any]:
    status = {"code": response.code, "message": response.reason}
    headers = {name: list(values) for name, values in response.headers.items()}
    return {"status": status, "headers": headers, "body": {"string": response.body}}


def from_vcr_response(response: dict[str, Any]) -> Response:
    """Read a response in vcrpy's layout, or in the layout that its old releases had for httpx."""
    body = response["content"] if "status_code" in response else response["body"].get("string")
    headers = headers_of(response["headers"].items())
    status = response.get("status") or {"code": response["status_code"], "message": ""}
    if isinstance(body, str):
        body = body.encode()
    return Response(status["code"], status["message"] or "", headers, body or b"")
