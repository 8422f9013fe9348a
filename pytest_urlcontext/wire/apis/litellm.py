"""The LiteLLM proxy's chat completions. It passes Gemini's evidence on under names of its own."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from pydantic import NonNegativeInt

from pytest_urlcontext.evidence.call import Usage
from pytest_urlcontext.wire.apis import generate_content
from pytest_urlcontext.wire.apis.conversation import Conversation, Message
from pytest_urlcontext.wire.apis.shapes import Answer, Shape, text_of
from pytest_urlcontext.wire.http.events import UnreadableError
from pytest_urlcontext.wire.http.json_values import objects

Json = dict[str, Any]


class _Extras(Shape):
    server_side_tool_invocations: tuple[Json, ...] = ()


class _Message(Shape):
    content: Any = None
    tool_calls: tuple[Json, ...] = ()
    provider_specific_fields: _Extras = _Extras()


class _Choice(Shape):
    index: int = 0
    finish_reason: str | None = None
    message: _Message | None = None
    delta: _Message = _Message()


class _Details(Shape):
    tool_use_tokens: NonNegativeInt | None = None
    reasoning_tokens: NonNegativeInt | None = None


class _Usage(Shape):
    prompt_tokens: NonNegativeInt | None = None
    completion_tokens: NonNegativeInt | None = None
    total_tokens: NonNegativeInt | None = None
    prompt_tokens_details: _Details = _Details()
    completion_tokens_details: _Details = _Details()


class _Chunk(Shape):
    model: str | None = None
    choices: tuple[_Choice, ...] = ()
    usage: _Usage | None = None
    vertex_ai_url_context_metadata: Any = None
    vertex_ai_grounding_metadata: Any = None


def read_request(body: Json) -> Conversation:
    """Only a request that enables the tool is read at all."""
    return Conversation(tool_enabled=True, messages=list(map(_message, objects(body.get("messages")))))


def _message(given: Json) -> Message:
    role = given.get("role")
    if role == "assistant":
        return Message("model", functions=tuple(str(call.get("id")) for call in objects(given.get("tool_calls"))))
    if role in ("tool", "function"):
        return Message("result")
    return Message("system" if role in ("system", "developer") else "user", text_of(given.get("content")))


def read_response(events: list[Json], streamed: bool, request: Json) -> Answer:
    chunks = [_Chunk.model_validate(event) for event in events]
    if not any("choices" in chunk.model_fields_set for chunk in chunks):
        raise UnreadableError("it has none of a chat completion's fields")
    answer = generate_content.read_response([each for chunk in chunks for each in _as_gemini(chunk)], streamed, {})
    calls = [call for chunk in chunks for each in chunk.choices for call in (each.message or each.delta).tool_calls]
    usage = next((chunk.usage for chunk in reversed(chunks) if chunk.usage), _Usage())
    return replace(answer, functions=tuple(str(call.get("id")) for call in calls), usage=_usage(usage))


def _as_gemini(chunk: _Chunk) -> list[Json]:
    candidates: list[Json] = [{"urlContextMetadata": each} for each in objects(chunk.vertex_ai_url_context_metadata)]
    candidates += [{"groundingMetadata": each} for each in objects(chunk.vertex_ai_grounding_metadata)]
    for choice in chunk.choices:
        message = choice.message or choice.delta
        parts: list[Json] = [{"text": text_of(message.content)}]
        parts += [
            {"toolCall": x, "toolResponse": x} for x in message.provider_specific_fields.server_side_tool_invocations
        ]
        candidates.append({"index": choice.index, "content": {"parts": parts}, "finishReason": choice.finish_reason})
    return [{"candidates": [], "modelVersion": chunk.model}, *({"candidates": [candidate]} for candidate in candidates)]


def _usage(usage: _Usage) -> Usage:
    tool, thought = usage.prompt_tokens_details.tool_use_tokens, usage.completion_tokens_details.reasoning_tokens
    prompt, output, total = usage.prompt_tokens, usage.completion_tokens, usage.total_tokens
    if output is not None:
        # Its own prompt count has the tool's tokens in it, except beside Google Search.
        prompt = prompt if total is None else max(total - output - (tool or 0), 0)
        output = max(output - (thought or 0), 0)
    return Usage(
        prompt_tokens=prompt, tool_tokens=tool, output_tokens=output, thought_tokens=thought, total_tokens=total
    )
