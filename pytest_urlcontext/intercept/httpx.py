"""httpx, and its fork httpx2."""

from __future__ import annotations

from types import ModuleType
from typing import Any

from pytest_urlcontext.intercept.interception import Interception, Patch, Received, headers_for, items_of, received
from pytest_urlcontext.intercept.neighbours import author_of
from pytest_urlcontext.wire.http.messages import Request, Response, headers_of

__tracebackhide__ = True

_APP_TRANSPORTS = ("ASGITransport", "WSGITransport", "_TestClientTransport")


def patches(httpx: ModuleType, interception: Interception) -> list[Patch]:
    real_handle, real_handle_async = httpx.HTTPTransport.handle_request, httpx.AsyncHTTPTransport.handle_async_request
    real_send, real_send_async = httpx.Client._send_single_request, httpx.AsyncClient._send_single_request

    def handle_request(transport: Any, request: Any) -> Any:
        def send(changed: Request | None) -> Received:
            live = real_handle(transport, _to_send(httpx, request, changed))
            try:
                return _received(live, live.content if live.is_stream_consumed else b"".join(live.iter_raw()))
            finally:
                live.close()

        if interception.looks_at(request.url):
            request.read()
            if response := interception.answer(_seen(request), send):
                return _built(httpx, response)
        return real_handle(transport, request)

    async def handle_async_request(transport: Any, request: Any) -> Any:
        async def send(changed: Request | None) -> Received:
            live = await real_handle_async(transport, _to_send(httpx, request, changed))
            try:
                pieces = [live.content] if live.is_stream_consumed else [piece async for piece in live.aiter_raw()]
                return _received(live, b"".join(pieces))
            finally:
                await live.aclose()

        if interception.looks_at(request.url):
            await request.aread()
            if response := await interception.answer_async(_seen(request), send):
                return _built(httpx, response)
        return await real_handle_async(transport, request)

    def in_the_way(client: Any, request: Any) -> str | None:
        """What stands between the client and our transport, unless the request is to be left to it."""
        if not interception.looks_at(request.url):
            return None
        transport = client._transport_for_url(request.url)
        transport = getattr(transport, "_real", transport)  # cassetter wraps the custom ones
        kinds = {kind.__name__ for kind in type(transport).__mro__}
        if kinds.intersection(_APP_TRANSPORTS):
            return None
        if "MockTransport" in kinds:
            interception.handler.note_unseen(f"{httpx.__name__}.MockTransport")
            return None
        if recorder := interception.suite_recorder():
            return recorder.name
        if type(transport) not in (httpx.HTTPTransport, httpx.AsyncHTTPTransport):
            return f"the transport {type(transport).__module__}.{type(transport).__qualname__}"
        method = getattr(type(transport), "handle_request" if "HTTPTransport" in kinds else "handle_async_request")
        return None if method in (handle_request, handle_async_request) else author_of(method)

    def send_single_request(client: Any, request: Any) -> Any:
        if (way := in_the_way(client, request)) is None:
            return real_send(client, request)
        request.read()
        if recorder := interception.suite_recorder():
            with interception.observing(_seen(request), recorder) as seen:
                response = real_send(client, request)
                seen(_received(response, response.read()))
            return response
        with interception.descending(_seen(request), way):
            return real_send(client, request)

    async def send_single_request_async(client: Any, request: Any) -> Any:
        if (way := in_the_way(client, request)) is None:
            return await real_send_async(client, request)
        await request.aread()
        if recorder := interception.suite_recorder():
            with interception.observing(_seen(request), recorder) as seen:
                response = await real_send_async(client, request)
                seen(_received(response, await response.aread()))
            return response
        with interception.descending(_seen(request), way):
            return await real_send_async(client, request)

    return [
        Patch(httpx.HTTPTransport, "handle_request", handle_request),
        Patch(httpx.AsyncHTTPTransport, "handle_async_request", handle_async_request),
        Patch(httpx.Client, "_send_single_request", send_single_request),
        Patch(httpx.AsyncClient, "_send_single_request", send_single_request_async),
    ]


def _seen(request: Any) -> Request:
    return Request(request.method, str(request.url), headers_of(request.headers.multi_items()), request.content)


def _to_send(httpx: ModuleType, request: Any, changed: Request | None) -> Any:
    if changed is None:
        return request
    headers = headers_for(changed)
    return httpx.Request(
        changed.method, changed.url, headers=headers, content=changed.body, extensions=request.extensions
    )


def _received(live: Any, body: bytes) -> Received:
    networked = "network_stream" in live.extensions
    return received(live.status_code, live.reason_phrase, live.headers.multi_items(), body, networked)


def _built(httpx: ModuleType, response: Response) -> Any:
    reason = {"reason_phrase": response.reason.encode()} if response.reason else {}
    stream = httpx.ByteStream(response.body)
    return httpx.Response(response.code, headers=items_of(response.headers), stream=stream, extensions=reason)
