"""What the readers share: lenient models of JSON, and what a reader returns."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from pydantic import AliasChoices, BaseModel, ConfigDict, Field
from pydantic.alias_generators import to_camel

from pytest_urlcontext.evidence.call import Retrieval, Usage
from pytest_urlcontext.evidence.status import Status, status_named
from pytest_urlcontext.wire.http.json_values import listed, objects

_URL_CONTEXT = ("urlContext", "url_context")


class Shape(BaseModel):
    """Takes camel or snake case, and ignores unknown fields. It is given JSON `without_nulls`."""

    model_config = ConfigDict(
        alias_generator=to_camel, populate_by_name=True, coerce_numbers_to_str=True, defer_build=True
    )


class ToolArguments(Shape):
    urls: tuple[str, ...] = ()
    queries: tuple[str, ...] = ()


class UrlEntry(Shape):
    url: str = Field("", validation_alias=AliasChoices("retrievedUrl", "retrieved_url", "url"))
    status: str = Field("", validation_alias=AliasChoices("urlRetrievalStatus", "url_retrieval_status", "status"))

    def retrieval(self, otherwise: Status = Status.UNSPECIFIED) -> Retrieval:
        return Retrieval(url=self.url or None, status=status_named(self.status or otherwise))


@dataclass
class Answer:
    """What a response said. `continuation` is the token that its next hop will carry."""

    model_version: str | None = None
    attempted_urls: list[str] = field(default_factory=list)
    retrievals: list[Retrieval] = field(default_factory=list)
    usage: Usage = field(default_factory=Usage)
    finish_reason: str | None = None
    text: str = ""
    citations: list[str] = field(default_factory=list)
    search_queries: list[str] = field(default_factory=list)
    continuation: str | None = None
    id: str | None = None
    functions: tuple[str, ...] = ()
    """As in a `Message`: the functions that the app is to run."""
    hidden_fetches: int | None = 0
    cut_short: str | None = None
    """Why the response is not whole. It may still be resumed."""
    failure: dict[str, Any] | None = None
    """The error of a response that ended as failed."""


def in_answer_to(handed_over: Sequence[str], retrieval: Retrieval) -> Retrieval:
    if not handed_over or retrieval.url in handed_over:
        return retrieval
    return retrieval.model_copy(update={"in_answer_to": tuple(dict.fromkeys(handed_over))})


def enables_url_context(body: dict[str, Any]) -> bool:
    """In generateContent's spelling, which LiteLLM takes too."""
    return any(tool.get(name) is not None for tool in objects(body.get("tools")) for name in _URL_CONTEXT)


def text_of(content: Any) -> str:
    """The text of a request's turn, given as a string or as parts."""
    if isinstance(content, str):
        return content
    texts = (part.get("text") if isinstance(part, dict) else part for part in listed(content))
    return "\n".join(text for text in texts if isinstance(text, str))
