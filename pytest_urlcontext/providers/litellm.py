"""Reading the LiteLLM proxy's chat completions. The proxy passes Gemini's evidence on under names of its own."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace
from typing import Any

from pydantic import NonNegativeInt

from pytest_urlcontext.evidence.call import Usage
from pytest_urlcontext.providers import generate_content
from pytest_urlcontext.providers.bodies import UnreadableError
from pytest_urlcontext.providers.conversation import Conversation, Message
from pytest_urlcontext.providers.json_values import objects, string
from pytest_urlcontext.providers.shapes import Answer, Shape, text_of

Json = dict[str, Any]


class _Extras(Shape):
    server_side_tool_invocations: tuple[Json, ...] = ()
    native_finish_reason: str | None = None


class _Message(Shape):
    content: Any = None
    tool_calls: tuple[Json, ...] = ()
    provider_specific_fields: _Extras = _Extras()


class _Choice(Shape):
    """One of `choices`: a whole `message`, or in a stream a `delta`."""

    index: int = 0
    finish_reason: str | None = None
    message: _Message | None = None
    delta: _Message = _Message()
    provider_specific_fields: _Extras = _Extras()

    @property
    def ending(self) -> str | None:
        """The finish reason. The proxy says `stop` for any of Gemini's that it has no name for."""
        native = self.provider_specific_fields.native_finish_reason
        return native if self.finish_reason == "stop" and native not in (None, "STOP") else self.finish_reason


class _Details(Shape):
    tool_use_tokens: NonNegativeInt | None = None
    reasoning_tokens: NonNegativeInt | None = None
    web_search_requests: NonNegativeInt | None = None


class _Usage(Shape):
    prompt_tokens: NonNegativeInt | None = None
    completion_tokens: NonNegativeInt | None = None
    total_tokens: NonNegativeInt | None = None
    prompt_tokens_details: _Details = _Details()
    completion_tokens_details: _Details = _Details()


class _Chunk(Shape):
    id: str | None = None
    model: str | None = None
    choices: tuple[_Choice, ...] = ()
    usage: _Usage | None = None
    vertex_ai_url_context_metadata: Any = None
    vertex_ai_grounding_metadata: Any = None


def read_request(body: Json) -> Conversation:
    """Read what the body of a chat completion request says to the model.

    The tool is always enabled, because only a request that enables it is read at all.
    """
    return Conversation(tool_enabled=True, messages=list(map(_message, objects(body.get("messages")))))


def _message(entry: Json) -> Message:
    role = entry.get("role")
    if role == "assistant":
        return Message("model", functions=tuple(str(call.get("id")) for call in objects(entry.get("tool_calls"))))
    if role in ("tool", "function"):
        return Message("result", result=entry.get("content"))
    return Message("system" if role in ("system", "developer") else "user", text_of(entry.get("content")))


def read_response(events: list[Json], streamed: bool, request: Json) -> Answer:
    """Read a chat completion, by putting it back into generateContent's form."""
    chunks = [_Chunk.model_validate(event) for event in events]
    if not any("choices" in chunk.model_fields_set for chunk in chunks):
        raise UnreadableError("it has none of a chat completion's fields")
    gemini_events = [event for chunk in chunks for event in _as_gemini_events(chunk)]
    answer = generate_content.read_response(gemini_events, streamed, {})
    messages = [choice.message or choice.delta for chunk in chunks for choice in chunk.choices]
    functions = tuple(str(call.get("id")) for message in messages for call in message.tool_calls)
    arguments: dict[object, str] = defaultdict(str)
    for message in messages:
        for position, call in enumerate(message.tool_calls):
            arguments[call.get("index", position)] += string(call.get("function"), "arguments") or ""
    answer.arguments = list(arguments.values())
    last_usage = next((chunk.usage for chunk in reversed(chunks) if chunk.usage), _Usage())
    return replace(answer, response_id=chunks[0].id, functions=functions, usage=_usage(last_usage, streamed))


def _as_gemini_events(chunk: _Chunk) -> list[Json]:
    candidates: list[Json] = [{"urlContextMetadata": each} for each in objects(chunk.vertex_ai_url_context_metadata)]
    candidates += [{"groundingMetadata": each} for each in objects(chunk.vertex_ai_grounding_metadata)]
    for choice in chunk.choices:
        message = choice.message or choice.delta
        parts: list[Json] = [{"text": text_of(message.content)}]
        for invocation in message.provider_specific_fields.server_side_tool_invocations:
            parts.append({"toolCall": invocation, "toolResponse": invocation})
        candidates.append({"index": choice.index, "content": {"parts": parts}, "finishReason": choice.ending})
    # With an event to itself, a candidate that has no index counts as the first.
    events = [{"candidates": [candidate]} for candidate in candidates]
    return [{"candidates": [], "modelVersion": chunk.model}, *events]


def _usage(usage: _Usage, streamed: bool) -> Usage:
    """Split LiteLLM's token counts as Gemini does, with the tool's tokens and the thoughts counted apart."""
    prompt = usage.prompt_tokens
    tool = usage.prompt_tokens_details.tool_use_tokens
    output = usage.completion_tokens
    thought = usage.completion_tokens_details.reasoning_tokens
    total = usage.total_tokens
    if output is not None:
        if total is not None:
            # Beside Google Search, LiteLLM's prompt count leaves out the tool's tokens, and so does a stream's total.
            has_searched = usage.prompt_tokens_details.web_search_requests
            if streamed and tool and prompt is not None and (has_searched or tool > prompt):
                total = max(total, prompt + tool + output)
            prompt = max(total - output - (tool or 0), 0)
        output = max(output - (thought or 0), 0)
    return Usage(
        prompt_tokens=prompt, tool_tokens=tool, output_tokens=output, thought_tokens=thought, total_tokens=total
    )
