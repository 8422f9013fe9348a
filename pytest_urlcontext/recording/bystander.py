"""Keeping a replay offline outside any one test."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from pytest_urlcontext.scrubbing import oauth
from pytest_urlcontext.wire.endpoint import endpoint_of
from pytest_urlcontext.wire.exchange import Request, Response

__tracebackhide__ = True


@dataclass
class Bystander:
    """Keeps a replay offline while a fixture that several tests share is set up."""

    refuse: Callable[[], BaseException]

    def respond(self, request: Request, send: object) -> Response | None:
        if endpoint_of(request):
            raise self.refuse()
        return oauth.placeholder_token() if oauth.is_googles(request) and oauth.is_token_exchange(request) else None

    async def respond_async(self, request: Request, send: object) -> Response | None:
        return self.respond(request, send)
