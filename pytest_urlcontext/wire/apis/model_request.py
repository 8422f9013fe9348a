"""A request to a model API, parsed once for all the layers that need it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, cached_property
from importlib import import_module
from typing import Any, NamedTuple, Protocol, cast

from pytest_urlcontext.evidence.call import Api
from pytest_urlcontext.wire.apis.canonical import canonical_body, digest_of
from pytest_urlcontext.wire.apis.conversation import Conversation, loosely_read
from pytest_urlcontext.wire.apis.endpoint import Endpoint
from pytest_urlcontext.wire.apis.shapes import Answer
from pytest_urlcontext.wire.http.json_values import same_json
from pytest_urlcontext.wire.http.messages import Request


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
