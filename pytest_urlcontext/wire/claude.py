"""Claude's Messages API, for its web fetch tool."""

from __future__ import annotations

from typing import Any

from pydantic import NonNegativeInt

from pytest_urlcontext.evidence.call import Retrieval, Usage
from pytest_urlcontext.evidence.status import Status
from pytest_urlcontext.wire.events import CutShortError, UnreadableError
from pytest_urlcontext.wire.exchange import parse_json
from pytest_urlcontext.wire.shapes import Answer, Conversation, Shape, objects, text_of, without_nulls

_STATUSES = {"web_fetch_result": Status.SUCCESS, "web_fetch_tool_result_error": Status.ERROR}


class _Citation(Shape):
    url: str | None = None
    document_title: str | None = None
    document_index: int | None = None


class _Block(Shape):
    type: str = ""
    id: str = ""
    name: str = ""
    tool_use_id: str = ""
    text: str = ""
    citations: tuple[_Citation, ...] = ()
    input: Any = None
    content: Any = None


class _Input(Shape):
    url: str | None = None
    query: str | None = None


class _Document(Shape):
    title: str | None = None


class _Fetched(Shape):
    type: str = ""
    url: str | None = None
    error_code: str | None = None
    content: _Document = _Document()


class _Usage(Shape):
    input_tokens: NonNegativeInt | None = None
    cache_creation_input_tokens: NonNegativeInt = 0
    cache_read_input_tokens: NonNegativeInt = 0
    output_tokens: NonNegativeInt | None = None


class _Message(Shape):
    model: str | None = None
    stop_reason: str | None = None
    content: list[_Block]
    usage: _Usage = _Usage()


class _Delta(Shape):
    text: str = ""
    partial_json: str = ""
    citation: _Citation | None = None
    stop_reason: str | None = None


class _Event(Shape):
    type: str = ""
    index: int = 0
    message: _Message | None = None
    content_block: _Block | None = None
    delta: _Delta = _Delta()
    usage: _Usage = _Usage()


def read_request(body: dict[str, Any]) -> Conversation:
    messages = objects(body.get("messages"))
    turns = [turn for turn in messages if turn.get("role") == "user"]
    paused = objects(messages[-1].get("content")) if messages else []
    uses = [str(block.get("id")) for block in paused if block.get("type") == "server_tool_use"]
    return Conversation(
        tool_enabled=any(str(tool.get("type")).startswith("web_fetch") for tool in objects(body.get("tools"))),
        prompt=text_of(turns[-1].get("content")) if turns else "",
        continues=uses[-1] if uses else None,
    )


def read_response(events: list[dict[str, Any]], streamed: bool, request: dict[str, Any]) -> Answer:
    message = _assembled(events) if streamed else _Message.model_validate(events[0])
    earlier = [
        _Block.model_validate(without_nulls(block))
        for turn in objects(request.get("messages"))
        for block in objects(turn.get("content"))
    ]
    blocks = earlier + message.content
    inputs = {b.id: _Input.model_validate(b.input or {}) for b in blocks if b.type == "server_tool_use"}
    answer = Answer(model_version=message.model, finish_reason=message.stop_reason, usage=_usage(message.usage))
    for block in message.content:
        if block.type == "text":
            answer.text += block.text
            answer.citations += filter(None, (_cited_url(each, blocks) for each in block.citations))
        elif block.type == "server_tool_use":
            answer.continuation = block.id if message.stop_reason == "pause_turn" else None
            given = inputs[block.id]
            answer.attempted_urls += [given.url] if block.name == "web_fetch" and given.url else []
            answer.search_queries += [given.query] if block.name == "web_search" and given.query else []
        elif block.type == "web_fetch_tool_result":
            fetched = _Fetched.model_validate(block.content)
            url = fetched.url or inputs.get(block.tool_use_id, _Input()).url
            status = _STATUSES.get(fetched.type, Status.ERROR if fetched.error_code else Status.UNSPECIFIED)
            answer.retrievals.append(Retrieval(url=url, status=status, error_code=fetched.error_code))
    return answer


def _assembled(events: list[dict[str, Any]]) -> _Message:
    parsed = [_Event.model_validate(event) for event in events]
    message = next((event.message for event in parsed if event.message), None)
    if message is None:
        raise UnreadableError("it has no message_start event")
    if not any(event.type == "message_stop" for event in parsed):
        raise CutShortError("the stream was cut short: it ended before message_stop")
    blocks: dict[int, _Block] = {}
    partial_inputs: dict[int, str] = {}
    for event in parsed:
        if event.content_block:
            blocks[event.index] = event.content_block
        elif event.type == "content_block_delta" and (block := blocks.get(event.index)):
            block.text += event.delta.text
            block.citations += (event.delta.citation,) if event.delta.citation else ()
            partial_inputs[event.index] = partial_inputs.get(event.index, "") + event.delta.partial_json
        elif event.type == "message_delta":
            message.stop_reason = event.delta.stop_reason
            message.usage = message.usage.model_copy(update=event.usage.model_dump(exclude_unset=True))
    for index, text in partial_inputs.items():
        blocks[index].input = parse_json(text) or blocks[index].input
    message.content += blocks.values()
    return message


def _cited_url(citation: _Citation, blocks: list[_Block]) -> str | None:
    """A fetched page is cited as a document, which only its title or place ties to a URL."""
    if citation.url:
        return citation.url
    documents = [
        _Fetched.model_validate(block.content) if block.type != "document" else _Fetched(type="document")
        for block in blocks
        if block.type in ("document", "web_fetch_tool_result")
    ]
    documents = [each for each in documents if each.type in ("document", "web_fetch_result")]
    titled = {each.url for each in documents if each.content.title == citation.document_title}
    if citation.document_title and len(titled) == 1:
        return titled.pop()
    index = citation.document_index
    return documents[index].url if index is not None and 0 <= index < len(documents) else None


def _usage(usage: _Usage) -> Usage:
    if usage.input_tokens is None or usage.output_tokens is None:
        return Usage(prompt_tokens=usage.input_tokens, output_tokens=usage.output_tokens)
    prompt = usage.input_tokens + usage.cache_creation_input_tokens + usage.cache_read_input_tokens
    return Usage(prompt_tokens=prompt, output_tokens=usage.output_tokens, total_tokens=prompt + usage.output_tokens)
