"""Posting the request of `fetch` to the Gemini Developer API, without loading Google's SDK.

Loading the SDK would nearly double the start-up time of `urlcontext check`, which never reads what the SDK returns.
Only the plainest set-up is served here. Whatever takes a choice is left to the SDK.
"""

from __future__ import annotations

import json
import os
import re
from collections.abc import Mapping, Sequence
from importlib import import_module
from importlib.metadata import version

from pytest_urlcontext.client import prompts
from pytest_urlcontext.evidence.models import is_claude
from pytest_urlcontext.intercept.routes import GEMINI, GEMINI_API
from pytest_urlcontext.recording.own_call import making_own_call
from pytest_urlcontext.scrubbing.secrets import GEMINI_KEY_VARIABLES

HTTP_LIBRARY = "httpx2"
"""The one that google-genai 3 uses, and so installs."""
# The variables that start so choose Vertex AI, an API version, an HTTP library or a client certificate.
_SDK_SETTINGS = ("GOOGLE_GENAI_", "GOOGLE_API_USE_")
_PLAIN_MODEL_NAME = re.compile(r"\w+([.-]\w+)*", re.ASCII)
_PLAIN_BASE_URL = re.compile(r"https?://[\w.:/-]+", re.ASCII)


def can_ask_directly(models: Sequence[str]) -> bool:
    """Say whether the installed SDK would send each model the very request that `DirectClient` does."""
    if any(is_claude(model) or not _PLAIN_MODEL_NAME.fullmatch(model) for model in models):
        return False
    if any(name.startswith(_SDK_SETTINGS) for name in os.environ):
        return False
    if len(_keys()) != 1 or not _PLAIN_BASE_URL.fullmatch(_base_url()):
        return False
    return version("google-genai").startswith("3.")


def _base_url() -> str:
    return (os.environ.get(GEMINI) or GEMINI_API).removesuffix("/")


def _keys() -> list[str]:
    return [os.environ[name] for name in GEMINI_KEY_VARIABLES if os.environ.get(name)]


class DirectClient:
    """Sends the request of `url_context.fetch`, from any number of threads. See `can_ask_directly` for when it may."""

    def __init__(self, timeout: float, headers: Mapping[str, str]) -> None:
        self._headers = {
            "Connection": "close",  # a connection that the service closes as it is reused would count as an outage
            "Content-Type": "application/json",
            "User-Agent": f"pytest-urlcontext/{version('pytest-urlcontext')}",
            "x-goog-api-key": _keys()[0].strip(),
            **headers,
        }
        self._http = import_module(HTTP_LIBRARY).Client(timeout=timeout, follow_redirects=True)

    def fetch(self, model: str, urls: Sequence[str]) -> None:
        """Ask `model` to read the URLs, and follow any continuations. The recorder's log has what came of it."""
        prompt = prompts.for_fetch(urls)
        address = f"{_base_url()}/v1/models/{model}:generateContent"
        body: dict[str, object] = {
            "contents": [{"parts": [{"text": prompt.text}], "role": "user"}],
            "tools": [{"urlContext": {}}],
            "generationConfig": {},
        }
        with making_own_call(prompt.urls, in_place_of=None) as own_call:
            while True:
                self._http.post(address, content=json.dumps(body), headers=self._headers)
                hop = own_call.entries[-1].hop
                if hop is None or hop.error or not hop.answer.continuation:
                    return
                body["continuationToken"] = _padded(hop.answer.continuation)

    def close(self) -> None:
        self._http.close()


def _padded(token: str) -> str:
    """Give a token back the padding with which the SDK sends it, so that a test replays the request."""
    return token + "=" * (-len(token) % 4)
