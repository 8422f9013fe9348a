"""Reading Gemini's generateContent, on the Developer API, Vertex AI and Firebase AI Logic."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from typing import Any

from pydantic import Field, NonNegativeInt

from pytest_urlcontext.evidence.call import Retrieval, Usage
from pytest_urlcontext.evidence.status import Status
from pytest_urlcontext.evidence.urls import normalise
from pytest_urlcontext.providers.bodies import UnreadableError
from pytest_urlcontext.providers.conversation import Conversation, Message
from pytest_urlcontext.providers.json_values import objects, string, strings
from pytest_urlcontext.providers.shapes import Answer, Shape, ToolArguments, UrlEntry, enables_url_context, text_of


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
    """One source in `groundingMetadata`."""

    web: _Web | None = None


class _Grounding(Shape):
    """A candidate's `groundingMetadata`: the sources that it cites, and its searches."""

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
    response_id: str | None = None


def read_request(body: dict[str, Any]) -> Conversation:
    """Read what the body of a generateContent request says to the model."""
    system = body.get("systemInstruction") or body.get("system_instruction")
    messages = [Message("system", text_of(each.get("parts"))) for each in objects(system)]
    for content in objects(body.get("contents")):
        messages += _messages(content)
    return Conversation(
        tool_enabled=enables_url_context(body),
        messages=messages,
        continues=_url_safe(string(body, "continuationToken", "continuation_token")),
        cache=string(body, "cachedContent", "cached_content"),
    )


def _messages(content: dict[str, Any]) -> Iterator[Message]:
    """Read one entry of a request's `contents`, which may hold both a function's result and the user's text."""
    parts = objects(content.get("parts"))
    role = str(content.get("role") or "user").lower()
    results = [result for part in parts if (result := part.get("functionResponse") or part.get("function_response"))]
    answers_a_function = bool(results)
    if answers_a_function:
        yield Message("result", result=[each.get("response") for each in objects(results)])
    if role in ("model", "assistant"):
        if not answers_a_function:
            yield Message("model", functions=_functions(parts))
        return
    text = text_of(parts)
    if text or not answers_a_function:
        yield Message("system" if role == "system" else "user", text)


def _functions(parts: list[dict[str, Any]]) -> tuple[str, ...]:
    """Give all that identifies each function call in `parts`: its name with its arguments, its id and its signature."""
    found: list[str] = []
    for part in parts:
        for call in objects(part.get("functionCall") or part.get("function_call")):
            found.append(f"{call.get('name')} {call.get('args') or {}}")
            found += strings(call, "id")
            signature = _url_safe(string(part, "thoughtSignature", "thought_signature"))
            if signature:
                found.append(signature)
    return tuple(found)


def read_response(events: list[dict[str, Any]], streamed: bool, request: dict[str, Any]) -> Answer:
    """Read a generateContent response. The answer is the first candidate's, and only its own reads back it."""
    chunks = [_Chunk.model_validate(event) for event in events]
    if not any(chunk.model_fields_set for chunk in chunks):
        raise UnreadableError("it has none of generateContent's fields")
    answer = Answer()
    counts: dict[str, int] = {}
    from_metadata: list[Retrieval] = []
    from_tool_parts: list[Retrieval] = []
    of_the_others: list[Retrieval] = []
    for chunk in chunks:
        answer.model_version = chunk.model_version or answer.model_version
        answer.response_id = chunk.response_id or answer.response_id
        if chunk.usage_metadata:  # a running total
            counts |= chunk.usage_metadata.model_dump(by_alias=True, exclude_none=True)
        if chunk.prompt_feedback:
            answer.finish_reason = chunk.prompt_feedback.block_reason or answer.finish_reason
        for position, candidate in enumerate(chunk.candidates):
            entries = candidate.url_context_metadata.url_metadata if candidate.url_context_metadata else ()
            reported = [entry.retrieval() for entry in entries]
            if (position if candidate.index is None else candidate.index) == 0:
                # A chunk may repeat the metadata of an earlier chunk.
                from_metadata += [each for each in reported if not each.url or each not in from_metadata]
                from_tool_parts += _read_tool_parts(candidate, answer)
                _read_first_candidate(candidate, answer)
            else:
                of_the_others += [*reported, *_read_tool_parts(candidate, answer)]
                if candidate.finish_reason == "MAX_TOKENS":
                    answer.doubts.append("another candidate was cut off, so what it tried is unknown")
    if streamed and answer.finish_reason is None:
        answer.cut_short = "the stream was cut short: it ended with no finish reason"
    elif answer.finish_reason not in (None, "CONTINUATION"):
        answer.continuation = None
    answer.retrievals = _merged(from_metadata, from_tool_parts)
    for each in dict.fromkeys(of_the_others):
        if each in answer.retrievals:
            continue
        if each.status == Status.SUCCESS:
            answer.doubts.append(f"only another candidate than the first read {each.url or 'a page'}")
            each = each.model_copy(update={"status": Status.UNSPECIFIED})
        answer.retrievals.append(each)
    answer.usage = Usage(**counts)
    return answer


def _read_first_candidate(candidate: _Candidate, answer: Answer) -> None:
    """Add to `answer` what one chunk gives of the first candidate: its text, functions, grounding and ending."""
    if candidate.content:
        answer.text += "".join(part.text for part in candidate.content.parts if not part.thought)
        answer.functions += _functions([dict(part) for part in candidate.content.parts if part.function_call])
        answer.arguments += [part.function_call.get("args") for part in candidate.content.parts if part.function_call]
    grounding = candidate.grounding_metadata
    if grounding:
        answer.citations += [each.web.uri for each in grounding.grounding_chunks if each.web and each.web.uri]
        answer.search_queries += grounding.web_search_queries
    answer.finish_reason = candidate.finish_reason or answer.finish_reason
    answer.continuation = _url_safe(candidate.continuation_token) or answer.continuation


def _read_tool_parts(candidate: _Candidate, answer: Answer) -> list[Retrieval]:
    """Add to `answer` what the model handed to its tools, and give the retrievals that the URL tool reported."""
    if candidate.content is None:
        return []
    retrievals = []
    for part in candidate.content.parts:
        call = part.tool_call
        if call and call.tool_type == "URL_CONTEXT":
            answer.attempted_urls += ToolArguments.model_validate(call.args or {}).urls
        elif call and call.tool_type.startswith("GOOGLE_SEARCH"):
            answer.search_queries += ToolArguments.model_validate(call.args or {}).queries
        result = part.tool_response
        if result and result.tool_type == "URL_CONTEXT":
            entries = _UrlMetadata.model_validate(result.response or {}).url_metadata
            retrievals += [entry.retrieval() for entry in entries]
    return retrievals


def _merged(from_metadata: list[Retrieval], from_tool_parts: list[Retrieval]) -> list[Retrieval]:
    """Join the two reports of a response's retrievals, so that a retrieval which is in both counts once."""
    if not from_tool_parts:
        return from_metadata
    listed = {(normalise(each.url), each.status) for each in from_metadata if each.url}
    extra = [each for each in from_tool_parts if not each.url or (normalise(each.url), each.status) not in listed]
    # A tool part may name a URL that the metadata lists without its name. The nameless entry then gives way.
    extra_by_status = Counter(each.status for each in extra)
    kept = []
    for each in from_metadata:
        if each.url is None and extra_by_status[each.status] > 0:
            extra_by_status[each.status] -= 1
        else:
            kept.append(each)
    return kept + extra


def _url_safe(token: str | None) -> str | None:
    """Spell a token in base64's URL-safe alphabet, without padding.

    The SDK decodes a response's token, and sends it back in that alphabet.
    """
    if not token:
        return None
    return token.replace("+", "-").replace("/", "_").rstrip("=")
