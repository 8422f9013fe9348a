"""OAuth token exchanges, which are never recorded."""

from __future__ import annotations

import json
import re
from urllib.parse import urlsplit

from pytest_urlcontext.scrubbing.secrets import PLACEHOLDER
from pytest_urlcontext.wire.http.messages import Request, Response, header

_TOKEN_PATH = re.compile(r"token/?$", re.IGNORECASE)
_GRANT = re.compile(rb"""(^|&)grant_type=|"grant_?[tT]ype"\s*:""")
_GOOGLE_ONLY = re.compile(r":generate(Access|Id)Token$|/computeMetadata/.*/token$")


def may_be_token_exchange(url: str) -> bool:
    return _TOKEN_PATH.search(url.partition("?")[0]) is not None


def is_token_exchange(request: Request) -> bool:
    path = urlsplit(request.url).path
    return may_be_token_exchange(path) and bool(_GRANT.search(request.body) or _GOOGLE_ONLY.search(path))


def is_googles(request: Request) -> bool:
    host = urlsplit(request.url).hostname or ""
    return host.endswith((".googleapis.com", ".google.com")) or bool(header(request.headers, "x-goog-api-client"))


def placeholder_token() -> Response:
    """Expired already, so that credentials which outlive the test fetch a real one when they need it."""
    token = {"access_token": PLACEHOLDER, "token_type": "Bearer", "expires_in": 1}
    token |= {"accessToken": PLACEHOLDER, "expireTime": "2000-01-01T00:00:00Z"}
    return Response(200, "OK", {"content-type": ["application/json"]}, json.dumps(token).encode())
