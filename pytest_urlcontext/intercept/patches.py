"""Intercepting requests where httpx, httpx2, requests and aiohttp hand them to the network.

vcrpy's patches cannot serve here. They also take over in-process transports, buffer the streams of other
traffic, never see a time-out, have no place to wait or retry, and are rebuilt for every test.
"""

from __future__ import annotations

import importlib
import io
import json
from collections.abc import Awaitable, Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from types import ModuleType
from typing import Any, Protocol

# vcrpy notes each library's own methods when it is imported, so that must not happen under our patches.
import vcr  # noqa: F401

from pytest_urlcontext.cassette.filters import to_vcr_request, to_vcr_response
from pytest_urlcontext.cassette.safe_yaml import MAX_BYTES
from pytest_urlcontext.scrubbing.oauth import may_be_token_exchange
from pytest_urlcontext.wire.bodies import for_decoded_body, inflate
from pytest_urlcontext.wire.endpoint import may_be_model_traffic
from pytest_urlcontext.wire.exchange import Headers, Request, Response, header

__tracebackhide__ = True

Method = Callable[..., Any]


class Handler(Protocol):
    """`respond` returns None to leave a request alone. `send` makes it for real, and reads it whole."""

    def respond(self, request: Request, send: Callable[[], Response]) -> Response | None: ...

    async def respond_async(self, request: Request, send: Callable[[], Awaitable[Response]]) -> Response | None: ...


@contextmanager
def intercepting(handler: Handler) -> Iterator[None]:
    """Patches classes, so it reaches the clients that exist already, in every thread."""
    active = True

    def looks_at(url: object) -> bool:
        return active and (may_be_model_traffic(text := str(url)) or may_be_token_exchange(text))

    patched = []
    for library, owner, name, wrap in _targets():
        real = getattr(owner, name)
        patched.append((owner, name, real, ours := wrap(library, real, handler, looks_at)))
        setattr(owner, name, ours)
    try:
        yield
    finally:
        active = False
        for owner, name, real, ours in patched:
            # Whoever has patched over us will put us back, and by then we only pass requests on.
            if getattr(owner, name) is ours:
                setattr(owner, name, real)


@cache
def _targets() -> list[tuple[ModuleType, type, str, Callable[..., Method]]]:
    targets: list[tuple[ModuleType, type, str, Callable[..., Method]]] = []
    for module, owner, name, wrap in (
        ("httpx2", "HTTPTransport", "handle_request", _httpx),
        ("httpx2", "AsyncHTTPTransport", "handle_async_request", _httpx_async),
        ("httpx", "HTTPTransport", "handle_request", _httpx),
        ("httpx", "AsyncHTTPTransport", "handle_async_request", _httpx_async),
        ("requests.adapters", "HTTPAdapter", "send", _requests),
        ("aiohttp", "ClientSession", "_request", _aiohttp),
    ):
        with suppress(ImportError):
            library = importlib.import_module(module)
            targets.append((library, getattr(library, owner), name, wrap))
    return targets


def _headers(items: Iterable[tuple[Any, Any]]) -> Headers:
    headers: Headers = {}
    for name, value in items:
        headers.setdefault(str(name), []).append(value.decode("latin-1") if isinstance(value, bytes) else str(value))
    return headers


def _items(headers: Headers) -> list[tuple[str, str]]:
    return [(name, value) for name, values in headers.items() for value in values]


def _received(code: int, reason: str | None, items: Iterable[tuple[Any, Any]], body: bytes) -> Response:
    headers = _headers(items)
    if header(headers, "content-encoding"):  # under vcrpy's patches, requests leaves a body compressed
        body = inflate(body, MAX_BYTES)
    return Response(code, reason or "", for_decoded_body(headers), body)


def _from_httpx(request: Any) -> Request:
    return Request(request.method, str(request.url), _headers(request.headers.multi_items()), request.content)


def _to_httpx(httpx: ModuleType, response: Response) -> Any:
    reason = {"reason_phrase": response.reason.encode()} if response.reason else {}
    stream = httpx.ByteStream(response.body)
    return httpx.Response(response.code, headers=_items(response.headers), stream=stream, extensions=reason)


def _httpx(httpx: ModuleType, real: Method, handler: Handler, looks_at: Callable[[object], bool]) -> Method:
    def handle_request(transport: Any, request: Any) -> Any:
        def send() -> Response:
            live = real(transport, request)
            try:
                return _received(live.status_code, live.reason_phrase, live.headers.multi_items(), live.read())
            finally:
                live.close()

        if looks_at(request.url):
            request.read()
            if response := handler.respond(_from_httpx(request), send):
                return _to_httpx(httpx, response)
        return real(transport, request)

    return handle_request


def _httpx_async(httpx: ModuleType, real: Method, handler: Handler, looks_at: Callable[[object], bool]) -> Method:
    async def handle_async_request(transport: Any, request: Any) -> Any:
        async def send() -> Response:
            live = await real(transport, request)
            try:
                body = await live.aread()
                return _received(live.status_code, live.reason_phrase, live.headers.multi_items(), body)
            finally:
                await live.aclose()

        if looks_at(request.url):
            await request.aread()
            if response := await handler.respond_async(_from_httpx(request), send):
                return _to_httpx(httpx, response)
        return await real(transport, request)

    return handle_async_request


def _requests(adapters: ModuleType, real: Method, handler: Handler, looks_at: Callable[[object], bool]) -> Method:
    def adapter_send(adapter: Any, request: Any, *args: Any, **kwargs: Any) -> Any:
        def send() -> Response:
            with real(adapter, request, *args, **kwargs) as live:
                return _received(live.status_code, live.reason, live.headers.items(), live.content)

        if looks_at(request.url):
            from urllib3 import HTTPResponse

            if not isinstance(request.body, str | bytes | None):  # a file or a generator can be read only once
                request.body = b"".join(map(_bytes, request.body))
            seen = Request(request.method, request.url, _headers(request.headers.items()), _bytes(request.body))
            if response := handler.respond(seen, send):
                raw = HTTPResponse(
                    io.BytesIO(response.body),
                    headers={name: ", ".join(values) for name, values in response.headers.items()},
                    status=response.code,
                    reason=response.reason,
                    preload_content=False,
                )
                return adapter.build_response(request, raw)
        return real(adapter, request, *args, **kwargs)

    return adapter_send


def _aiohttp(aiohttp: ModuleType, real: Method, handler: Handler, looks_at: Callable[[object], bool]) -> Method:
    async def session_request(session: Any, method: str, str_or_url: Any, **kwargs: Any) -> Any:
        async def send() -> Response:
            live = await real(session, method, str_or_url, **{**kwargs, "raise_for_status": False})
            try:
                return _received(live.status, live.reason, live.headers.items(), await live.read())
            finally:
                live.release()

        url = session._build_url(str_or_url)
        if not looks_at(url):
            return await real(session, method, str_or_url, **kwargs)
        data = kwargs.get("data") if kwargs.get("json") is None else json.dumps(kwargs["json"], default=str)
        if isinstance(data, aiohttp.BytesPayload):
            data = data.decode("latin-1").encode("latin-1")
        headers = _headers(session._prepare_headers(kwargs.get("headers")).items())
        body = _bytes(data) if isinstance(data, str | bytes | bytearray) else b""
        request = Request(method.upper(), str(url.extend_query(kwargs.get("params"))), headers, body)
        response = await handler.respond_async(request, send)
        if response is None:
            return await real(session, method, str_or_url, **kwargs)
        return await _to_aiohttp(request, response, kwargs.get("raise_for_status"), session)

    return session_request


async def _to_aiohttp(request: Request, response: Response, check: Any, session: Any) -> Any:
    from vcr.stubs.aiohttp_stubs import build_response

    built = build_response(to_vcr_request(request), to_vcr_response(response), history=[])
    check = session.raise_for_status if check is None else check
    if callable(check):
        await check(built)
    elif check:
        built.raise_for_status()
    return built


def _bytes(body: str | bytes | bytearray | None) -> bytes:
    return body.encode() if isinstance(body, str) else bytes(body or b"")
