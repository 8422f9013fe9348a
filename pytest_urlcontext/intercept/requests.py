"""requests."""

from __future__ import annotations

import io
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
    received,
)
from pytest_urlcontext.intercept.neighbours import mock_in_place
from pytest_urlcontext.wire.http.messages import Request, Response, headers_of

__tracebackhide__ = True


def patches(requests: ModuleType, interception: Interception) -> list[Patch]:
    standard_adapter = requests.adapters.HTTPAdapter
    real_send = standard_adapter.send

    def adapter_send(adapter: Any, request: Any, *args: Any, **kwargs: Any) -> Any:
        def send(changed: Request | None) -> Received:
            with real_send(adapter, _to_send(request, changed), *args, **kwargs) as live:
                _leave_compressed(live.raw)
                return _received(live)

        if interception.looks_at(request.url) and (response := interception.answer(_seen(request), send)):
            return adapter.build_response(request, _built(response))
        return real_send(adapter, request, *args, **kwargs)

    def wrap(session: Any, session_send: Method) -> Method:
        def send(request: Any, **kwargs: Any) -> Any:
            if not interception.looks_at(request.url):
                return session_send(request, **kwargs)
            if recorder := interception.suite_recorder():
                with interception.observing(_seen(request), recorder) as seen:
                    seen(_received(response := session_send(request, **kwargs)))
                return response
            adapter = type(session.get_adapter(request.url))
            if adapter.send is adapter_send and not mock_in_place():
                return session_send(request, **kwargs)
            way = mock_in_place() or f"the adapter {adapter.__module__}.{adapter.__qualname__}"
            with interception.descending(_seen(request), way):
                return session_send(request, **kwargs)

        return send

    return [Patch(standard_adapter, "send", adapter_send), above_other_patches(requests.Session, "send", wrap)]


def _seen(request: Any) -> Request:
    if not isinstance(request.body, str | bytes | None):  # a file or a generator can be read only once
        request.body = b"".join(map(as_bytes, request.body))
    return Request(request.method, request.url, headers_of(request.headers.items()), as_bytes(request.body))


def _to_send(request: Any, changed: Request | None) -> Any:
    if changed is None:
        return request
    prepared = request.copy()
    prepared.url = changed.url
    prepared.body = changed.body
    prepared.prepare_headers(dict(headers_for(changed)))
    return prepared


def _leave_compressed(raw: Any) -> None:
    """urllib3 would decode with no limit on the size, and quietly not at all where it lacks the codec."""
    if "content-encoding" in getattr(raw, "headers", ()):
        del raw.headers["content-encoding"]


def _received(live: Any) -> Received:
    networked = getattr(live.raw, "_pool", None) is not None
    return received(live.status_code, live.reason, live.headers.items(), live.content, networked)


def _built(response: Response) -> Any:
    from urllib3 import HTTPResponse

    return HTTPResponse(
        io.BytesIO(response.body),
        headers={name: ", ".join(values) for name, values in response.headers.items()},
        status=response.code,
        reason=response.reason,
        preload_content=False,
    )
