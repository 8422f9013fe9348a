"""Gemini's generateContent, on the Developer API, Vertex AI and Firebase AI Logic."""

from __future__ import annotations

from collections import Counter
from typing import Any

from pydantic import Field, NonNegativeInt

from pytest_urlcontext.evidence.call import Retrieval, Usage
from pytest_urlcontext.evidence.urls import normalise
from pytest_urlcontext.wire.events import CutShortError, UnreadableError
from pytest_urlcontext.wire.shapes import Answer, Conversation, Shape, ToolArguments, UrlEntry, objects, text_of


class _UrlMetadata(Shape):
    url_metadata: tuple[UrlEntry, ...] = ()


class _ToolPart(Shape):
    tool_type: str = ""
    args: Any = None
    response: Any = None


class _Part(Shape):
    text: str = ""
    thought: bool = False
    tool_call: _ToolPart | None = None
    tool_response: _ToolPart | None = None


class _Content(Shape):
    parts: tuple[_Part, ...] = ()


class _Web(Shape):
    uri: str = ""


class _GroundingChunk(Shape):
    web: _Web | None = None


class _Grounding(Shape):
    grounding_chunks: tuple[_GroundingChunk, ...] = ()
    web_search_queries: tuple[str, ...] = ()


class _Candidate(Shape):
    index: int | None = None
    content: _Content | None = None
    finish_reason: str | None = None
    continuation_token: str | None = None
    url_context_metadata: _UrlMetadata | None = None
    grounding_metadata: _Grounding | None = None


class _Usage(Shape):
    prompt_token_count: NonNegativeInt | None = Field(None, serialization_alias="prompt_tokens")
    tool_use_prompt_token_count: NonNegativeInt | None = Field(None, serialization_alias="tool_tokens")
    candidates_token_count: NonNegativeInt | None = Field(None, serialization_alias="output_tokens")
    thoughts_token_count: NonNegativeInt | None = Field(None, serialization_alias="thought_tokens")
    total_token_count: NonNegativeInt | None = Field(None, serialization_alias="total_tokens")


class _Feedback(Shape):
    block_reason: str | None = None


class _Chunk(Shape):
    candidates: tuple[_Candidate, ...] = ()
    usage_metadata: _Usage | None = None
    prompt_feedback: _Feedback | None = None
    model_version: str | None = None


def read_request(body: dict[str, Any]) -> Conversation:
    turns = [turn for turn in objects(body.get("contents")) if (turn.get("role") or "user") == "user"]
    return Conversation(
        tool_enabled=any(tool.keys() & {"urlContext", "url_context"} for tool in objects(body.get("tools"))),
        prompt=text_of(turns[-1].get("parts")) if turns else "",
        continues=_token(body.get("continuationToken") or body.get("continuation_token")),
    )


def read_response(events: list[dict[str, Any]], streamed: bool, request: dict[str, Any]) -> Answer:
    chunks = [_Chunk.model_validate(event) for event in events]
    if not any(chunk.model_fields_set for chunk in chunks):
        raise UnreadableError("it has none of generateContent's fields")
    answer = Answer()
    counts: dict[str, int] = {}
    metadata: list[Retrieval] = []
    tool_results: list[Retrieval] = []
    for chunk in chunks:
        answer.model_version = chunk.model_version or answer.model_version
        if chunk.usage_metadata:  # a running total
            counts |= chunk.usage_metadata.model_dump(by_alias=True, exclude_none=True)
        if chunk.prompt_feedback:
            answer.finish_reason = chunk.prompt_feedback.block_reason or answer.finish_reason
        for place, candidate in enumerate(chunk.candidates):
            if found := candidate.url_context_metadata:
                entries = [entry.retrieval() for entry in found.url_metadata]
                metadata += [each for each in entries if not each.url or each not in metadata]  # chunks may repeat it
            tool_results += _read_tool_parts(candidate, answer)
            if not (place if candidate.index is None else candidate.index):
                _read_first_candidate(candidate, answer)
    if streamed and answer.finish_reason is None:
        raise CutShortError("the stream was cut short: it ended with no finish reason")
    answer.retrievals = _merged(metadata, tool_results)
    answer.usage = Usage(**counts)
    return answer


def _read_first_candidate(candidate: _Candidate, answer: Answer) -> None:
    if candidate.content:
        answer.text += "".join(part.text for part in candidate.content.parts if not part.thought)
    if grounding := candidate.grounding_metadata:
        answer.citations += [each.web.uri for each in grounding.grounding_chunks if each.web and each.web.uri]
        answer.search_queries += grounding.web_search_queries
    answer.finish_reason = candidate.finish_reason or answer.finish_reason
    answer.continuation = _token(candidate.continuation_token) or answer.continuation


def _read_tool_parts(candidate: _Candidate, answer: Answer) -> list[Retrieval]:
    results = []
    for part in candidate.content.parts if candidate.content else ():
        if (call := part.tool_call) and call.tool_type == "URL_CONTEXT":
            answer.attempted_urls += ToolArguments.model_validate(call.args or {}).urls
        elif call and call.tool_type.startswith("GOOGLE_SEARCH"):
            answer.search_queries += ToolArguments.model_validate(call.args or {}).queries
        if (result := part.tool_response) and result.tool_type == "URL_CONTEXT":
            entries = _UrlMetadata.model_validate(result.response or {}).url_metadata
            results += [entry.retrieval() for entry in entries]
    return results


def _merged(metadata: list[Retrieval], tool_results: list[Retrieval]) -> list[Retrieval]:
    if not tool_results:
        return metadata
    listed = {(normalise(each.url), each.status) for each in metadata if each.url}
    extra = [each for each in tool_results if not each.url or (normalise(each.url), each.status) not in listed]
    # A tool part may name a URL that the metadata lists without its name.
    covered = Counter(each.status for each in extra)
    merged = []
    for each in metadata:
        if each.url is None and covered[each.status] > 0:
            covered[each.status] -= 1
        else:
            merged.append(each)
    return merged + extra


def _token(token: object) -> str | None:
    """The SDK decodes the token, and sends it back in base64's URL-safe alphabet."""
    return token.replace("+", "-").replace("/", "_").rstrip("=") if isinstance(token, str) else None
