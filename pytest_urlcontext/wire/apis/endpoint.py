"""Which requests are model API traffic."""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple
from urllib.parse import parse_qsl, unquote, urlencode, urlsplit

from pytest_urlcontext.evidence.call import Api
from pytest_urlcontext.wire.apis.shapes import enables_url_context
from pytest_urlcontext.wire.http.json_values import string
from pytest_urlcontext.wire.http.messages import Request, Response, header

_SDK = "google-genai-sdk"
SDK_HEADER = {"x-goog-api-client": [_SDK]}

_GEMINI = re.compile(
    r".*/(?:models|tunedModels|endpoints)/(?P<model>.+):"
    r"(?P<verb>generateContent|streamGenerateContent|countTokens|computeTokens|embedContent|batchEmbedContents)"
)
_API_HOST = re.compile(
    r"generativelanguage\.googleapis\.com|([\w-]+-)?aiplatform(\.[\w-]+)*\.googleapis\.com|api\.anthropic\.com"
)
_RESOURCE = re.compile(
    r".*/v1\w*/(projects/[^/]+/locations/[^/]+/)?(publishers/[^/]+/)?"
    r"((files|cachedContents|interactions|models)(/[^/]+(/content)?)?|(fileSearchStores|batches|messages/batches)(/.+)?)"
)
_OF_A_MODEL_CLIENT = ("anthropic-version", "x-goog-api-key", "x-goog-upload-command")
_UP_TO_RESOURCE = re.compile(r"^.*?/v\d\w*/(projects/[^/]+/locations/[^/]+/)?")


@dataclass(frozen=True)
class Endpoint:
    """`api` is None for traffic that is recorded but is no call, such as counting tokens."""

    api: Api | None
    model: str | None
    verb: str


class _Address(NamedTuple):
    path: str
    query: str
    on_api_host: bool
    endpoint: Endpoint | None
    """Where the URL alone tells."""


@lru_cache(maxsize=256)
def _address(url: str) -> _Address:
    parts = urlsplit(url)
    path, endpoint = unquote(parts.path), None
    if match := _GEMINI.fullmatch(path):
        # The same verb answers in another format without `alt=sse`.
        verb = match["verb"] + ("?alt=sse" if "alt=sse" in parts.query else "")
        endpoint = Endpoint("generate_content" if "enerateContent" in verb else None, match["model"], verb)
    return _Address(path, parts.query, _API_HOST.fullmatch(parts.hostname or "") is not None, endpoint)


def may_be_model_traffic(url: str) -> bool:
    """A first look that needs no body, so that other requests' streams are left unread."""
    path, _, on_api_host, endpoint = _address(url)
    return bool(
        endpoint
        or on_api_host
        or path.endswith(("/interactions", "/v1/messages", "/v1/messages/count_tokens", "/chat/completions"))
        or _RESOURCE.fullmatch(path)
    )


def endpoint_of(request: Request) -> Endpoint | None:
    """None for other traffic, such as an app's own `/interactions` route."""
    path, query, on_api_host, endpoint = _address(request.url)
    if endpoint:
        return endpoint
    body = request.json if isinstance(request.json, dict) else {}
    model = body.get("model") or body.get("agent")
    if isinstance(model, str):
        if path.endswith("/interactions") and body.keys() & {"input", "continuation_token"}:
            return Endpoint("interactions", model.rpartition("models/")[2], "interactions")
        if path.endswith("/v1/messages") and "messages" in body:
            return Endpoint("claude", model, "messages")
        if path.endswith("/chat/completions") and enables_url_context(body):
            return Endpoint("litellm", model, "chat/completions")
        if path.endswith("/v1/messages/count_tokens"):
            return Endpoint(None, model, "messages/count_tokens")
    if on_api_host or (_RESOURCE.fullmatch(path) and _is_from_a_model_client(request)):
        query = urlencode(sorted(pair for pair in parse_qsl(query) if pair[0] != "key"))
        return Endpoint(None, None, f"{_UP_TO_RESOURCE.sub('', path)}?{query}".rstrip("?"))
    return None


def _is_from_a_model_client(request: Request) -> bool:
    """Behind a gateway, only its headers tell a request for a file from any other service's."""
    named = any(header(request.headers, name) for name in _OF_A_MODEL_CLIENT)
    return named or _SDK in header(request.headers, "x-goog-api-client")


def endpoint_by_shape(request: Request, response: Response) -> Endpoint | None:
    """For an exchange whose URI another recorder's hook has hidden."""
    if request.method.upper() != "POST" or not isinstance(body := request.json, dict):
        return None
    model = string(body, "model")
    if "contents" in body and b'"usageMetadata"' in response.body:
        streamed = response.body.lstrip().startswith(b"data:")
        return Endpoint("generate_content", None, "streamGenerateContent?alt=sse" if streamed else "generateContent")
    if model and "messages" in body and b'"stop_reason"' in response.body and b'"input_tokens"' in response.body:
        return Endpoint("claude", model, "messages")
    if model and "input" in body and b'"total_input_tokens"' in response.body:
        return Endpoint("interactions", model, "interactions")
    return None


def names_model(given: str, on_the_wire: str | None) -> bool:
    """The SDK takes `models/x` or a resource name for what the path calls `x`."""
    return on_the_wire in (given, given.rpartition("/")[2])
