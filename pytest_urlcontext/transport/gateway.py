"""A server on loopback that stands for the model APIs, so that another process's calls can be recorded and judged."""

from __future__ import annotations

import json
import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any
from urllib.parse import unquote, urlsplit

from pytest_urlcontext.providers.bodies import without_encoding_headers
from pytest_urlcontext.providers.endpoint import CLAUDE_TOKEN_PATH
from pytest_urlcontext.providers.messages import Request, Response, header, headers_of
from pytest_urlcontext.scrubbing.secrets import (
    CLAUDE_KEY_VARIABLES,
    GEMINI_KEY_VARIABLES,
    PLACEHOLDER,
    Secrets,
    lacking_keys,
)
from pytest_urlcontext.transport.interception import Interception, header_items, sending
from pytest_urlcontext.transport.patching import ACTIVE
from pytest_urlcontext.transport.requests import send_once
from pytest_urlcontext.transport.routes import BASE_URL_VARIABLES, OPEN_ROUTES, Routes

_ABOUT_THE_CONNECTION = ("connection", "keep-alive", "expect", "accept-encoding", "content-length", "transfer-encoding")
_UPLOAD_URL = "x-goog-upload-url"


class UrlContextGateway:
    """What the `url_context_gateway` fixture gives. Hand `env` to a server or a command that calls a model."""

    def __init__(self, url: str, is_replaying: Callable[[], bool]) -> None:
        self._is_replaying = is_replaying
        self.url = url
        """The gateway's address, which is the base URL for Gemini, Vertex AI and Claude alike."""

    @property
    def env(self) -> dict[str, str]:
        """The variables that point the SDKs at the gateway, with a placeholder for each key that a replay lacks."""
        keys = (*GEMINI_KEY_VARIABLES, *CLAUDE_KEY_VARIABLES)
        lacking = [name for name in keys if os.environ.get(name) == PLACEHOLDER]
        if self._is_replaying():  # a shared fixture, which may start a server, sees the true environment
            lacking += lacking_keys()
        return dict.fromkeys(BASE_URL_VARIABLES, self.url) | dict.fromkeys(lacking, PLACEHOLDER)


@contextmanager
def serving(is_replaying: Callable[[], bool]) -> Iterator[UrlContextGateway]:
    """Run a gateway for as long as the context lasts. `is_replaying` says whether the running test replays."""
    with _Server() as server:
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        OPEN_ROUTES.append(server.routes)
        try:
            yield UrlContextGateway(server.routes.url, is_replaying)
        finally:
            OPEN_ROUTES.remove(server.routes)
            server.shutdown()


class _Server(ThreadingHTTPServer):
    """Decides what becomes of each request that the gateway receives."""

    request_queue_size = 128

    def __init__(self) -> None:
        super().__init__(("127.0.0.1", 0), _Connection)
        at_the_start = {name: os.environ.get(name, "") for name in BASE_URL_VARIABLES}
        self.routes = Routes(f"http://127.0.0.1:{self.server_port}", at_the_start)

    def answer(self, request: Request) -> Response:
        """Give the response to a request, or an error in the APIs' form that says why there is none."""
        interception = next(reversed(ACTIVE), None)
        if interception is None:
            return _error(403, "no test of pytest-urlcontext is running, so nothing was sent")
        if not _may_be_forwarded(request, interception):
            path = Secrets().scrub(urlsplit(request.url).path)
            # The refusal fails the test, even if the other process ignores this response.
            interception.get_handler().refuse(
                f"url_context_gateway refused a request for {path}, which is no API that we record."
            )
            return _error(403, "that is no request to Gemini, Vertex AI or Claude, so it was not sent")
        try:
            response = _forward(self.routes.onward(request), interception)
        except Exception as error:  # noqa: BLE001 (the log has it as an outage)
            return _error(502, f"no whole response came: {type(error).__name__}")
        except BaseException as refusal:  # noqa: BLE001 (the test will fail with it)
            return _error(400, Secrets().scrub(str(refusal)))
        return self._with_uploads_led_here(request, response)

    def _with_uploads_led_here(self, request: Request, response: Response) -> Response:
        upload_url = header(response.headers, _UPLOAD_URL)
        if not upload_url:
            return response
        target = urlsplit(upload_url)._replace(scheme="", netloc="").geturl()
        here = self.routes.url + target.removeprefix(urlsplit(self.routes.base_for(request)).path)
        others = {name: values for name, values in response.headers.items() if name.lower() != _UPLOAD_URL}
        return replace(response, headers=others | {_UPLOAD_URL: [here]})


def _may_be_forwarded(request: Request, interception: Interception) -> bool:
    path = unquote(urlsplit(request.url).path)
    if ".." in path.split("/") or not interception.looks_at(request.url) or path.endswith("/chat/completions"):
        return False
    return path == CLAUDE_TOKEN_PATH or interception.endpoint_of(request) is not None


def _forward(request: Request, interception: Interception) -> Response:
    """Have a request answered as if this process had made it."""
    if interception.suite_recorder():
        return send_once(request)  # our patches and that recorder's see it on its way
    response = interception.answer(request, lambda changed: send_once(changed or request))
    if response is not None:
        return response
    with sending():  # a token exchange, which is never recorded
        return send_once(request)


def _error(code: int, reason: str) -> Response:
    error = {"code": code, "type": "url_context_gateway", "message": f"url_context_gateway: {reason}"}
    body = json.dumps({"type": "error", "error": error}).encode()
    return Response(code, "", {"content-type": ["application/json"]}, body)


class _Connection(BaseHTTPRequestHandler):
    """Reads one request from a connection, and writes its response."""

    protocol_version = "HTTP/1.1"
    server: _Server

    def __getattr__(self, name: str) -> Callable[[], None]:
        if name.startswith("do_"):  # the base class looks for a method under the name of the request's
            return self._respond
        raise AttributeError(name)

    def _respond(self) -> None:
        try:
            response = self.server.answer(self._request())
        except ValueError:
            response = _error(400, "the request is malformed")
        with suppress(ConnectionError):  # the client may have given up
            self.send_response_only(response.code)
            for name, value in header_items(without_encoding_headers(response.headers)):
                if name.lower() not in _ABOUT_THE_CONNECTION:
                    self.send_header(name, value)
            self.send_header("Content-Length", str(len(response.body)))
            self.send_header("Connection", "close")
            self.end_headers()
            self.wfile.write(response.body)

    def _request(self) -> Request:
        """Read the request. Raises ValueError if it is malformed, or is written as to a proxy."""
        body = b"".join(self._pieces_of_the_body())
        if not self.path.startswith("/"):
            raise ValueError(self.path)
        headers = [(name, value) for name, value in self.headers.items() if name.lower() not in _ABOUT_THE_CONNECTION]
        return Request(self.command, self.server.routes.url + self.path, headers_of(headers), body)

    def _pieces_of_the_body(self) -> Iterator[bytes]:
        if "chunked" not in self.headers.get("transfer-encoding", "").lower():
            yield self.rfile.read(max(int(self.headers.get("content-length", 0)), 0))
            return
        size = None
        while size != 0:
            size = int(self.rfile.readline().partition(b";")[0], 16)
            yield self.rfile.read(size)
            self.rfile.readline()

    def log_message(self, format: str, *args: Any) -> None:
        """Log nothing, since a request's line may hold a key."""
