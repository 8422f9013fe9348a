"""What the patches of every HTTP library have in common.

Each library is patched twice. Its *transport* is where a request would reach the network, and where we answer it.
Its *client* is above anything that a test can put in between: there we see a recorder of the suite's own, a mock
or a custom transport take the request, which the transport patch alone would never learn.
"""

from __future__ import annotations

import sys
from collections.abc import Awaitable, Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple, Protocol

from pytest_urlcontext.intercept.neighbours import SuiteRecorder, mock_in_place, suite_recorder
from pytest_urlcontext.wire.http.bodies import for_decoded_body
from pytest_urlcontext.wire.http.compression import decoded
from pytest_urlcontext.wire.http.messages import Headers, Request, Response, headers_of

__tracebackhide__ = True

Method = Callable[..., Any]

SENDING = ContextVar("urlcontext_sending", default=False)
"""True while a request that we have dealt with passes through whatever lies beneath."""


class Patch(NamedTuple):
    owner: type
    name: str
    replacement: Method


class Received(NamedTuple):
    """`networked` is whether the response shows that it came over a connection."""

    response: Response
    networked: bool
    played: tuple[int, ...] = ()
    """The places that a suite's recorder played from its cassette meanwhile: more than one if requests overlap."""


class Handler(Protocol):
    @property
    def vcr_cassette(self) -> object:
        """The one that it has taken over, and which is thus no recorder of the suite's own."""

    def looks_at(self, url: str) -> bool:
        """A first look, so that other requests' streams are left unread."""

    def claims(self, request: Request) -> bool:
        """Whether it is model traffic."""

    def respond(self, request: Request, send: Callable[[Request], Response]) -> Response | None:
        """Answer a request, or give None to leave it alone. `send` makes it, or a changed one, for real."""

    async def respond_async(
        self, request: Request, send: Callable[[Request], Awaitable[Response]]
    ) -> Response | None: ...

    def observing(
        self, request: Request, recorder: SuiteRecorder
    ) -> AbstractContextManager[Callable[[Received], None]]:
        """A context for a request that `recorder` answers. It gives a function, to be called with the answer."""

    def note_unseen(self, way: str) -> None:
        """A call went by a way that gives no evidence."""

    def refuse(self, *lines: str) -> BaseException: ...


@dataclass
class _Descent:
    """A model request on its way from the client to the transport, through `way`."""

    handler: Handler
    way: str
    arrived: bool = False

    def refusal(self) -> BaseException:
        return self.handler.refuse(
            f"A model request was taken by {self.way}, and never reached a transport that can be recorded.",
            "A mock's answer is no evidence, and a connection of its own cannot be replayed. Use url_context_stub to "
            "script answers; a custom transport must hand on to the library's own.",
        )


_DESCENT: ContextVar[_Descent | None] = ContextVar("urlcontext_descent", default=None)
_REACHING_OUT = frozenset({"socket.connect", "socket.getaddrinfo", "http.client.send", "subprocess.Popen"})
# These connect outside Python, where the audit hook cannot stop them.
_NATIVE = ("curl", "reqwest", "primp", "impit")


class Interception:
    """One handler's hold on the HTTP libraries."""

    def __init__(self, handler: Handler) -> None:
        self.handler = handler
        self.active = True

    def looks_at(self, url: object) -> bool:
        return self.active and not SENDING.get() and self.handler.looks_at(str(url))

    def suite_recorder(self) -> SuiteRecorder | None:
        return suite_recorder(self.handler.vcr_cassette)

    def answer(self, request: Request, send: Callable[[Request | None], Received]) -> Response | None:
        """Have the handler answer. `send` is given the request to make in place of the app's, or None for the app's."""

        def really(outgoing: Request) -> Response:
            with sending():
                return self._evidence(send(None if outgoing is request else outgoing))

        _arrive()
        return self.handler.respond(request, really)

    async def answer_async(
        self, request: Request, send: Callable[[Request | None], Awaitable[Received]]
    ) -> Response | None:
        async def really(outgoing: Request) -> Response:
            with sending():
                return self._evidence(await send(None if outgoing is request else outgoing))

        _arrive()
        return await self.handler.respond_async(request, really)

    @contextmanager
    def observing(self, request: Request, recorder: SuiteRecorder) -> Iterator[Callable[[Received], None]]:
        """The recorder answers and writes, and the handler is only told."""

        def seen(received: Received) -> None:
            played = recorder.plays - plays  # beneath requests, a played response looks networked
            if not (received.networked or played):
                raise self._mocked(mock_in_place() or "a custom transport")
            tell(received._replace(networked=received.networked and not played, played=tuple(played)))

        if not self.handler.claims(request):
            with sending():
                yield lambda received: None
            return
        plays = recorder.plays
        with self.handler.observing(request, recorder) as tell, sending():
            yield seen

    @contextmanager
    def descending(self, request: Request, way: str) -> Iterator[None]:
        """Let a request go through `way`, which may neither answer it nor send it by itself."""
        if not self.handler.claims(request):
            yield
            return
        descent = _Descent(self.handler, way)
        if any(name in way.lower() for name in _NATIVE):
            raise descent.refusal()
        _watch_connections()
        token = _DESCENT.set(descent)
        try:
            yield
        except Exception:
            if descent.arrived:
                raise
        finally:
            _DESCENT.reset(token)
        if not descent.arrived:
            raise descent.refusal()

    def _evidence(self, received: Received) -> Response:
        if not received.networked:
            raise self._mocked(mock_in_place() or "a mock")
        if mock := mock_in_place(sockets_only=True):
            raise self._mocked(mock)
        return received.response

    def _mocked(self, mock: str) -> BaseException:
        return self.handler.refuse(
            f"A model request was answered by {mock}, and a mock's answer is no evidence: nothing was stored or verified.",
            "Let the request pass through it, or use url_context_stub to script answers.",
        )


@contextmanager
def sending() -> Iterator[None]:
    token = SENDING.set(True)
    try:
        yield
    finally:
        SENDING.reset(token)


def _arrive() -> None:
    if descent := _DESCENT.get():
        descent.arrived = True


@cache
def _watch_connections() -> None:
    """An audit hook cannot be removed, so it is added only once a request has something in its way."""

    def audit(event: str, arguments: tuple[object, ...]) -> None:
        if event in _REACHING_OUT and (descent := _DESCENT.get()) and not (descent.arrived or SENDING.get()):
            raise descent.refusal()

    sys.addaudithook(audit)


def received(
    code: int, reason: str | None, headers: Iterable[tuple[Any, Any]], body: bytes, networked: bool
) -> Received:
    """`body` may still be compressed."""
    response = decoded(Response(code, reason or "", headers_of(headers), body))
    return Received(Response(code, reason or "", for_decoded_body(response.headers), response.body), networked)


def items_of(headers: Headers) -> list[tuple[str, str]]:
    return [(name, value) for name, values in headers.items() for value in values]


def headers_for(changed: Request) -> list[tuple[str, str]]:
    """Give the headers of a request whose body may have another length than the app's had."""
    kept = [
        item for item in items_of(changed.headers) if item[0].lower() not in ("content-length", "transfer-encoding")
    ]
    return [*kept, ("Content-Length", str(len(changed.body)))]


def as_bytes(body: str | bytes | bytearray | None) -> bytes:
    return body.encode() if isinstance(body, str) else bytes(body or b"")


def above_other_patches(owner: type, name: str, wrap: Callable[[Any, Method], Method]) -> Patch:
    """Wrap a method wherever it is looked up, even if a recorder or a mock replaces it later."""
    look_up = owner.__getattribute__

    def get_attribute(instance: Any, wanted: str) -> Any:
        found = look_up(instance, wanted)  # type: ignore[call-arg]
        return wrap(instance, found) if wanted == name else found

    return Patch(owner, "__getattribute__", get_attribute)
