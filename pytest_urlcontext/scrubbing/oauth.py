"""Recognising OAuth token exchanges, which are never recorded, and answering them with a placeholder."""

from __future__ import annotations

import json
import re
from urllib.parse import urlsplit

from pytest_urlcontext.providers.endpoint import CLAUDE_TOKEN_PATH
from pytest_urlcontext.providers.messages import Request, Response, header
from pytest_urlcontext.scrubbing.secrets import PLACEHOLDER

_TOKEN_PATH = re.compile(r"token/?$", re.IGNORECASE)
_GRANT = re.compile(rb"""(^|&)grant_type=|"grant_?[tT]ype"\s*:""")
# Google's own ways to get a token, which name no grant.
_GOOGLE_TOKEN_PATH = re.compile(r":generate(Access|Id)Token$|/computeMetadata/.*/token$")


def may_be_token_exchange(url: str) -> bool:
    """Say, from its URL alone, whether a request could be asking for a token."""
    return _TOKEN_PATH.search(url.partition("?")[0]) is not None


def is_token_exchange(request: Request) -> bool:
    """Say whether a request asks for a token, by its path and its body."""
    path = urlsplit(request.url).path
    return may_be_token_exchange(path) and bool(_GRANT.search(request.body) or _GOOGLE_TOKEN_PATH.search(path))


def is_for_a_model(request: Request) -> bool:
    """Say whether a token exchange is Claude's or Google's, by its address or by the client that it comes from."""
    parts = urlsplit(request.url)
    host = parts.hostname or ""
    if parts.path.endswith(CLAUDE_TOKEN_PATH):
        return host == "api.anthropic.com" or bool(header(request.headers, "anthropic-beta"))
    return host.endswith((".googleapis.com", ".google.com")) or bool(header(request.headers, "x-goog-api-client"))


def placeholder_token() -> Response:
    """Make a response that grants a placeholder token, in both OAuth's spelling and Google's.

    The token has expired already, so that credentials which outlive the test fetch a real token when they need one.
    """
    token = {
        "access_token": PLACEHOLDER,
        "token_type": "Bearer",
        "expires_in": 1,
        "accessToken": PLACEHOLDER,
        "expireTime": "2000-01-01T00:00:00Z",
    }
    return Response(200, "OK", {"content-type": ["application/json"]}, json.dumps(token).encode())
