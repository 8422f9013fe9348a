"""Sharing an SDK client among the tests that would build the same client, since building takes about 100 ms."""

from __future__ import annotations

import os
import threading
from collections import deque
from collections.abc import Mapping
from importlib import import_module
from typing import Any

from google import genai
from google.genai import types

from pytest_urlcontext.client.claude import build_client as build_claude_client
from pytest_urlcontext.client.credentials import VERTEX_VARIABLES, has_gemini_key, uses_vertex
from pytest_urlcontext.client.gemini import sdk_version, too_old
from pytest_urlcontext.real_disk import real_disk
from pytest_urlcontext.scrubbing.secrets import CLAUDE_KEY_VARIABLES, GEMINI_KEY_VARIABLES, PLACEHOLDER
from pytest_urlcontext.transport.requests import trusted_certificates

__tracebackhide__ = True

# What the SDKs read when they build a client.
_SDK_VARIABLES = (
    *GEMINI_KEY_VARIABLES,
    *VERTEX_VARIABLES,
    "GOOGLE_CLOUD_PROJECT",
    "GOOGLE_CLOUD_LOCATION",
    "GOOGLE_GEMINI_BASE_URL",
    "GOOGLE_VERTEX_BASE_URL",
    "GOOGLE_GENAI_API_VERSION",
    "GOOGLE_GENAI_HTTP_CLIENT",
    *CLAUDE_KEY_VARIABLES,
    "ANTHROPIC_BASE_URL",
)
_TRANSPORT_OPTIONS = ("client_args", "async_client_args", "httpx_client", "httpx_async_client", "aiohttp_client")
# The recording retries, and the Interactions client would repeat each of its tries. SDK 2 takes `attempts` for
# the number of retries, so it is also given a code to retry on that never comes.
_NO_RETRIES = {"attempts": 1, "http_status_codes": [418]}


class ClientPool:
    """The newest SDK clients of a run. Tests with the same options and environment get the same client."""

    def __init__(self) -> None:
        self._recent: deque[tuple[object, Any]] = deque(maxlen=8)
        self._lock = threading.Lock()

    def get(self, options: Mapping[str, Any], offline: bool, claude: bool) -> Any:
        """Give a `genai.Client`, or for `claude` an `anthropic.Anthropic`, which takes only the options' time-out."""
        # A live client is shared only with live tests: proxies and certificates do not matter offline.
        environment = list(map(os.environ.get, _SDK_VARIABLES)) if offline else _live_environment()
        key = (claude, _snapshot(options), environment)
        with self._lock, real_disk():  # a client loads modules and certificates
            for known_key, client in self._recent:
                if known_key == key and not _is_closed(client):
                    return client
            client = (
                build_claude_client(_http_options(options).timeout, offline)
                if claude
                else _build_gemini_client(options)
            )
            self._recent.append((key, client))
            return client

    def close(self) -> None:
        for _, client in self._recent:
            client.close()


def _live_environment() -> dict[str, str]:
    return {name: value for name, value in os.environ.items() if name != "PYTEST_CURRENT_TEST"}


def _http_options(options: Mapping[str, Any]) -> types.HttpOptions:
    given = options.get("http_options") or {}
    return types.HttpOptions(**given) if isinstance(given, Mapping) else given


def _build_gemini_client(given: Mapping[str, Any]) -> genai.Client:
    if sdk_version() < (1, 56):
        raise too_old("url_context", "1.56")
    options = dict(given)
    http = _http_options(options)
    vertex = options.get("vertexai") or options.get("enterprise") or uses_vertex()
    changes: dict[str, Any] = {
        "retry_options": http.retry_options or types.HttpRetryOptions.model_validate(_NO_RETRIES),
        # An idle connection would outlive the event loop of the test that opened it.
        "headers": {"Connection": "close", **(http.headers or {})},
    }
    if not any(getattr(http, name, None) for name in _TRANSPORT_OPTIONS):
        # The SDK prefers aiohttp, whose session is tied to one event loop, and which it warns about.
        httpx = import_module("httpx" if sdk_version() < (3, 0) else "httpx2")
        tls = trusted_certificates() or httpx.create_ssl_context()
        changes["httpx_async_client"] = httpx.AsyncClient(follow_redirects=True, timeout=None, verify=tls)
        if not vertex:  # the SDK would load the same certificates twice more. For Vertex AI it may add the user's own
            changes |= {"client_args": {"verify": tls}, "async_client_args": {"ssl": tls}}
    options["http_options"] = http.model_copy(update=changes)
    if not (vertex or options.get("api_key") or has_gemini_key()):
        # What is recorded still replays; a request that must go live is refused, with the variable's name.
        options["api_key"] = PLACEHOLDER
    return genai.Client(**options)


def _snapshot(value: Any) -> Any:
    """Copy client options into plain dicts, which keep their values if a test changes the options later."""
    if isinstance(value, types.HttpOptions):
        value = dict(value)
    if isinstance(value, Mapping):
        return {key: _snapshot(item) for key, item in value.items()}
    return value


def _is_closed(client: Any) -> bool:
    """Say whether a test has closed the client that it was handed. Google's SDK has no public way to tell."""
    if not isinstance(client, genai.Client):
        return bool(client.is_closed())
    for name in ("_httpx_client", "_async_httpx_client"):
        http_client = getattr(client._api_client, name, None)
        if getattr(http_client, "is_closed", False):
            return True
    return False
