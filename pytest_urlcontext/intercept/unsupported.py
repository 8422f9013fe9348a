"""Patches for the libraries whose traffic we do not read. That traffic is noted, so that a failure can name it."""

from __future__ import annotations

from types import ModuleType
from typing import Any

from pytest_urlcontext.intercept.interception import Interception, Patch

__tracebackhide__ = True


def websockets(uri: ModuleType, interception: Interception) -> list[Patch]:
    """Give the patch that notes a WebSocket. Every client, plain or awaitable, begins by building a `WebSocketURI`."""
    real = uri.WebSocketURI.__init__

    def init(*args: Any, **kwargs: Any) -> None:
        if interception.active:
            interception.handler.note_unseen("a WebSocket")
        real(*args, **kwargs)

    return [Patch(uri.WebSocketURI, "__init__", init)]


def botocore(httpsession: ModuleType, interception: Interception) -> list[Patch]:
    """Give the patch that shows the handler each URL that botocore requests."""
    real = httpsession.URLLib3Session.send

    def send(session: Any, request: Any) -> Any:
        interception.looks_at(request.url)  # in looking, the handler notes a model API that it cannot read
        return real(session, request)

    return [Patch(httpsession.URLLib3Session, "send", send)]
