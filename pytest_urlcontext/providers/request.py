"""A request to a model API, parsed once: what it says, what it matches on, and which model it names."""

from __future__ import annotations

import hashlib
import json
import re
from dataclasses import dataclass, field
from functools import cache, cached_property, lru_cache
from importlib import import_module
from typing import Any, NamedTuple, Protocol, cast
from urllib.parse import quote, urlsplit

from pytest_urlcontext.evidence.call import Api
from pytest_urlcontext.evidence.models import short_name
from pytest_urlcontext.providers.conversation import Conversation, loosely_read
from pytest_urlcontext.providers.endpoint import Endpoint
from pytest_urlcontext.providers.json_values import json_text, listed, objects, same_json, string
from pytest_urlcontext.providers.messages import Request, header
from pytest_urlcontext.providers.shapes import Answer

_BOUNDARY = re.compile(r'^multipart/.*boundary="?([^";]+)', re.IGNORECASE)
_PROJECT_AND_LOCATION = re.compile(r"^projects/[^/]+/locations/[^/]+/")
# The keys below these fields are the user's own, so their spelling counts.
_USER_DATA = frozenset(
    {"args", "response", "labels", "default", "example", "partMetadata"}
    | {"responseJsonSchema", "parametersJsonSchema"}
)
# The keys directly below these fields are the user's own, and each holds a schema in the API's terms.
_USER_NAMED = frozenset({"properties", "defs", "$defs"})

_PATH_WITH_A_MODEL = re.compile(r"(?P<before>.*)/(?P<kind>models|tunedModels|endpoints)/.+(?P<verb>(?::|%3[Aa])\w+)")


WEB_FETCH = {
    "type": "web_fetch_20260309",
    "name": "web_fetch",
    "citations": {"enabled": True},
    "use_cache": False,
    "allowed_callers": ["direct"],
}
"""The tool that `url_context` gives Claude: it fetches a fresh copy, and never from code, which would hide the fetch."""
# Users' cassettes have both, and the two match.
_WEB_FETCH_AS_FIRST_STORED = {"type": "web_fetch_20250910", "name": "web_fetch", "citations": {"enabled": True}}


class Reader(Protocol):
    """The module that reads one API. It has that API's name."""

    def read_request(self, body: dict[str, Any], /) -> Conversation: ...

    def read_response(
        self, events: list[dict[str, Any]], streamed: bool, request_body: dict[str, Any], /
    ) -> Answer: ...


@cache
def reader_of(api: Api) -> Reader:
    """Give an API's reader, which is loaded when it is first needed."""
    return cast(Reader, import_module(f"{__package__}.{api}"))


class Key(NamedTuple):
    """What a request matches on."""

    method: str
    model: str | None
    verb: str
    digest: str


@dataclass(frozen=True)
class ModelRequest:
    """An HTTP request to a model API, with what it says (`conversation`) and what it matches on (`key`)."""

    http: Request
    endpoint: Endpoint
    given_urls: tuple[str, ...] | None = None
    """The URLs that `fetch` was given, where the prompt alone does not tell."""
    in_place_of: str | None = None
    """The model that the test asked for, where --urlcontext-try has put another in the request."""
    is_loose: bool = False
    """Whether the app sent a body that is not strict JSON. A stored one may only have been left so by a hook."""
    unscrubbed: Request | None = field(default=None, repr=False, compare=False)
    """The app's request after the suite's hooks, and before our scrubbing."""
    concealed: ModelRequest | None = field(default=None, repr=False, compare=False)
    """The request as it is stored, where a hook of the suite takes out something that a verdict needs."""
    storable: bool = True
    """Whether the suite's hooks let the request into a cassette."""
    clean_of: object = field(default=None, repr=False, compare=False)
    """The secrets that were known when the request was scrubbed."""

    @property
    def stored(self) -> ModelRequest:
        """The request as it is matched and stored."""
        return self.concealed or self

    @property
    def is_call(self) -> bool:
        """Whether the model is asked to answer. Counting tokens or uploading a file is model traffic, but no call."""
        return self.endpoint.api is not None

    @property
    def makes_a_cache(self) -> bool:
        return self.endpoint.verb == "cachedContents" and self.http.method.upper() == "POST"

    @property
    def body(self) -> dict[str, Any]:
        """The body's JSON object. Empty if the body is anything else."""
        return self.http.json if isinstance(self.http.json, dict) else {}

    @cached_property
    def canonical(self) -> Any:
        """The body in the one spelling by which requests are compared."""
        return canonical_body(self.http, self.endpoint)

    @cached_property
    def key(self) -> Key:
        return Key(self.http.method.upper(), self.endpoint.model, self.endpoint.verb, digest_of(self.canonical))

    def digest(self) -> str:
        return self.key.digest

    def is_the_same_as(self, other: ModelRequest) -> bool:
        """Say whether two requests have the same method, endpoint and JSON body.

        This is stricter than comparing their keys, and much quicker.
        """
        same_head = (self.http.method, self.endpoint) == (other.http.method, other.endpoint)
        return same_head and bool(self.body) and same_json(self.body, other.body)

    @cached_property
    def conversation(self) -> Conversation:
        if self.is_loose:
            return loosely_read(self.http.body.decode(errors="replace"))
        # A cache is made with a body in generateContent's form.
        return reader_of(self.endpoint.api or "generate_content").read_request(self.body)

    @property
    def urls(self) -> tuple[str, ...]:
        """The requested URLs, as far as the request alone shows them."""
        if self.given_urls is not None:
            return self.given_urls
        return self.conversation.urls if self.is_call and self.conversation.tool_enabled else ()

    @property
    def streamed(self) -> bool:
        return self.endpoint.verb.startswith("stream") or bool(self.body.get("stream"))


def canonical_body(request: Request, endpoint: Endpoint) -> Any:
    """Give a request's body in one spelling, and without the model. A body that is not JSON is given as a hash."""
    if request.json is None:
        return hashlib.sha256(_without_boundary(request)).hexdigest()
    if not isinstance(request.json, dict):
        return request.json
    body = _canonical(request.json, respell_keys=endpoint.api in ("generate_content", None))
    if endpoint.model:
        body.pop("model", None)
    if endpoint.api == "claude" and WEB_FETCH in listed(body.get("tools")):
        body["tools"] = [_WEB_FETCH_AS_FIRST_STORED if each == WEB_FETCH else each for each in listed(body["tools"])]
    # SDK versions differ in whether they send these two fields when the fields say nothing.
    return {key: value for key, value in body.items() if value or key not in ("generationConfig", "stream")}


def _without_boundary(request: Request) -> bytes:
    """Give a request's body without any multipart boundary, which is new each time."""
    boundary = _BOUNDARY.search(header(request.headers, "content-type"))
    if boundary is None:
        return request.body
    return request.body.replace(b"--" + boundary[1].encode(), b"--")


def digest_of(value: Any) -> str:
    """Give a short hash of a JSON value, whatever the order of its keys."""
    return hashlib.sha256(json_text(value, sort_keys=True).encode()).hexdigest()[:24]


def _canonical(value: Any, respell_keys: bool) -> Any:
    """Give `value` with no cloud project in its resource names, and with its whole numbers as integers.

    With `respell_keys`, the API's own field names are also put into camel case.
    """
    if isinstance(value, str):
        return _PROJECT_AND_LOCATION.sub("", value) if value.startswith("projects/") else value
    if isinstance(value, list):
        return [_canonical(item, respell_keys) for item in value]
    if isinstance(value, float) and value.is_integer():
        return int(value)
    if not isinstance(value, dict):
        return value
    result = {}
    for key, item in value.items():
        name = _camel_case(key) if respell_keys else key
        if respell_keys and name in _USER_NAMED and isinstance(item, dict):
            result[name] = {own_name: _canonical(schema, respell_keys=True) for own_name, schema in item.items()}
        else:
            result[name] = _canonical(item, respell_keys and name not in _USER_DATA)
    return result


@lru_cache(maxsize=1024)
def _camel_case(name: str) -> str:
    return re.sub(r"(?<=[a-z0-9])_([a-z])", lambda match: match[1].upper(), name)


def model_of(request: ModelRequest) -> str | None:
    """Give the model that a request is for. None if there is none, as for an upload or a managed agent."""
    in_body = string(request.body, "model")
    if request.makes_a_cache:
        return None if in_body is None else short_name(in_body)
    if request.endpoint.api == "interactions" and in_body is None:
        return None
    return request.endpoint.model


def for_model(request: Request, model: str) -> Request:
    """Give the same request for another model, named in the path, the body or both."""
    parts = urlsplit(request.url)
    url = parts._replace(path=_path_with_model(parts.path, model)).geturl()
    in_body = string(request.json, "model")
    if in_body is None:
        return request.with_head(url, request.headers)
    # A gateway's provider and a cloud project stay, unless the new name brings its own.
    prefix = "" if "/" in model else in_body.removesuffix(short_name(in_body))
    body = json.dumps(request.json | {"model": prefix + model}).encode()
    return Request(request.method, url, request.headers, body)


def _path_with_model(path: str, model: str) -> str:
    found = _PATH_WITH_A_MODEL.fullmatch(path)
    if found is None:
        return path
    kind = "publishers/google/models" if found["kind"] == "endpoints" else "models"
    return f"{found['before']}/{kind}/{quote(short_name(model), safe='@')}{found['verb']}"


def tool_names(body: dict[str, Any]) -> set[str]:
    """Give the names of a request's tools and functions, in any API's form."""
    names = set()
    for tool in objects(body.get("tools")):
        own_name = string(tool, "name") or string(tool.get("function"), "name") or string(tool, "type")
        if own_name:
            names.add(own_name)
            continue
        for kind, setting in tool.items():
            if _camel_case(kind) == "functionDeclarations":
                names.update(str(each.get("name")) for each in objects(setting))
            elif setting is not None:
                names.add(_camel_case(kind))
    return names
