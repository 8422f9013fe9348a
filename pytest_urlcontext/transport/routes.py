"""Where a request that is addressed to `url_context_gateway` would have gone without it."""

from __future__ import annotations

import os
import re
from dataclasses import dataclass, replace
from urllib.parse import urlsplit

from pytest_urlcontext.providers.endpoint import CLAUDE_TOKEN_PATH, is_on_an_api_host
from pytest_urlcontext.providers.messages import Request, header

GEMINI, VERTEX, CLAUDE = BASE_URL_VARIABLES = ("GOOGLE_GEMINI_BASE_URL", "GOOGLE_VERTEX_BASE_URL", "ANTHROPIC_BASE_URL")
_GEMINI_API = "https://generativelanguage.googleapis.com"

_VERTEX_PATH = re.compile(r"/projects/[^/]+/locations/(?P<location>[a-z0-9-]+)/|/publishers/")
_API_PATH = re.compile(r"/v\d+((alpha|beta)\d*)?/")
_MULTI_REGIONS = ("us", "eu")


@dataclass(frozen=True)
class Routes:
    """A gateway's address, and the base URLs that the environment had before anything could point at it."""

    url: str
    at_the_start: dict[str, str]

    def base_for(self, request: Request) -> str:
        """Give the base URL of the service that a request is for. Nothing in the request can name another host."""
        path = request.url.removeprefix(self.url).partition("?")[0]
        vertex = _VERTEX_PATH.search(path)
        if header(request.headers, "anthropic-version") or path.startswith(("/v1/messages", CLAUDE_TOKEN_PATH)):
            return self._configured(CLAUDE) or "https://api.anthropic.com"
        if vertex:
            return self._configured(VERTEX) or _vertex_base(vertex["location"])
        return self._configured(GEMINI) or _GEMINI_API

    def onward(self, request: Request) -> Request:
        """Give a request to the gateway as it would have been made to the service."""
        url = self.base_for(request) + request.url.removeprefix(self.url)
        headers = {name: values for name, values in request.headers.items() if name.lower() != "host"}
        return replace(request, url=url, headers=headers)

    def _configured(self, variable: str) -> str:
        base = os.environ.get(variable, "").rstrip("/")
        return self.at_the_start.get(variable, "").rstrip("/") if base == self.url else base


OPEN_ROUTES: list[Routes] = []
"""Those of the gateways that this process serves at present."""


def past_the_gateway(request: Request) -> Request:
    """Send this process's own request to its gateway straight on, or it would be recorded on both sides."""
    for routes in OPEN_ROUTES:
        if request.url.startswith(f"{routes.url}/"):
            return routes.onward(request)
    return request


def _vertex_base(location: str | None) -> str:
    if location in (None, "global"):
        return "https://aiplatform.googleapis.com"
    if location in _MULTI_REGIONS:
        return f"https://aiplatform.{location}.rep.googleapis.com"
    return f"https://{location}-aiplatform.googleapis.com"


def is_a_models_address(url: str) -> bool:
    """Say whether a URL is on a service's own host, or is an API's path under a base URL that a variable names."""
    if is_on_an_api_host(url):
        return True
    bases = filter(None, (os.environ.get(name, "").rstrip("/") for name in BASE_URL_VARIABLES))
    return any(url.startswith(f"{base}/") and _API_PATH.search(urlsplit(url).path) for base in bases)
