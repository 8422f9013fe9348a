"""The shape of Claude's response, and how a stream's events make one."""

from __future__ import annotations

from typing import Any

from pydantic import NonNegativeInt

from pytest_urlcontext.wire.apis.shapes import Shape
from pytest_urlcontext.wire.http.events import UnreadableError
from pytest_urlcontext.wire.http.json_values import objects, parse_json


class Citation(Shape):
    url: str | None = None
    document_title: str | None = None
    document_index: int | None = None


class _Block(Shape):
    type: str = ""
    id: str = ""
    name: str = ""
    tool_use_id: str = ""
    text: str = ""
    citations: Any = None
    """A list of citations in a text block, but a setting in a document block."""
    input: Any = None
    content: Any = None
    to: Any = None
    """In a `fallback` block, the model that takes over."""


class _Source(Shape):
    type: str = ""
    data: str | None = None


class _Document(Shape):
    title: str | None = None
    source: _Source = _Source()


class Fetched(Shape):
    type: str = ""
    url: str | None = None
    error_code: str | None = None
    retrieved_at: str | None = None
    content: _Document = _Document()


class Tokens(Shape):
    type: str = ""
    input_tokens: NonNegativeInt | None = None
    cache_creation_input_tokens: NonNegativeInt = 0
    cache_read_input_tokens: NonNegativeInt = 0
    output_tokens: NonNegativeInt | None = None


class _ServerToolUse(Shape):
    web_fetch_requests: NonNegativeInt | None = None


class ClaudeUsage(Tokens):
    iterations: tuple[Tokens, ...] = ()
    server_tool_use: _ServerToolUse = _ServerToolUse()


class ClaudeMessage(Shape):
    id: str | None = None
    model: str | None = None
    stop_reason: str | None = None
    content: list[_Block]
    usage: ClaudeUsage = ClaudeUsage()


class _Delta(Shape):
    """The `delta` of a stream's event: a piece of a block, or the message's stop reason."""

    text: str = ""
    partial_json: str = ""
    citation: Any = None
    stop_reason: str | None = None


class _Event(Shape):
    type: str = ""
    index: int = 0
    message: ClaudeMessage | None = None
    content_block: _Block | None = None
    delta: _Delta = _Delta()
    usage: ClaudeUsage = ClaudeUsage()


def assembled(events: list[dict[str, Any]]) -> ClaudeMessage:
    """Put a stream's events together into a message, as far as the stream got."""
    parsed = [_Event.model_validate(event) for event in events]
    message = next((event.message for event in parsed if event.message), None)
    if message is None:
        raise UnreadableError("it has no message_start event")
    blocks: dict[int, _Block] = {}
    partial_inputs: dict[int, str] = {}
    for event in parsed:
        if event.content_block:
            blocks[event.index] = event.content_block
        elif event.type == "content_block_delta" and event.index in blocks:
            block = blocks[event.index]
            block.text += event.delta.text
            if event.delta.citation:
                block.citations = [*objects(block.citations), event.delta.citation]
            partial_inputs[event.index] = partial_inputs.get(event.index, "") + event.delta.partial_json
        elif event.type == "message_delta":
            message.stop_reason = event.delta.stop_reason
            new_counts = {name: getattr(event.usage, name) for name in event.usage.model_fields_set}
            message.usage = message.usage.model_copy(update=new_counts)
    for index, text in partial_inputs.items():
        blocks[index].input = parse_json(text) or blocks[index].input
    message.content += blocks.values()
    return message
