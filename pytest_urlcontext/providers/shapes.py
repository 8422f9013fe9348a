"""What the APIs' readers share: lenient models of JSON, and the `Answer` that a reader gives."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from pydantic import AliasChoices, BaseModel, ConfigDict, Field
from pydantic.alias_generators import to_camel

from pytest_urlcontext.evidence.call import Retrieval, Usage
from pytest_urlcontext.evidence.status import Status, status_named
from pytest_urlcontext.providers.json_values import listed, objects

_URL_CONTEXT_SPELLINGS = ("urlContext", "url_context")


class Shape(BaseModel):
    """A lenient model of a JSON object in a response, which takes camel or snake case and ignores unknown fields.

    The JSON must have been through `without_nulls`.
    """

    model_config = ConfigDict(
        alias_generator=to_camel, populate_by_name=True, coerce_numbers_to_str=True, defer_build=True
    )


class ToolArguments(Shape):
    """What Gemini handed to its URL tool or its search tool."""

    urls: tuple[str, ...] = ()
    queries: tuple[str, ...] = ()


class UrlEntry(Shape):
    """Gemini's report on one URL, in the spelling of any of its APIs."""

    url: str = Field("", validation_alias=AliasChoices("retrievedUrl", "retrieved_url", "url"))
    status: str = Field("", validation_alias=AliasChoices("urlRetrievalStatus", "url_retrieval_status", "status"))

    def retrieval(self, default_status: Status = Status.UNSPECIFIED) -> Retrieval:
        """Give the entry as a retrieval, with `default_status` if the entry states no status."""
        return Retrieval(url=self.url or None, status=status_named(self.status or default_status))


@dataclass
class Answer:
    """What one response said, in the same terms for every API."""

    model_version: str | None = None
    attempted_urls: list[str] = field(default_factory=list)
    retrievals: list[Retrieval] = field(default_factory=list)
    usage: Usage = field(default_factory=Usage)
    finish_reason: str | None = None
    text: str = ""
    citations: list[str] = field(default_factory=list)
    search_queries: list[str] = field(default_factory=list)
    continuation: str | None = None
    """The token that the call's next hop will carry."""
    resumption: str | None = None
    """Another token by which the call may go on."""
    id: str | None = None
    """The id by which a later request may build on this response."""
    response_id: str | None = None
    doubts: list[str] = field(default_factory=list)
    blocks: list[dict[str, Any]] = field(default_factory=list)
    """In a Claude thread, the content that the service keeps as history."""
    functions: tuple[str, ...] = ()
    """The functions that the app is to run, identified as in `Message.functions`."""
    arguments: list[Any] = field(default_factory=list)
    """What the model handed to each of those functions."""
    hidden_fetches: int | None = 0
    cut_short: str | None = None
    """Why the response is not whole. It may still be resumed."""
    failure: dict[str, Any] | None = None
    """The error of a response that ended as failed."""


def in_answer_to(attempted_urls: Sequence[str], retrieval: Retrieval) -> Retrieval:
    """Tie a retrieval to the URLs that the model handed to the tool, unless its own URL is one of them."""
    if not attempted_urls or retrieval.url in attempted_urls:
        return retrieval
    return retrieval.model_copy(update={"in_answer_to": tuple(dict.fromkeys(attempted_urls))})


def enables_url_context(body: dict[str, Any]) -> bool:
    """Say whether a request's body enables the URL tool in generateContent's spelling, which LiteLLM takes too."""
    return any(tool.get(name) is not None for tool in objects(body.get("tools")) for name in _URL_CONTEXT_SPELLINGS)


def text_of(content: Any) -> str:
    """Give the text of a message, whose content may be a string or parts."""
    if isinstance(content, str):
        return content
    texts = (part.get("text") if isinstance(part, dict) else part for part in listed(content))
    return "\n".join(text for text in texts if isinstance(text, str))


Document = tuple[str | None, str | None]
"""The title and the URL of a document that Claude can cite. One that the app gave has no URL."""
