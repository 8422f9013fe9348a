"""Whoever else has patched the HTTP libraries: a recorder of the suite's own, or a mock."""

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
    name: str
    cassette: Any

    @property
    def plays(self) -> Counter[int]:
        """How often each of its cassette's requests has been answered so far."""
        return Counter(getattr(self.cassette, "play_counts", ()))


def suite_recorder(ours: object) -> SuiteRecorder | None:
    """The one that is in use now, unless its cassette is `ours`."""
    # vcrpy replaces this class with one that is bound to its innermost cassette.
    cassette = getattr(http.client.HTTPConnection, "cassette", None)
    if cassette is not None and cassette is not ours:
        return SuiteRecorder("vcr.use_cassette", cassette)
    current = getattr(sys.modules.get("cassetter._state"), "get_current_cassette", None)
    cassette = current and current()
    return None if cassette is None else SuiteRecorder("cassetter", cassette)


def mock_in_place(sockets_only: bool = False) -> str | None:
    """The name of a mocking library that is active."""
    socket = sys.modules["socket"]
    authors = {author_of(socket.socket), author_of(socket.create_connection)}
    for module, owner, name in () if sockets_only else _PATCHED_BY_MOCKS:
        method = getattr(getattr(sys.modules.get(module), owner, None), name, None)
        while method is not None:
            authors.add(author_of(method))
            method = getattr(method, "beneath_urlcontext", None) if hasattr(method, "__code__") else None
    known = _SOCKET_MOCKS if sockets_only else (*_SOCKET_MOCKS, *_HTTP_MOCKS)
    return next((name.replace("unittest", "unittest.mock") for name in known if name in authors), None)


def author_of(patch: object) -> str:
    """The package whose code it is, whatever `functools.wraps` has made it say."""
    home = getattr(patch, "__globals__", {}).get("__name__") or getattr(patch, "__module__", None)
    return str(home or type(patch).__module__).partition(".")[0]
