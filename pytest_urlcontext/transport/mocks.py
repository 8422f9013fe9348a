"""Finding out who else has patched the HTTP libraries: a recorder of the suite's own, or a mock."""

from __future__ import annotations

import http.client
import sys
from collections import Counter
from typing import Any, NamedTuple

_SOCKET_MOCKS = ("mocket", "httpretty")
_HTTP_MOCKS = ("respx", "responses", "requests_mock", "pytest_httpx", "aioresponses", "pook", "unittest", "mock")
_PATCHED_BY_MOCKS = (
    *((name, "ConnectionPool", "handle_request") for name in ("httpcore", "httpcore2")),
    *((name, "HTTPTransport", "handle_request") for name in ("httpx", "httpx2")),
    *((name, "Client", "_transport_for_url") for name in ("httpx", "httpx2")),
    ("requests.adapters", "HTTPAdapter", "send"),
    ("requests", "Session", "get_adapter"),
    ("aiohttp", "ClientSession", "_request"),
)


class SuiteRecorder(NamedTuple):
    """A recorder that the suite uses without us, such as vcrpy or cassetter, and its current cassette."""

    name: str
    cassette: Any

    @property
    def plays(self) -> Counter[int]:
        """How often each of its cassette's requests has been answered so far."""
        return Counter(getattr(self.cassette, "play_counts", ()))

    @property
    def path(self) -> str | None:
        path = getattr(self.cassette, "path", None) or getattr(self.cassette, "_path", None)
        return str(path) if path else None


def suite_recorder(our_cassette: object) -> SuiteRecorder | None:
    """Give the suite's own recorder, if one is in use. vcrpy does not count while it holds `our_cassette`."""
    # vcrpy replaces this class with one that is bound to its innermost cassette.
    cassette = getattr(http.client.HTTPConnection, "cassette", None)
    if cassette is not None and cassette is not our_cassette:
        return SuiteRecorder("vcr.use_cassette", cassette)
    get_current_cassette = getattr(sys.modules.get("cassetter._state"), "get_current_cassette", None)
    if get_current_cassette is None:
        return None
    cassette = get_current_cassette()
    return None if cassette is None else SuiteRecorder("cassetter", cassette)


def mock_in_place(sockets_only: bool = False) -> str | None:
    """Give the name of a mocking library that is active. With `sockets_only`, it must be one that replaces sockets."""
    socket = sys.modules["socket"]
    authors = {author_of(socket.socket), author_of(socket.create_connection)}
    mocks: tuple[str, ...] = _SOCKET_MOCKS
    if not sockets_only:
        authors |= _authors_of_http_methods()
        mocks += _HTTP_MOCKS
    for name in mocks:
        if name in authors:
            return "unittest.mock" if name == "unittest" else name
    return None


def _authors_of_http_methods() -> set[str]:
    """Give the packages whose code stands where mocks patch the HTTP libraries, or lies beneath our patch there."""
    authors = set()
    for module_name, class_name, method_name in _PATCHED_BY_MOCKS:
        owner = getattr(sys.modules.get(module_name), class_name, None)
        method = getattr(owner, method_name, None)
        while method is not None:
            authors.add(author_of(method))
            # Only a real function is asked, since a mock object makes up any attribute.
            method = getattr(method, "beneath_urlcontext", None) if hasattr(method, "__code__") else None
    return authors


def author_of(patch: object) -> str:
    """Give the package that a function or class comes from, whatever `functools.wraps` has made it say."""
    module_name = getattr(patch, "__globals__", {}).get("__name__") or getattr(patch, "__module__", None)
    return str(module_name or type(patch).__module__).partition(".")[0]
