"""Claude's Messages API, for its web fetch tool."""

from __future__ import annotations

import datetime
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from pydantic import NonNegativeInt

from pytest_urlcontext.evidence.call import Retrieval, Usage
from pytest_urlcontext.evidence.status import Status
from pytest_urlcontext.wire.apis.conversation import Conversation, Message
from pytest_urlcontext.wire.apis.shapes import Answer, Shape, in_answer_to, text_of
from pytest_urlcontext.wire.http.events import UnreadableError
from pytest_urlcontext.wire.http.json_values import objects, parse_json, string

_STATUSES = {"web_fetch_result": Status.SUCCESS, "web_fetch_tool_result_error": Status.ERROR}
_COUNTED_APART = ("compaction", "advisor_message")

Json = dict[str, Any]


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
    citations: Any = None
    """A list on a text, and a setting on a document."""
    input: Any = None
    content: Any = None


class _Source(Shape):
    type: str = ""
    data: str | None = None


class _Document(Shape):
    title: str | None = None
    source: _Source = _Source()


class _Fetched(Shape):
    type: str = ""
    url: str | None = None
    error_code: str | None = None
    retrieved_at: str | None = None
    content: _Document = _Document()


class _Tokens(Shape):
    type: str = ""
    input_tokens: NonNegativeInt | None = None
    cache_creation_input_tokens: NonNegativeInt = 0
    cache_read_input_tokens: NonNegativeInt = 0
    output_tokens: NonNegativeInt | None = None


class _ServerToolUse(Shape):
    web_fetch_requests: NonNegativeInt | None = None


class _Usage(_Tokens):
    iterations: tuple[_Tokens, ...] = ()
    server_tool_use: _ServerToolUse = _ServerToolUse()


class _Message(Shape):
    model: str | None = None
    stop_reason: str | None = None
    content: list[_Block]
    usage: _Usage = _Usage()


class _Delta(Shape):
    text: str = ""
    partial_json: str = ""
    citation: Any = None
    stop_reason: str | None = None


class _Event(Shape):
    type: str = ""
    index: int = 0
    message: _Message | None = None
    content_block: _Block | None = None
    delta: _Delta = _Delta()
    usage: _Usage = _Usage()


def read_request(body: Json) -> Conversation:
    given = objects(body.get("messages"))
    paused = given[-1].get("content") if given and given[-1].get("role") == "assistant" else None
    return Conversation(
        tool_enabled=bool(_fetch_tools(body)),
        messages=[Message("system", text_of(body.get("system"))), *(m for each in given for m in _messages(each))],
        continues=_last_server_step(objects(paused)),
    )


def _fetch_tools(body: Json) -> list[Json]:
    return [tool for tool in objects(body.get("tools")) if str(tool.get("type")).startswith("web_fetch")]


def _last_server_step(blocks: list[Json]) -> str | None:
    """A paused turn is continued by sending it back, so this ties the two requests together."""
    steps = (string(block, "id" if block.get("type") == "server_tool_use" else "tool_use_id") for block in blocks[::-1])
    return next(filter(None, steps), None)


def _of_type(kind: str, content: Any) -> list[Json]:
    return [block for block in objects(content) if block.get("type") == kind]


def _messages(given: Json) -> Iterator[Message]:
    role, content = given.get("role"), given.get("content")
    if role == "assistant":
        yield Message("model", functions=tuple(str(use.get("id")) for use in _of_type("tool_use", content)))
        return
    if results := _of_type("tool_result", content):
        yield Message("result")
    if (text := text_of(content)) or not results:
        yield Message("system" if role == "system" else "user", text)


def read_response(events: list[Json], streamed: bool, request: Json) -> Answer:
    message = _assembled(events) if streamed else _Message.model_validate(events[0])
    earlier = [block for each in objects(request.get("messages")) for block in objects(each.get("content"))]
    blocks = earlier + list(map(dict, message.content))
    urls = {str(use.get("id")): string(use.get("input"), "url") for use in _of_type("server_tool_use", blocks)}
    answer = Answer(model_version=message.model, finish_reason=message.stop_reason, usage=_usage(message.usage))
    if streamed and not any(event.get("type") == "message_stop" for event in events):
        answer.cut_short = "the stream was cut short: it ended before message_stop"
    for block in message.content:
        if block.type == "text":
            answer.text += block.text
            citations = map(_Citation.model_validate, objects(block.citations))
            answer.citations += filter(None, (_cited_url(each, blocks) for each in citations))
        elif block.type == "tool_use":
            answer.functions += (block.id,)
        elif block.type == "server_tool_use":
            if block.name == "web_fetch":
                answer.attempted_urls += filter(None, [urls[block.id]])
            elif block.name == "web_search":
                answer.search_queries += filter(None, [string(block.input, "query")])
        elif block.type == "web_fetch_tool_result":
            answer.retrievals.append(_retrieval(_Fetched.model_validate(block.content), urls.get(block.tool_use_id)))
    if message.stop_reason == "pause_turn":
        answer.continuation = _last_server_step(blocks)
    answer.hidden_fetches = _hidden_fetches(message, answer, request)
    return answer


def _retrieval(fetched: _Fetched, handed_over: str | None) -> Retrieval:
    source = fetched.content.source
    text = source.data if source.type == "text" else None  # a PDF comes as base64
    retrieval = Retrieval(
        url=fetched.url or handed_over,
        status=_STATUSES.get(fetched.type, Status.ERROR if fetched.error_code else Status.UNSPECIFIED),
        error_code=fetched.error_code,
        text=text,
        chars=None if text is None else len(text),
        retrieved_at=_moment(fetched.retrieved_at),
    )
    return in_answer_to([handed_over] if handed_over else [], retrieval)


def _moment(text: str | None) -> datetime.datetime | None:
    with suppress(ValueError):
        moment = datetime.datetime.fromisoformat(text or "")
        return moment if moment.tzinfo else moment.replace(tzinfo=datetime.UTC)
    return None


def _hidden_fetches(message: _Message, answer: Answer, request: Json) -> int | None:
    """With `response_inclusion: excluded`, a fetch made from code leaves no block, and only the usage counts it."""
    counted = message.usage.server_tool_use.web_fetch_requests
    hiding = any(tool.get("response_inclusion") == "excluded" for tool in _fetch_tools(request))
    if hiding and any("code_execution" in block.name + block.type for block in message.content):
        # A failed fetch may not be counted, so it must not take a hidden one's place.
        successes = sum(each.status == Status.SUCCESS for each in answer.retrievals)
        return None if counted is None else max(counted - successes, 0)
    uses = {block.id for block in message.content if block.name == "web_fetch" and string(block.input, "url")}
    results = [block.tool_use_id for block in message.content if block.type == "web_fetch_tool_result"]
    return max((counted or 0) - len(results) - len(uses.difference(results)), 0)


def _assembled(events: list[Json]) -> _Message:
    parsed = [_Event.model_validate(event) for event in events]
    message = next((event.message for event in parsed if event.message), None)
    if message is None:
        raise UnreadableError("it has no message_start event")
    blocks: dict[int, _Block] = {}
    partial_inputs: dict[int, str] = {}
    for event in parsed:
        if event.content_block:
            blocks[event.index] = event.content_block
        elif event.type == "content_block_delta" and (block := blocks.get(event.index)):
            block.text += event.delta.text
            if event.delta.citation:
                block.citations = [*objects(block.citations), event.delta.citation]
            partial_inputs[event.index] = partial_inputs.get(event.index, "") + event.delta.partial_json
        elif event.type == "message_delta":
            message.stop_reason = event.delta.stop_reason
            given = {name: getattr(event.usage, name) for name in event.usage.model_fields_set}
            message.usage = message.usage.model_copy(update=given)
    for index, text in partial_inputs.items():
        blocks[index].input = parse_json(text) or blocks[index].input
    message.content += blocks.values()
    return message


def _cited_url(citation: _Citation, blocks: list[Json]) -> str | None:
    """A fetched page is cited as a document, which only its title or place ties to a URL."""
    if citation.url:
        return citation.url
    documents = list(_documents(blocks))
    titled = {url for title, url in documents if title == citation.document_title}
    if citation.document_title and len(titled) == 1:
        return titled.pop()
    index = citation.document_index
    return documents[index][1] if index is not None and 0 <= index < len(documents) else None


def _documents(blocks: list[Json]) -> Iterator[tuple[str | None, str | None]]:
    """The title and URL of each. One that the app gave has no URL."""
    for block in blocks:
        if block.get("type") == "document":
            yield string(block, "title"), None
        elif block.get("type") == "web_fetch_result":
            yield string(block.get("content"), "title"), string(block, "url")
        elif block.get("type") in ("tool_result", "web_fetch_tool_result"):
            yield from _documents(objects(block.get("content")))


def _usage(usage: _Usage) -> Usage:
    if usage.input_tokens is None or usage.output_tokens is None:
        return Usage(prompt_tokens=usage.input_tokens, output_tokens=usage.output_tokens)
    # The top-level counts leave some iterations out, and the list need not have them all.
    apart = [usage, *(each for each in usage.iterations if each.type in _COUNTED_APART)]
    prompt, output = max(_summed(apart), _summed(list(usage.iterations)), key=sum)
    return Usage(prompt_tokens=prompt, output_tokens=output, total_tokens=prompt + output)


def _summed(counts: list[_Tokens]) -> tuple[int, int]:
    cached = sum(each.cache_creation_input_tokens + each.cache_read_input_tokens for each in counts)
    return cached + sum(each.input_tokens or 0 for each in counts), sum(each.output_tokens or 0 for each in counts)
