"""What the readers share: lenient models of JSON, and what a reader returns."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from pydantic import AliasChoices, BaseModel, ConfigDict, Field
from pydantic.alias_generators import to_camel

from pytest_urlcontext.evidence.call import Retrieval, Usage
from pytest_urlcontext.evidence.status import Status, status_named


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
class Conversation:
    """What a request's messages and tools hold. `continues` is the token of the hop that it carries on."""

    tool_enabled: bool
    prompt: str = ""
    continues: str | None = None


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


def without_nulls(value: Any) -> Any:
    """Null says the same as an absent field."""
    if isinstance(value, dict):
        return {key: without_nulls(item) for key, item in value.items() if item is not None}
    return list(map(without_nulls, value)) if isinstance(value, list) else value


def objects(value: Any) -> list[dict[str, Any]]:
    """The JSON objects in a request field that holds one or many. A malformed request is the API's to judge."""
    return [each for each in (value if isinstance(value, list) else [value]) if isinstance(each, dict)]


def text_of(content: Any) -> str:
    """The text of a request's turn, given as a string or as parts."""
    if isinstance(content, str):
        return content
    return "\n".join(part["text"] for part in objects(content) if isinstance(part.get("text"), str))
