"""Requests and responses in vcrpy's own types, which a suite's hooks, matchers and fixtures expect."""

from __future__ import annotations

import copy
import json
from contextlib import suppress
from dataclasses import replace
from typing import Any

from vcr.request import Request as VcrRequest

from pytest_urlcontext.cassette.contents import Exchange
from pytest_urlcontext.wire.apis.endpoint import endpoint_of
from pytest_urlcontext.wire.http.compression import CompressionError, decoded
from pytest_urlcontext.wire.http.messages import Request, Response, headers_of

Pair = tuple[Any, Any]


def to_pair(exchange: Exchange) -> Pair:
    """A copy, which a hook may change."""
    return copy.deepcopy(exchange.vcr_pair) or (to_vcr_request(exchange.request), to_vcr_response(exchange.response))


def with_pair(exchange: Exchange, pair: Pair) -> Exchange:
    request, response = from_vcr_request(pair[0]), from_vcr_response(pair[1])
    with suppress(CompressionError):  # the app may still be able to read it
        response = decoded(response)
    return replace(
        exchange,
        request=request,
        response=replace(response, received_at=exchange.response.received_at),
        endpoint=(endpoint_of(request) if exchange.foreign else None) or exchange.endpoint,
        vcr_pair=pair if exchange.foreign else None,
    )


def to_vcr_request(request: Request) -> Any:
    return VcrRequest(request.method, request.url, request.body or None, request.headers)


def from_vcr_request(request: Any) -> Request:
    body = getattr(request, "_body", request.body)  # `body` wraps a file or an iterator anew
    if isinstance(body, list) and all(isinstance(piece, bytes) for piece in body):
        body = b"".join(body)
    if isinstance(body, dict | list):  # aiohttp's `json=`
        body = json.dumps(body, default=str)
    body = body.encode() if isinstance(body, str) else bytes(body) if isinstance(body, bytes | bytearray) else b""
    return Request(request.method, request.uri, headers_of(request.headers.items()), body)


def to_vcr_response(response: Response) -> dict[str, Any]:
    status = {"code": response.code, "message": response.reason}
    headers = {name: list(values) for name, values in response.headers.items()}
    return {"status": status, "headers": headers, "body": {"string": response.body}}


def from_vcr_response(response: dict[str, Any]) -> Response:
    """Old releases of vcrpy had a layout of their own for httpx."""
    body = (response["content"] if "status_code" in response else response["body"].get("string")) or b""
    headers = headers_of(response["headers"].items())
    status = response.get("status") or {"code": response["status_code"], "message": ""}
    return Response(status["code"], status["message"] or "", headers, body.encode() if isinstance(body, str) else body)
