"""Gemini's generateContent, on the Developer API, Vertex AI and Firebase AI Logic."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from typing import Any

from pydantic import Field, NonNegativeInt

from pytest_urlcontext.evidence.call import Retrieval, Usage
from pytest_urlcontext.evidence.urls import normalise
from pytest_urlcontext.wire.apis.conversation import Conversation, Message
from pytest_urlcontext.wire.apis.shapes import Answer, Shape, ToolArguments, UrlEntry, enables_url_context, text_of
from pytest_urlcontext.wire.http.events import UnreadableError
from pytest_urlcontext.wire.http.json_values import objects, string, strings


class _UrlMetadata(Shape):
    url_metadata: tuple[UrlEntry, ...] = ()


class _ToolPart(Shape):
    tool_type: str = ""
    args: Any = None
    response: Any = None


class _Part(Shape):
    text: str = ""
    thought: bool = False
    thought_signature: str | None = None
    function_call: dict[str, Any] | None = None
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
    system = body.get("systemInstruction") or body.get("system_instruction")
    messages = [Message("system", text_of(each.get("parts"))) for each in objects(system)]
    return Conversation(
        tool_enabled=enables_url_context(body),
        messages=messages + [message for content in objects(body.get("contents")) for message in _messages(content)],
        continues=_token(string(body, "continuationToken", "continuation_token")),
        cache=string(body, "cachedContent", "cached_content"),
    )


def _messages(content: dict[str, Any]) -> Iterator[Message]:
    parts, role = objects(content.get("parts")), str(content.get("role") or "user").lower()
    answers_a_function = any(part.get("functionResponse") or part.get("function_response") for part in parts)
    if answers_a_function:
        yield Message("result")
    if role in ("model", "assistant"):
        if not answers_a_function:
            yield Message("model", functions=_functions(parts))
    elif (text := text_of(parts)) or not answers_a_function:
        yield Message("system" if role == "system" else "user", text)


def _functions(parts: list[dict[str, Any]]) -> tuple[str, ...]:
    found: list[str] = []
    for part in parts:
        for call in objects(part.get("functionCall") or part.get("function_call")):
            signature = _token(string(part, "thoughtSignature", "thought_signature"))
            found += [f"{call.get('name')} {call.get('args') or {}}", *strings(call, "id"), *filter(None, [signature])]
    return tuple(found)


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
        answer.cut_short = "the stream was cut short: it ended with no finish reason"
    elif answer.finish_reason not in (None, "CONTINUATION"):
        answer.continuation = None
    answer.retrievals = _merged(metadata, tool_results)
    answer.usage = Usage(**counts)
    return answer


def _read_first_candidate(candidate: _Candidate, answer: Answer) -> None:
    if candidate.content:
        answer.text += "".join(part.text for part in candidate.content.parts if not part.thought)
        answer.functions += _functions([dict(part) for part in candidate.content.parts if part.function_call])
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


def _token(token: str | None) -> str | None:
    """The SDK decodes the token, and sends it back in base64's URL-safe alphabet."""
    return token.replace("+", "-").replace("/", "_").rstrip("=") if token else None
