"""Telling which requests are model API traffic, and which API and model each is for."""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple
from urllib.parse import parse_qsl, unquote, urlencode, urlsplit

from pytest_urlcontext.evidence.call import Api
from pytest_urlcontext.providers.json_values import string
from pytest_urlcontext.providers.messages import Request, Response, header
from pytest_urlcontext.providers.shapes import enables_url_context

_SDK = "google-genai-sdk"
CLAUDE_TOKEN_PATH = "/v1/oauth/token"
"""Where Claude's clients get a token. It is on the API's own host, and is never recorded."""
SDK_HEADER = {"x-goog-api-client": [_SDK]}

_GEMINI_PATH = re.compile(
    r".*/(?:models|tunedModels|endpoints)/(?P<model>.+):"
    r"(?P<verb>generateContent|streamGenerateContent|countTokens|computeTokens|embedContent|batchEmbedContents)"
)
_API_HOST = re.compile(
    r"generativelanguage\.googleapis\.com|([\w-]+-)?aiplatform(\.[\w-]+)*\.googleapis\.com|api\.anthropic\.com"
)
_RESOURCE_PATH = re.compile(
    r".*/v1\w*/(projects/[^/]+/locations/[^/]+/)?(publishers/[^/]+/)?"
    r"((files|cachedContents|interactions|models)(/[^/]+(/content)?)?|(fileSearchStores|batches|messages/batches)(/.+)?)"
)
_MODEL_CLIENT_HEADERS = ("anthropic-version", "x-goog-api-key", "x-goog-upload-command")
_UP_TO_RESOURCE = re.compile(r"^.*?/v\d\w*/(projects/[^/]+/locations/[^/]+/)?")

_PATHS_BY_API = {
    "an OpenAI-style API": re.compile(r"/(chat/completions|v1/completions|v1/responses|openai/responses)$"),
    "Vertex AI's :rawPredict": re.compile(r":(rawPredict|streamRawPredict)$"),
    "Bedrock": re.compile(r"/model/.+/(invoke|converse)(-with-response-stream|-stream)?$"),
    "a batch": re.compile(r":batchGenerateContent$|/messages/batches$"),
}


@dataclass(frozen=True)
class Endpoint:
    """What a model request is addressed to: an API, a model, and a verb such as `generateContent`.

    `api` is None for traffic that is recorded but is no call, such as counting tokens.
    """

    api: Api | None
    model: str | None
    verb: str


class _Address(NamedTuple):
    """What a request's URL tells, without its body."""

    path: str
    query: str
    on_api_host: bool
    endpoint: Endpoint | None
    """None unless the URL alone names the endpoint."""


@lru_cache(maxsize=256)
def _address(url: str) -> _Address:
    parts = urlsplit(url)
    path = unquote(parts.path)
    on_api_host = _API_HOST.fullmatch(parts.hostname or "") is not None
    return _Address(path, parts.query, on_api_host, _gemini_endpoint(path, parts.query))


def _gemini_endpoint(path: str, query: str) -> Endpoint | None:
    match = _GEMINI_PATH.fullmatch(path)
    if match is None:
        return None
    verb = match["verb"]
    api: Api | None = "generate_content" if verb in ("generateContent", "streamGenerateContent") else None
    if "alt=sse" in query:  # the same verb answers in another format without it
        verb += "?alt=sse"
    return Endpoint(api, match["model"], verb)


def may_be_model_traffic(url: str) -> bool:
    """Say, from its URL alone, whether a request could be model traffic.

    This first look needs no body, so that other requests' streams are left unread.
    """
    path, _, on_api_host, endpoint = _address(url)
    return bool(
        endpoint
        or on_api_host
        or path.endswith(("/interactions", "/v1/messages", "/v1/messages/count_tokens", "/chat/completions"))
        or _RESOURCE_PATH.fullmatch(path)
    )


def is_on_an_api_host(url: str) -> bool:
    return _address(url).on_api_host


def endpoint_of(request: Request) -> Endpoint | None:
    """Give the endpoint of a model request. None for other traffic, such as an app's own `/interactions` route."""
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
    if path.endswith(CLAUDE_TOKEN_PATH):
        return None
    if on_api_host or (_RESOURCE_PATH.fullmatch(path) and _is_from_a_model_client(request)):
        resource = _UP_TO_RESOURCE.sub("", path)
        parameters = sorted((name, value) for name, value in parse_qsl(query) if name != "key")
        return Endpoint(None, None, f"{resource}?{urlencode(parameters)}".rstrip("?"))
    return None


def _is_from_a_model_client(request: Request) -> bool:
    """Say whether a request has the headers of a model's client.

    Behind a gateway, nothing else tells a request for a model API's file from a request to any other service.
    """
    if any(header(request.headers, name) for name in _MODEL_CLIENT_HEADERS):
        return True
    return _SDK in header(request.headers, "x-goog-api-client")


def endpoint_by_shape(request: Request, response: Response) -> Endpoint | None:
    """Work out a call's endpoint from the two bodies, for an exchange whose URI another recorder's hook has hidden."""
    if request.method.upper() != "POST" or not isinstance(request.json, dict):
        return None
    body = request.json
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
    """Say whether the name `given` means the model that a request named on the wire.

    The SDK takes `models/x` or a resource name for what the path calls `x`.
    """
    return on_the_wire in (given, given.rpartition("/")[2])


def unsupported_api(url: str) -> str | None:
    """Name the unsupported API that `url` belongs to, in words for a message. None for any other URL."""
    path = url.partition("?")[0]
    for name, pattern in _PATHS_BY_API.items():
        if pattern.search(path):
            return name
    return None
