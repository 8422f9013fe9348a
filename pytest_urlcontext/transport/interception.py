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
from functools import cache, partial
from typing import Any, NamedTuple, Protocol

from pytest_urlcontext.providers.bodies import without_encoding_headers
from pytest_urlcontext.providers.compression import decoded
from pytest_urlcontext.providers.messages import Headers, Request, Response, headers_of
from pytest_urlcontext.transport.mocks import SuiteRecorder, mock_in_place, suite_recorder
from pytest_urlcontext.transport.routes import past_the_gateway

__tracebackhide__ = True

Method = Callable[..., Any]

PASSING_THROUGH = ContextVar("urlcontext_sending", default=False)
"""True while a request that we have dealt with passes through whatever lies beneath."""


class Patch(NamedTuple):
    """A method of an HTTP library's class, and the function that is to stand in its place."""

    owner: type
    name: str
    replacement: Method


class Received(NamedTuple):
    """A response that came from beneath our patches, and what is known of where it came from."""

    response: Response
    networked: bool
    """Whether the response shows that it came over a connection."""
    played: tuple[int, ...] = ()
    """The indexes that a suite's recorder played from its cassette meanwhile: more than one if requests overlap."""


class Handler(Protocol):
    """Whoever decides what becomes of the requests that the patches see. `recording.recorder.Recorder` is one."""

    @property
    def vcr_cassette(self) -> object:
        """The vcrpy cassette that the handler has taken over, and which is thus no recorder of the suite's own."""

    def looks_at(self, url: str) -> bool:
        """Say whether a request to `url` is worth reading, so that other requests' streams are left unread."""

    def claims(self, request: Request) -> bool:
        """Say whether the request is model traffic."""

    def respond(self, request: Request, send: Callable[[Request], Response]) -> Response | None:
        """Answer a request, or give None to leave it alone. `send` makes it, or a changed one, for real."""

    async def respond_async(self, request: Request, send: Callable[[Request], Awaitable[Response]]) -> Response | None:
        """Do as `respond` does, with a `send` that is awaited."""

    def observing(
        self, request: Request, recorder: SuiteRecorder
    ) -> AbstractContextManager[Callable[[Received], None]]:
        """Watch a request that `recorder` answers. The context gives a function, to be called with the response."""

    def why_unsendable(self, request: Request) -> str | None:
        """Say why a request must not reach the service, if it must not."""

    def note_unseen(self, way: str) -> None:
        """Note that a call went by a way that gives no evidence."""

    def refuse(self, *lines: str) -> BaseException:
        """Give the exception to raise for a request that cannot be answered. The lines say why."""


@dataclass
class _Detour:
    """A model request on its way from the client to the transport, through `way`."""

    handler: Handler
    way: str
    arrived: bool = False

    def refusal(self) -> BaseException:
        """Give the exception to raise if the request does not arrive at the transport."""
        return self.handler.refuse(
            f"A model request was taken by {self.way}, and never reached a transport that can be recorded.",
            "A mock's answer is no evidence, and a connection of its own cannot be replayed. Use url_context_stub to "
            "script answers; a custom transport must hand on to the library's own.",
        )


_DETOUR: ContextVar[_Detour | None] = ContextVar("urlcontext_detour", default=None)
_BARRED: ContextVar[Callable[[], BaseException] | None] = ContextVar("urlcontext_barred", default=None)
"""Gives the exception for a request that may be replayed, but that must open no connection."""
_CONNECTING_EVENTS = frozenset({"socket.connect", "socket.getaddrinfo", "http.client.send", "subprocess.Popen"})
# These connect outside Python, where the audit hook cannot stop them.
_NATIVE_LIBRARIES = ("curl", "reqwest", "primp", "impit")


class Interception:
    """One handler's hold on the HTTP libraries."""

    def __init__(self, handler: Handler) -> None:
        self.handler = handler
        self.active = True

    def looks_at(self, url: object) -> bool:
        """Say whether a request to `url` is to be read. One that we have dealt with already is not."""
        return self.active and not PASSING_THROUGH.get() and self.handler.looks_at(str(url))

    def suite_recorder(self) -> SuiteRecorder | None:
        """Give the suite's own recorder, if one is in use."""
        return suite_recorder(self.handler.vcr_cassette)

    def answer(self, request: Request, send: Callable[[Request | None], Received]) -> Response | None:
        """Have the handler answer a request at the transport. Give None if the handler leaves it alone.

        `send` makes a real request. It is given the request to make in place of the app's, or None for the app's own.
        """

        def send_for_real(outgoing: Request) -> Response:
            with sending():
                changed = None if outgoing is request else outgoing
                return self._unless_mocked(send(changed))

        _note_arrival()
        return self.handler.respond(past_the_gateway(request), send_for_real)

    async def answer_async(
        self, request: Request, send: Callable[[Request | None], Awaitable[Received]]
    ) -> Response | None:
        """Do as `answer` does, with a `send` that is awaited."""

        async def send_for_real(outgoing: Request) -> Response:
            with sending():
                changed = None if outgoing is request else outgoing
                return self._unless_mocked(await send(changed))

        _note_arrival()
        return await self.handler.respond_async(past_the_gateway(request), send_for_real)

    @contextmanager
    def observing(self, request: Request, recorder: SuiteRecorder) -> Iterator[Callable[[Received], None]]:
        """Let the suite's own recorder answer and store a request, of which the handler is only told.

        The context gives a function, to be called with the response.
        """
        if not self.handler.claims(request):
            with sending():
                yield lambda received: None
            return
        plays_before = recorder.plays

        def note_response(received: Received) -> None:
            played = recorder.plays - plays_before  # beneath requests, a played response looks networked
            if not (received.networked or played):
                raise self._mock_refusal(mock_in_place() or "a custom transport")
            tell_handler(received._replace(networked=received.networked and not played, played=tuple(played)))

        with self.handler.observing(request, recorder) as tell_handler, sending(), self._unless_unsendable(request):
            yield note_response

    @contextmanager
    def _unless_unsendable(self, request: Request) -> Iterator[None]:
        """Refuse any connection inside the context, if the handler would not have the request sent."""
        why = self.handler.why_unsendable(request)
        if why:
            _watch_connections()
        token = _BARRED.set(partial(self.handler.refuse, why) if why else None)
        try:
            yield
        finally:
            _BARRED.reset(token)

    @contextmanager
    def expecting_at_transport(self, request: Request, way: str) -> Iterator[None]:
        """Let a request go down to the transport through `way`, which may neither answer it nor send it by itself.

        `way` names what lies in between, such as a mock or a custom transport.
        """
        if not self.handler.claims(request):
            yield
            return
        detour = _Detour(self.handler, way)
        if any(name in way.lower() for name in _NATIVE_LIBRARIES):
            raise detour.refusal()
        _watch_connections()
        token = _DETOUR.set(detour)
        try:
            yield
        except Exception:
            if detour.arrived:
                raise
        finally:
            _DETOUR.reset(token)
            if detour.arrived:  # a fixture that is set up inside another has its patches above that one's
                _note_arrival()
        if not detour.arrived:
            raise detour.refusal()

    def _unless_mocked(self, received: Received) -> Response:
        """Give the response, or refuse it if a mock made it up."""
        if not received.networked:
            raise self._mock_refusal(mock_in_place() or "a mock")
        socket_mock = mock_in_place(sockets_only=True)
        if socket_mock:
            raise self._mock_refusal(socket_mock)
        return received.response

    def _mock_refusal(self, mock: str) -> BaseException:
        return self.handler.refuse(
            f"A model request was answered by {mock}, and a mock's answer is no evidence: "
            "nothing was stored or verified.",
            "Let the request pass through it, or use url_context_stub to script answers.",
        )


@contextmanager
def sending() -> Iterator[None]:
    """Have our patches pass on every request that is made inside the context."""
    token = PASSING_THROUGH.set(True)
    try:
        yield
    finally:
        PASSING_THROUGH.reset(token)


def _note_arrival() -> None:
    detour = _DETOUR.get()
    if detour:
        detour.arrived = True


@cache
def _watch_connections() -> None:
    """Add the audit hook that refuses a connection for a request which is barred, or has not reached the transport.

    An audit hook cannot be removed, so it is added only once a request has something in its way.
    """

    def audit(event: str, arguments: tuple[object, ...]) -> None:
        if event not in _CONNECTING_EVENTS:
            return
        refusal = _BARRED.get()
        if refusal:
            raise refusal()
        detour = _DETOUR.get()
        if detour and not detour.arrived and not PASSING_THROUGH.get():
            raise detour.refusal()

    sys.addaudithook(audit)


def as_received(
    code: int, reason: str | None, headers: Iterable[tuple[Any, Any]], body: bytes, networked: bool
) -> Received:
    """Build a `Received` from the parts of a library's response. `body` is decoded, if it is still compressed."""
    response = decoded(Response(code, reason or "", headers_of(headers), body))
    return Received(Response(code, reason or "", without_encoding_headers(response.headers), response.body), networked)


def header_items(headers: Headers) -> list[tuple[str, str]]:
    """Give the headers as pairs, with one for each value of a name."""
    return [(name, value) for name, values in headers.items() for value in values]


def headers_for(changed: Request) -> list[tuple[str, str]]:
    """Give the headers of a request whose body may have another length than the app's had."""
    about_length = ("content-length", "transfer-encoding")
    kept = [(name, value) for name, value in header_items(changed.headers) if name.lower() not in about_length]
    return [*kept, ("Content-Length", str(len(changed.body)))]


def as_bytes(body: str | bytes | bytearray | None) -> bytes:
    return body.encode() if isinstance(body, str) else bytes(body or b"")


def above_other_patches(owner: type, name: str, wrap: Callable[[Any, Method], Method]) -> Patch:
    """Give a patch that wraps a method wherever it is looked up, even if a recorder or a mock replaces it later.

    `wrap` is given the instance and its bound method, and gives the function to call in the method's place.
    """
    look_up = owner.__getattribute__

    def get_attribute(instance: Any, wanted: str) -> Any:
        found = look_up(instance, wanted)  # type: ignore[call-arg]
        return wrap(instance, found) if wanted == name else found

    return Patch(owner, "__getattribute__", get_attribute)
