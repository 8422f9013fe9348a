"""What the patches of every HTTP library have in common.

Each library is patched twice. Its *transport* is where a request would reach the network, and where we answer it.
Its *client* is above anything that a test can put in between: there we see a recorder of the suite's own, a mock
or a custom transport take the request, which the transport patch alone would never learn.
"""

from __future__ import annotations

import math
import sys
from collections.abc import Awaitable, Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, NamedTuple, Protocol
from urllib.parse import urljoin, urlsplit

from pytest_urlcontext.providers.bodies import without_encoding_headers
from pytest_urlcontext.providers.compression import decoded
from pytest_urlcontext.providers.endpoint import Endpoint, endpoint_of, may_be_model_traffic, unsupported_api
from pytest_urlcontext.providers.messages import Headers, Request, Response, header, headers_of
from pytest_urlcontext.scrubbing import oauth
from pytest_urlcontext.scrubbing.secrets import CLAUDE_KEY_VARIABLES, GEMINI_KEY_VARIABLES, PLACEHOLDER
from pytest_urlcontext.transport.credentials import keep_credentials_out
from pytest_urlcontext.transport.mocks import SuiteRecorder, mock_in_place, suite_recorder
from pytest_urlcontext.transport.routes import is_a_models_address, past_the_gateway

__tracebackhide__ = True

Method = Callable[..., Any]

PASSING_THROUGH = ContextVar("urlcontext_sending", default=False)
"""True while a request that we have dealt with passes through whatever lies beneath."""


class Patch(NamedTuple):
    """A method of an HTTP library's class, and the function that is to stand in its place."""

    owner: type
    name: str
    replacement: Method


class Handler(Protocol):
    """Whoever answers the model requests that the patches see. `recording.recording.Recording` is one."""

    def handle(self, request: Request, endpoint: Endpoint, send: Callable[[Request], Response]) -> Response:
        """Answer a request. `send` makes it, or a changed one, for real."""

    async def handle_async(
        self, request: Request, endpoint: Endpoint, send: Callable[[Request], Awaitable[Response]]
    ) -> Response:
        """Do as `handle` does, with a `send` that is awaited."""

    def observe(
        self, request: Request, endpoint: Endpoint, recorder: SuiteRecorder
    ) -> AbstractContextManager[Callable[[Response, tuple[int, ...]], None]]:
        """Watch a request that `recorder` answers.

        The context gives a function, to be called with the response and the indexes that `recorder` played meanwhile.
        """

    @property
    def offline(self) -> bool:
        """Whether no request is to reach the service."""

    def placeholder_token(self) -> Response | None:
        """Answer an OAuth token exchange, or give None if a real token is needed."""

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
    """Tells model traffic from other requests, and hands it to a handler.

    `get_handler` is called for model traffic only, so a fixture that calls no model never opens a cassette.
    `vcr_cassette` is the vcrpy cassette that we have taken over, which is thus no recorder of the suite's own.
    """

    def __init__(
        self, get_handler: Callable[[], Handler], vcr_cassette: object = None, timeout: float = math.inf
    ) -> None:
        self.get_handler = get_handler
        self.timeout = timeout
        """The seconds that a whole response through httpx may take. Its own time-out is only for each piece."""
        self.active = False
        """Whether the patches are in place."""
        self.unseen: list[str] = []
        """The ways by which a model was called that give no evidence."""
        self._vcr_cassette = vcr_cassette
        self._redirects: set[str] = set()
        """The paths at which an upload or a download continues. What the app sends there is model traffic too."""

    def looks_at(self, url: object) -> bool:
        """Say whether a request to `url` is worth reading, so that other requests' streams are left unread."""
        if not self.active or PASSING_THROUGH.get():
            return False
        address = str(url)
        api = unsupported_api(address)
        if api:
            self.note_unseen(api)
        return (
            may_be_model_traffic(address)
            or oauth.may_be_token_exchange(address)
            or self._is_a_redirect(address)
            or is_a_models_address(address)
        )

    def note_unrecorded(self, url: str, way: str) -> None:
        """Take note of a request that is about to be sent, and that no recorder answers. In a replay, refuse it."""
        if not is_a_models_address(url):
            return
        detour = _DETOUR.get()
        if detour and not detour.arrived:
            raise detour.refusal()
        self.note_unseen(way)
        handler = self.get_handler()
        if handler.offline:
            raise handler.refuse(
                f"A replay sends nothing to a model's address, and a request by way of {way} cannot be recorded.",
                f"It was for {urlsplit(url).path}. Call a supported API through the SDK, httpx, requests or aiohttp.",
                "Or mock the request, or have @pytest.mark.vcr record it.",
            )

    def note_unseen(self, way: str) -> None:
        """Note, once, a way of calling a model that gives no evidence."""
        if way not in self.unseen:
            self.unseen.append(way)

    def endpoint_of(self, request: Request) -> Endpoint | None:
        """Give the endpoint of model traffic, and None for any other request."""
        endpoint = endpoint_of(request)
        if endpoint is None:
            return Endpoint(None, None, urlsplit(request.url).path) if self._is_a_redirect(request.url) else None
        if endpoint.api == "litellm":  # by its URL alone, it looked like any other chat completion
            mistaken_for = unsupported_api(request.url)
            self.unseen[:] = [way for way in self.unseen if way != mistaken_for]
        return endpoint

    def suite_recorder(self) -> SuiteRecorder | None:
        """Give the suite's own recorder, if one is in use."""
        return suite_recorder(self._vcr_cassette)

    def answer(self, request: Request, send: Callable[[Request | None], Response]) -> Response | None:
        """Answer a request at the transport, or give None if it is to be left alone.

        `send` makes a real request. It is given the request to make in place of the app's, or None for the app's own.
        """

        def send_for_real(outgoing: Request) -> Response:
            with sending():
                return self._unless_mocked(send(None if outgoing is request else outgoing))

        _note_arrival()
        onward = past_the_gateway(request)
        endpoint = self.endpoint_of(onward)
        if endpoint is None:
            return self._answer_to_other_traffic(onward)
        return self._noting_redirect(onward, self.get_handler().handle(onward, endpoint, send_for_real))

    async def answer_async(
        self, request: Request, send: Callable[[Request | None], Awaitable[Response]]
    ) -> Response | None:
        """Do as `answer` does, with a `send` that is awaited."""

        async def send_for_real(outgoing: Request) -> Response:
            with sending():
                return self._unless_mocked(await send(None if outgoing is request else outgoing))

        _note_arrival()
        onward = past_the_gateway(request)
        endpoint = self.endpoint_of(onward)
        if endpoint is None:
            return self._answer_to_other_traffic(onward)
        return self._noting_redirect(onward, await self.get_handler().handle_async(onward, endpoint, send_for_real))

    @contextmanager
    def observing(self, request: Request, recorder: SuiteRecorder) -> Iterator[Callable[[Response], None]]:
        """Let the suite's own recorder answer and store a request, of which the handler is only told.

        The context gives a function, to be called with the response. A request that has a placeholder for its key may
        be replayed, but opens no connection.
        """
        keep_credentials_out(recorder)
        endpoint = self.endpoint_of(request)
        if endpoint is None:
            with sending():
                yield lambda response: None
            return
        handler = self.get_handler()
        plays_before = recorder.plays

        def note_response(response: Response) -> None:
            played = recorder.plays - plays_before  # beneath requests, a played response looks networked
            if not (response.networked or played):
                raise self._mock_refusal(mock_in_place() or "a custom transport")
            tell_handler(response, tuple(played))

        why = why_keyless(request)
        if why:
            _watch_connections()
        token = _BARRED.set(partial(handler.refuse, why) if why else None)
        try:
            with handler.observe(request, endpoint, recorder) as tell_handler, sending():
                yield note_response
        finally:
            _BARRED.reset(token)

    @contextmanager
    def expecting_at_transport(self, request: Request, way: str) -> Iterator[None]:
        """Let a request go down to the transport through `way`, which may neither answer it nor send it by itself.

        `way` names what lies in between, such as a mock or a custom transport.
        """
        if self.endpoint_of(request) is None:
            yield
            return
        detour = _Detour(self.get_handler(), way)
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

    def _answer_to_other_traffic(self, request: Request) -> Response | None:
        """Answer a token exchange that a replay does not need. Other traffic is left to vcrpy, or to the network."""
        has_vcrpy = self._vcr_cassette is not None
        if oauth.is_token_exchange(request):
            return self.get_handler().placeholder_token() if has_vcrpy or oauth.is_for_a_model(request) else None
        if not has_vcrpy:
            self.note_unrecorded(request.url, unsupported_api(request.url) or "an API that we do not read")
        return None

    def _is_a_redirect(self, url: str) -> bool:
        return bool(self._redirects) and urlsplit(url).path in self._redirects

    def _noting_redirect(self, request: Request, response: Response) -> Response:
        location = header(response.headers, "location" if 300 <= response.code < 400 else "x-goog-upload-url")
        if location:
            self._redirects.add(urlsplit(urljoin(request.url, location)).path)
        return response

    def _unless_mocked(self, response: Response) -> Response:
        """Give the response, or refuse it if a mock made it up."""
        mock = mock_in_place(sockets_only=True) if response.networked else mock_in_place() or "a mock"
        if mock:
            raise self._mock_refusal(mock)
        return response

    def _mock_refusal(self, mock: str) -> BaseException:
        return self.get_handler().refuse(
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


def why_keyless(request: Request) -> str | None:
    """Say which variable to set before a request can go live, if it has a placeholder for its key."""
    if PLACEHOLDER not in f"{request.url} {request.headers}":
        return None
    if header(request.headers, "anthropic-version"):
        return f"A live call needs a key: set {CLAUDE_KEY_VARIABLES[0]} before pytest starts."
    return (
        f"A live call needs a key: set {GEMINI_KEY_VARIABLES[0]} before pytest starts "
        "(for Vertex AI, GOOGLE_CLOUD_PROJECT and default credentials)."
    )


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


def as_response(
    code: int, reason: str | None, headers: Iterable[tuple[Any, Any]], body: bytes, networked: bool
) -> Response:
    """Build a `Response` from the parts of a library's own. `body` is decoded, if it is still compressed."""
    response = decoded(Response(code, reason or "", headers_of(headers), body))
    return Response(code, reason or "", without_encoding_headers(response.headers), response.body, networked=networked)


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
