"""The patches for httpx, and for its fork httpx2."""

from __future__ import annotations

import time
from types import ModuleType
from typing import Any

from pytest_urlcontext.providers.messages import Request, Response, headers_of
from pytest_urlcontext.transport.interception import (
    Interception,
    Patch,
    as_response,
    header_items,
    headers_for,
)
from pytest_urlcontext.transport.mocks import author_of

__tracebackhide__ = True

_APP_TRANSPORTS = ("ASGITransport", "WSGITransport", "_TestClientTransport")


def patches(httpx: ModuleType, interception: Interception) -> list[Patch]:
    """Give the patches for the transports and the clients, plain and awaitable."""
    real_handle = httpx.HTTPTransport.handle_request
    real_handle_async = httpx.AsyncHTTPTransport.handle_async_request
    real_send = httpx.Client._send_single_request
    real_send_async = httpx.AsyncClient._send_single_request

    def handle_request(transport: Any, request: Any) -> Any:
        def send(changed: Request | None) -> Response:
            deadline = time.monotonic() + interception.timeout
            live = real_handle(transport, _to_send(httpx, request, changed))
            try:
                pieces = []
                for piece in [live.content] if live.is_stream_consumed else live.iter_raw():
                    if time.monotonic() > deadline:
                        raise httpx.ReadTimeout(f"it was still coming after {interception.timeout:g} s")
                    pieces.append(piece)
                return _received(live, b"".join(pieces))
            finally:
                live.close()

        if interception.looks_at(request.url):
            request.read()
            response = interception.answer(_our_request(request), send)
            if response:
                return _httpx_response(httpx, response)
        return real_handle(transport, request)

    async def handle_async_request(transport: Any, request: Any) -> Any:
        async def send(changed: Request | None) -> Response:
            live = await real_handle_async(transport, _to_send(httpx, request, changed))
            try:
                pieces = [live.content] if live.is_stream_consumed else [piece async for piece in live.aiter_raw()]
                return _received(live, b"".join(pieces))
            finally:
                await live.aclose()

        if interception.looks_at(request.url):
            await request.aread()
            response = await interception.answer_async(_our_request(request), send)
            if response:
                return _httpx_response(httpx, response)
        return await real_handle_async(transport, request)

    def in_the_way(client: Any, request: Any) -> str | None:
        """Name what stands between the client and our transport.

        Give None if nothing does, or if the request is to be left to what stands there.
        """
        if not interception.looks_at(request.url):
            return None
        transport = client._transport_for_url(request.url)
        transport = getattr(transport, "_real", transport)  # cassetter wraps the custom ones
        transport_class = type(transport)
        class_names = {base.__name__ for base in transport_class.__mro__}
        if class_names.intersection(_APP_TRANSPORTS):
            return None
        if "MockTransport" in class_names:
            interception.note_unseen(f"{httpx.__name__}.MockTransport")
            return None
        recorder = interception.suite_recorder()
        if recorder:
            return recorder.name
        if transport_class not in (httpx.HTTPTransport, httpx.AsyncHTTPTransport):
            return f"the transport {transport_class.__module__}.{transport_class.__qualname__}"
        method_name = "handle_request" if "HTTPTransport" in class_names else "handle_async_request"
        method = getattr(transport_class, method_name)
        return None if method in (handle_request, handle_async_request) else author_of(method)

    def send_single_request(client: Any, request: Any) -> Any:
        way = in_the_way(client, request)
        if way is None:
            return real_send(client, request)
        request.read()
        recorder = interception.suite_recorder()
        if recorder:
            with interception.observing(_our_request(request), recorder) as note_response:
                response = real_send(client, request)
                note_response(_received(response, response.read()))
            return response
        with interception.expecting_at_transport(_our_request(request), way):
            return real_send(client, request)

    async def send_single_request_async(client: Any, request: Any) -> Any:
        way = in_the_way(client, request)
        if way is None:
            return await real_send_async(client, request)
        await request.aread()
        recorder = interception.suite_recorder()
        if recorder:
            with interception.observing(_our_request(request), recorder) as note_response:
                response = await real_send_async(client, request)
                note_response(_received(response, await response.aread()))
            return response
        with interception.expecting_at_transport(_our_request(request), way):
            return await real_send_async(client, request)

    return [
        Patch(httpx.HTTPTransport, "handle_request", handle_request),
        Patch(httpx.AsyncHTTPTransport, "handle_async_request", handle_async_request),
        Patch(httpx.Client, "_send_single_request", send_single_request),
        Patch(httpx.AsyncClient, "_send_single_request", send_single_request_async),
    ]


def _our_request(request: Any) -> Request:
    return Request(request.method, str(request.url), headers_of(request.headers.multi_items()), request.content)


def _to_send(httpx: ModuleType, request: Any, changed: Request | None) -> Any:
    """Give the app's request, or a new one that is built from `changed`."""
    if changed is None:
        return request
    headers = headers_for(changed)
    return httpx.Request(
        changed.method, changed.url, headers=headers, content=changed.body, extensions=request.extensions
    )


def _received(live: Any, body: bytes) -> Response:
    networked = "network_stream" in live.extensions
    return as_response(live.status_code, live.reason_phrase, live.headers.multi_items(), body, networked)


def _httpx_response(httpx: ModuleType, response: Response) -> Any:
    extensions = {"reason_phrase": response.reason.encode()} if response.reason else {}
    stream = httpx.ByteStream(response.body)
    return httpx.Response(response.code, headers=header_items(response.headers), stream=stream, extensions=extensions)
