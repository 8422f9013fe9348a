"""Putting the patches of each HTTP library in place, and taking them away.

vcrpy's patches cannot serve here. They also take over in-process transports, buffer the streams of other
traffic, never see a time-out, have no place to wait or retry, and are rebuilt for every test.
"""

from __future__ import annotations

import importlib
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from types import ModuleType
from typing import Any

from pytest_urlcontext.providers.endpoint import unsupported_api
from pytest_urlcontext.scrubbing import oauth
from pytest_urlcontext.transport import aiohttp, httpx, requests
from pytest_urlcontext.transport.credentials import keep_credentials_out
from pytest_urlcontext.transport.interception import PASSING_THROUGH, Interception, Patch

__tracebackhide__ = True

Patcher = Callable[[ModuleType, Interception], list[Patch]]

ACTIVE: list[Interception] = []
"""The interceptions whose patches are in place, with the innermost last."""


@contextmanager
def intercepting(interception: Interception) -> Iterator[None]:
    """Hand the requests of the HTTP libraries to `interception`, for as long as the context lasts.

    The patches are on classes, so they reach the clients that exist already, in every thread.
    """
    imported = [(sys.modules[name], patcher) for name, patcher in _IF_IMPORTED.items() if name in sys.modules]
    patches = []
    for library, patcher in _installed() + imported:
        patches += patcher(library, interception)
    originals = [vars(patch.owner).get(patch.name) for patch in patches]
    for patch, original in zip(patches, originals, strict=True):
        vars(patch.replacement)["beneath_urlcontext"] = original
        setattr(patch.owner, patch.name, patch.replacement)
    interception.active = True
    ACTIVE.append(interception)
    try:
        yield
    finally:
        ACTIVE.remove(interception)
        interception.active = False
        for patch, original in zip(patches, originals, strict=True):
            _undo(patch, original)


def _undo(patch: Patch, original: object) -> None:
    """Put back the method that a patch replaced. `original` is None if the class only inherited the method."""
    if vars(patch.owner).get(patch.name) is not patch.replacement:
        return  # whoever has patched over us will put us back, and by then we only pass requests on
    if original is None:
        delattr(patch.owner, patch.name)
    else:
        setattr(patch.owner, patch.name, original)


@cache
def _installed() -> list[tuple[ModuleType, Patcher]]:
    """Import each of the libraries that is installed, and give it with its patcher."""
    found = []
    for name, patcher in _LIBRARIES.items():
        with suppress(ImportError):
            found.append((importlib.import_module(name), patcher))
    return found


def _note_websockets(uri: ModuleType, interception: Interception) -> list[Patch]:
    """Give the patch that notes a WebSocket. Every client, plain or awaitable, begins by building a `WebSocketURI`."""
    real = uri.WebSocketURI.__init__

    def init(*args: Any, **kwargs: Any) -> None:
        if interception.active:
            interception.note_unseen("a WebSocket")
        real(*args, **kwargs)

    return [Patch(uri.WebSocketURI, "__init__", init)]


def _note_botocore(httpsession: ModuleType, interception: Interception) -> list[Patch]:
    """Give the patch that notes a model API among the URLs that botocore requests."""
    real = httpsession.URLLib3Session.send

    def send(session: Any, request: Any) -> Any:
        interception.looks_at(request.url)
        return real(session, request)

    return [Patch(httpsession.URLLib3Session, "send", send)]


def _guard_http_client(client: ModuleType, interception: Interception) -> list[Patch]:
    """Give the patch that sees what urllib, or urllib3 by itself, is about to send. vcrpy answers above it."""
    connection_class = getattr(client.HTTPConnection, "_baseclass", client.HTTPConnection)  # beneath vcrpy's
    real = connection_class.putrequest

    def putrequest(connection: Any, method: str, target: str, *args: Any, **kwargs: Any) -> Any:
        if interception.active and not PASSING_THROUGH.get():
            url = _url_of(connection, target)
            recorder = interception.suite_recorder()
            if recorder:
                keep_credentials_out(recorder)
            elif not oauth.may_be_token_exchange(url):
                interception.note_unrecorded(url, unsupported_api(url) or "urllib")
        return real(connection, method, target, *args, **kwargs)

    return [Patch(connection_class, "putrequest", putrequest)]


def _url_of(connection: Any, target: str) -> str:
    if "://" in target.partition("?")[0]:  # as to a proxy
        return target
    host, port = connection._tunnel_host or connection.host, connection._tunnel_port or connection.port
    scheme = "https" if connection.default_port == 443 else "http"
    return f"{scheme}://{host}{'' if port == connection.default_port else f':{port}'}{target}"


_LIBRARIES: dict[str, Patcher] = {
    "httpx2": httpx.patches,
    "httpx": httpx.patches,
    "requests": requests.patches,
    "aiohttp": aiohttp.patches,
    "http.client": _guard_http_client,
    "websockets.uri": _note_websockets,
}
_IF_IMPORTED: dict[str, Patcher] = {"botocore.httpsession": _note_botocore}
