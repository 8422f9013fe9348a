"""The patch for aiohttp, whose client and transport are one method."""

from __future__ import annotations

import asyncio
import json
from dataclasses import replace
from functools import cache
from http.cookies import SimpleCookie
from types import ModuleType
from typing import Any

from pytest_urlcontext.providers.messages import Request, Response, header, headers_of
from pytest_urlcontext.transport.interception import (
    Interception,
    Method,
    Patch,
    above_other_patches,
    as_bytes,
    as_response,
    header_items,
    headers_for,
)
from pytest_urlcontext.transport.mocks import author_of, mock_in_place

__tracebackhide__ = True


def patches(aiohttp: ModuleType, interception: Interception) -> list[Patch]:
    """Give the one patch, which is for `ClientSession._request`."""

    def wrap_request(session: Any, real_request: Method) -> Method:
        async def session_request(method: str, str_or_url: Any, **kwargs: Any) -> Any:
            url = session._build_url(str_or_url)
            if not interception.looks_at(url):
                return await real_request(method, str_or_url, **kwargs)
            request = _our_request(aiohttp, session, method, url, kwargs)
            recorder = interception.suite_recorder()

            async def send(changed: Request | None = None) -> Response:
                options = kwargs | {"raise_for_status": False}
                if not recorder:
                    options["auto_decompress"] = False
                target = str_or_url
                if changed:
                    target = type(url)(changed.url, encoded=True)
                    options |= _options_for(changed)
                live = await real_request(method, target, **options)
                try:
                    networked = author_of(type(getattr(live, "_protocol", None))) == "aiohttp"
                    return as_response(live.status, live.reason, live.headers.items(), await live.read(), networked)
                finally:
                    live.release()

            if recorder:
                with interception.observing(request, recorder) as note_response:
                    received = await send()
                    # A recorder rebuilds a live response, which then shows no connection.
                    note_response(replace(received, networked=not mock_in_place()))
                response: Response | None = received
            else:
                response = await interception.answer_async(request, send)
            if response is None:
                return await real_request(method, str_or_url, **kwargs)
            aiohttp_response = _response_class(aiohttp)(request, response)
            await _check_status(aiohttp_response, kwargs.get("raise_for_status"), session)
            return aiohttp_response

        return session_request

    return [above_other_patches(aiohttp.ClientSession, "_request", wrap_request)]


def _our_request(aiohttp: ModuleType, session: Any, method: str, url: Any, kwargs: dict[str, Any]) -> Request:
    data = kwargs.get("data") if kwargs.get("json") is None else json.dumps(kwargs["json"], default=str)
    if isinstance(data, aiohttp.BytesPayload):
        data = data.decode("latin-1").encode("latin-1")
    headers = headers_of(session._prepare_headers(kwargs.get("headers")).items())
    body = as_bytes(data) if isinstance(data, str | bytes | bytearray) else b""
    return Request(method.upper(), str(url.extend_query(kwargs.get("params"))), headers, body)


def _options_for(changed: Request) -> dict[str, Any]:
    """Give the arguments of `_request` that send the body and headers of `changed`, in place of the app's."""
    headers = headers_for(changed)
    if not header(changed.headers, "content-type"):  # aiohttp would have taken it from `json=`
        headers.append(("Content-Type", "application/json"))
    return {"params": None, "json": None, "data": changed.body, "headers": headers, "chunked": None}


async def _check_status(response: Any, raise_for_status: Any, session: Any) -> None:
    """Apply the request's `raise_for_status` option, or else the session's, as aiohttp would have."""
    check = session.raise_for_status if raise_for_status is None else raise_for_status
    if callable(check):
        await check(response)
    elif check:
        response.raise_for_status()


@cache
def _response_class(aiohttp: ModuleType) -> type:
    """Give the class of the responses that we hand back. It is made on first use, since aiohttp may be absent."""
    from aiohttp.base_protocol import BaseProtocol
    from multidict import CIMultiDict, CIMultiDictProxy
    from yarl import URL

    class WholeResponse(aiohttp.ClientResponse):  # type: ignore[name-defined,misc]
        """An aiohttp response whose whole body is at hand.

        It does not call the real constructor, which needs a connection, and changes from release to release.
        """

        # Plain attributes here, where the real class has properties.
        url = real_url = headers = raw_headers = request_info = cookies = None
        history = ()

        def __init__(self, request: Request, response: Response) -> None:
            self._cache: dict[str, object] = {}
            self.method = request.method
            self.status = response.code
            self.reason = response.reason
            self.version = aiohttp.HttpVersion11
            self.cookies = SimpleCookie()
            self.url = self.real_url = URL(request.url)
            self.headers = CIMultiDictProxy(CIMultiDict(header_items(response.headers)))
            self.raw_headers = tuple((name.encode(), value.encode()) for name, value in header_items(response.headers))
            request_headers = CIMultiDictProxy(CIMultiDict(header_items(request.headers)))
            self.request_info = aiohttp.RequestInfo(self.url, self.method, request_headers, self.url)
            loop = asyncio.get_running_loop()
            self._body = response.body
            self.content = aiohttp.StreamReader(BaseProtocol(loop), len(response.body) + 2**16, loop=loop)
            self.content.feed_data(response.body)
            self.content.feed_eof()

        async def read(self) -> bytes:
            return self._body

        def release(self) -> Any:
            return aiohttp.helpers.noop()

        def close(self) -> None:
            """Do nothing, since there is no connection."""

        async def wait_for_close(self) -> None:
            """Do nothing, since there is no connection."""

    return WholeResponse
