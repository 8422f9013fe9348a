"""aiohttp. Its client and its transport are one method."""

from __future__ import annotations

import asyncio
import json
from functools import cache
from http.cookies import SimpleCookie
from types import ModuleType
from typing import Any

from pytest_urlcontext.intercept.interception import (
    Interception,
    Method,
    Patch,
    Received,
    above_other_patches,
    as_bytes,
    headers_for,
    items_of,
    received,
)
from pytest_urlcontext.intercept.neighbours import author_of, mock_in_place
from pytest_urlcontext.wire.http.messages import Request, Response, header, headers_of

__tracebackhide__ = True


def patches(aiohttp: ModuleType, interception: Interception) -> list[Patch]:
    def wrap(session: Any, real: Method) -> Method:
        async def session_request(method: str, str_or_url: Any, **kwargs: Any) -> Any:
            async def send(changed: Request | None = None) -> Received:
                options = kwargs | {"raise_for_status": False} | leave_compressed
                if changed:
                    live = await real(method, type(url)(changed.url, encoded=True), **options | _options_for(changed))
                else:
                    live = await real(method, str_or_url, **options)
                try:
                    networked = author_of(type(getattr(live, "_protocol", None))) == "aiohttp"
                    return received(live.status, live.reason, live.headers.items(), await live.read(), networked)
                finally:
                    live.release()

            url = session._build_url(str_or_url)
            if not interception.looks_at(url):
                return await real(method, str_or_url, **kwargs)
            request = _seen(aiohttp, session, method, url, kwargs)
            recorder = interception.suite_recorder()
            leave_compressed = {} if recorder else {"auto_decompress": False}
            if recorder:
                with interception.observing(request, recorder) as seen:
                    answer = await send()
                    seen(answer._replace(networked=not mock_in_place()))  # a recorder rebuilds a live response
                response: Response | None = answer.response
            else:
                response = await interception.answer_async(request, send)
            if response is None:
                return await real(method, str_or_url, **kwargs)
            return await _checked(_response_class(aiohttp)(request, response), kwargs.get("raise_for_status"), session)

        return session_request

    return [above_other_patches(aiohttp.ClientSession, "_request", wrap)]


def _seen(aiohttp: ModuleType, session: Any, method: str, url: Any, kwargs: dict[str, Any]) -> Request:
    data = kwargs.get("data") if kwargs.get("json") is None else json.dumps(kwargs["json"], default=str)
    if isinstance(data, aiohttp.BytesPayload):
        data = data.decode("latin-1").encode("latin-1")
    headers = headers_of(session._prepare_headers(kwargs.get("headers")).items())
    body = as_bytes(data) if isinstance(data, str | bytes | bytearray) else b""
    return Request(method.upper(), str(url.extend_query(kwargs.get("params"))), headers, body)


def _options_for(changed: Request) -> dict[str, Any]:
    headers = headers_for(changed)
    if not header(changed.headers, "content-type"):  # aiohttp would have taken it from `json=`
        headers.append(("Content-Type", "application/json"))
    return {"params": None, "json": None, "data": changed.body, "headers": headers, "chunked": None}


async def _checked(response: Any, check: Any, session: Any) -> Any:
    check = session.raise_for_status if check is None else check
    if callable(check):
        await check(response)
    elif check:
        response.raise_for_status()
    return response


@cache
def _response_class(aiohttp: ModuleType) -> type:
    from aiohttp.base_protocol import BaseProtocol
    from multidict import CIMultiDict, CIMultiDictProxy
    from yarl import URL

    class WholeResponse(aiohttp.ClientResponse):  # type: ignore[name-defined,misc]
        """The real constructor needs a connection, and changes from release to release."""

        # Plain attributes here, where the real class has properties.
        url = real_url = headers = raw_headers = request_info = cookies = None
        history = ()

        def __init__(self, request: Request, response: Response) -> None:
            self._cache: dict[str, object] = {}
            self.method, self.status, self.reason = request.method, response.code, response.reason
            self.version, self.cookies = aiohttp.HttpVersion11, SimpleCookie()
            self.url = self.real_url = URL(request.url)
            self.headers = CIMultiDictProxy(CIMultiDict(items_of(response.headers)))
            self.raw_headers = tuple((name.encode(), value.encode()) for name, value in items_of(response.headers))
            sent = CIMultiDictProxy(CIMultiDict(items_of(request.headers)))
            self.request_info = aiohttp.RequestInfo(self.url, self.method, sent, self.url)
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
            """There is no connection."""

        async def wait_for_close(self) -> None:
            """There is no connection."""

    return WholeResponse
