"""The patches for the requests library."""

from __future__ import annotations

import io
import os
import ssl
from functools import lru_cache
from types import ModuleType
from typing import Any

from pytest_urlcontext.providers.messages import Request, Response, headers_of
from pytest_urlcontext.transport.interception import (
    Interception,
    Method,
    Patch,
    above_other_patches,
    as_bytes,
    as_response,
    headers_for,
)
from pytest_urlcontext.transport.mocks import mock_in_place

__tracebackhide__ = True

_LONGEST_SILENCE = 900


def patches(requests: ModuleType, interception: Interception) -> list[Patch]:
    """Give the patches for the transport, which is `HTTPAdapter.send`, and for the client, which is `Session.send`."""
    standard_adapter = requests.adapters.HTTPAdapter
    real_send = standard_adapter.send

    def adapter_send(adapter: Any, request: Any, *args: Any, **kwargs: Any) -> Any:
        def send(changed: Request | None) -> Response:
            with real_send(adapter, _to_send(request, changed), *args, **kwargs) as live:
                _leave_compressed(live.raw)
                return _received(live)

        if interception.looks_at(request.url):
            response = interception.answer(_our_request(request), send)
            if response:
                return adapter.build_response(request, _urllib3_response(response))
        return real_send(adapter, request, *args, **kwargs)

    def wrap_session_send(session: Any, session_send: Method) -> Method:
        def send(request: Any, **kwargs: Any) -> Any:
            if not interception.looks_at(request.url):
                return session_send(request, **kwargs)
            recorder = interception.suite_recorder()
            if recorder:
                with interception.observing(_our_request(request), recorder) as note_response:
                    response = session_send(request, **kwargs)
                    note_response(_received(response))
                return response
            adapter_class = type(session.get_adapter(request.url))
            mock = mock_in_place()
            if adapter_class.send is adapter_send and not mock:
                return session_send(request, **kwargs)
            way = mock or f"the adapter {adapter_class.__module__}.{adapter_class.__qualname__}"
            with interception.expecting_at_transport(_our_request(request), way):
                return session_send(request, **kwargs)

        return send

    return [
        Patch(standard_adapter, "send", adapter_send),
        above_other_patches(requests.Session, "send", wrap_session_send),
    ]


def send_once(request: Request) -> Response:
    """Make a request just as it is: with no redirect, and no credential but its own."""
    import requests

    prepared = requests.Request(request.method, request.url, dict(headers_for(request)), data=request.body).prepare()
    with trusting_session() as session:
        settings = session.merge_environment_settings(request.url, {}, stream=True, verify=None, cert=None)
        with session.send(prepared, allow_redirects=False, timeout=_LONGEST_SILENCE, **settings) as live:
            return _received(live)


def _our_request(request: Any) -> Request:
    if not isinstance(request.body, str | bytes | None):  # a file or a generator can be read only once
        request.body = b"".join(map(as_bytes, request.body))
    return Request(request.method, request.url, headers_of(request.headers.items()), as_bytes(request.body))


def _to_send(request: Any, changed: Request | None) -> Any:
    """Give the app's request, or a copy of it with the URL, body and headers of `changed`."""
    if changed is None:
        return request
    prepared = request.copy()
    prepared.url = changed.url
    prepared.body = changed.body
    prepared.prepare_headers(dict(headers_for(changed)))
    return prepared


def _leave_compressed(raw: Any) -> None:
    """Keep urllib3 from decoding the body.

    It would decode with no limit on the size, and quietly not at all where it lacks the codec.
    """
    if "content-encoding" in getattr(raw, "headers", ()):
        del raw.headers["content-encoding"]


def _received(live: Any) -> Response:
    networked = getattr(live.raw, "_pool", None) is not None
    return as_response(live.status_code, live.reason, live.headers.items(), live.content, networked)


def _urllib3_response(response: Response) -> Any:
    from urllib3 import HTTPResponse

    return HTTPResponse(
        io.BytesIO(response.body),
        headers={name: ", ".join(values) for name, values in response.headers.items()},
        status=response.code,
        reason=response.reason,
        preload_content=False,
    )


def trusted_certificates() -> ssl.SSLContext | None:
    """Give the certificates that SSL_CERT_FILE and SSL_CERT_DIR name, both of which Google's SDK trusts."""
    file, folder = os.environ.get("SSL_CERT_FILE"), os.environ.get("SSL_CERT_DIR")
    if not (file or folder):
        return None
    import certifi

    return ssl.create_default_context(cafile=file or certifi.where(), capath=folder or None)


def trusting_session() -> Any:
    """Give a session of requests that trusts those certificates too. By itself, requests reads neither variable."""
    import requests

    class Adapter(requests.adapters.HTTPAdapter):
        def init_poolmanager(self, *args: Any, **kwargs: Any) -> None:
            super().init_poolmanager(*args, ssl_context=context, **kwargs)

        def proxy_manager_for(self, proxy: str, **kwargs: Any) -> Any:
            return super().proxy_manager_for(proxy, ssl_context=context, **kwargs)

    session = requests.Session()
    context = _cached_certificates(os.environ.get("SSL_CERT_FILE"), os.environ.get("SSL_CERT_DIR"))
    if context:
        session.mount("https://", Adapter())
    return session


@lru_cache(maxsize=1)
def _cached_certificates(*variables: str | None) -> ssl.SSLContext | None:
    return trusted_certificates()
