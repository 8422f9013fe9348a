"""Libraries that carry only traffic which we do not read. It is noted, so that a failure can name it."""

from __future__ import annotations

from types import ModuleType
from typing import Any

from pytest_urlcontext.intercept.interception import Interception, Patch

__tracebackhide__ = True


def websockets(uri: ModuleType, interception: Interception) -> list[Patch]:
    """Its clients, plain and awaitable, all begin by building one of these."""
    real = uri.WebSocketURI.__init__

    def init(*args: Any, **kwargs: Any) -> None:
        if interception.active:
            interception.handler.note_unseen("a WebSocket")
        real(*args, **kwargs)

    return [Patch(uri.WebSocketURI, "__init__", init)]


def botocore(httpsession: ModuleType, interception: Interception) -> list[Patch]:
    real = httpsession.URLLib3Session.send

    def send(session: Any, request: Any) -> Any:
        interception.looks_at(request.url)
        return real(session, request)

    return [Patch(httpsession.URLLib3Session, "send", send)]
