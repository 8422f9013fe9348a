"""Reading Claude's Messages API, for its web fetch tool."""

from __future__ import annotations

import datetime
from collections.abc import Iterator, Sequence
from typing import Any

from pydantic import NonNegativeInt

from pytest_urlcontext.evidence.call import Retrieval, Usage
from pytest_urlcontext.evidence.status import Status
from pytest_urlcontext.providers.bodies import UnreadableError
from pytest_urlcontext.providers.conversation import Conversation, Message
from pytest_urlcontext.providers.json_values import objects, parse_json, string
from pytest_urlcontext.providers.shapes import Answer, Document, Shape, in_answer_to, text_of

_STATUSES = {"web_fetch_result": Status.SUCCESS, "web_fetch_tool_result_error": Status.ERROR}
# The error codes that speak of a tool, and not of the page.
_TOOL_IS_DOWN = ("too_many_requests", "unavailable")
_RUNNING_CODE = "run the code that fetches"
# The types of iteration that the top-level token counts leave out.
_COUNTED_APART = ("compaction", "advisor_message")

Json = dict[str, Any]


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
    stop_details: Any = None
    usage: ClaudeUsage = ClaudeUsage()


class _Delta(Shape):
    """The `delta` of a stream's event: a piece of a block, or the message's stop reason."""

    text: str = ""
    partial_json: str = ""
    citation: Any = None
    stop_reason: str | None = None
    stop_details: Any = None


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
            message.stop_details = event.delta.stop_details
            new_counts = {name: getattr(event.usage, name) for name in event.usage.model_fields_set}
            message.usage = message.usage.model_copy(update=new_counts)
    for index, text in partial_inputs.items():
        blocks[index].input = parse_json(text) or blocks[index].input
    message.content += blocks.values()
    return message


def read_request(body: Json) -> Conversation:
    """Read what the body of a Messages request says to the model."""
    entries = objects(body.get("messages"))
    messages = [Message("system", text_of(body.get("system")))]
    for entry in entries:
        messages += _messages(entry)
    continues = string(body.get("resumption"), "token") or _last_server_step(_paused_blocks(body))
    previous = _previous_message(body)
    # A request that we have made whole has its own history, and names only where the known part of its thread began.
    follows = None if any(message.role == "model" for message in messages) else previous
    return Conversation(bool(fetch_tools(body)), messages, continues, follows, tool_holder=previous)


def _previous_message(body: Json) -> str | None:
    """Give the id of the response after which a thread goes on. The service keeps a thread's history and tools."""
    return string(body.get("thread"), "previous_message_id")


def fetch_tools(body: Json) -> list[Json]:
    """Give the definitions of web fetch: among the request's tools, or added by one of its messages."""
    tools = objects(body.get("tools"))
    for entry in objects(body.get("messages")):
        for addition in _blocks_of_type("tool_addition", entry.get("content")):
            tools += objects([tool.get("definition") for tool in objects(addition.get("tool"))])
    return [tool for tool in tools if str(tool.get("type")).startswith("web_fetch")]


def _last_server_step(blocks: list[Json]) -> str | None:
    """Give the id of the last use of a server tool, from the block of the use or of its result.

    A paused turn is continued by sending it back, so this id ties the two requests together.
    """
    for block in reversed(blocks):
        id_field = "id" if block.get("type") == "server_tool_use" else "tool_use_id"
        use_id = string(block, id_field)
        if use_id:
            return use_id
    return None


def _blocks_of_type(kind: str, content: Any) -> list[Json]:
    return [block for block in objects(content) if block.get("type") == kind]


def _messages(entry: Json) -> Iterator[Message]:
    """Read one entry of a request's `messages`, which may hold both a function's result and the user's text."""
    role = entry.get("role")
    content = entry.get("content")
    if role == "assistant":
        yield Message("model", functions=tuple(str(use.get("id")) for use in _blocks_of_type("tool_use", content)))
        return
    results = _blocks_of_type("tool_result", content)
    if results:
        yield Message("result", result=[each.get("content") for each in results])
    text = text_of(content)
    if text or not results:
        yield Message("system" if role == "system" else "user", text)


def read_response(
    events: list[Json], streamed: bool, request: Json, earlier_documents: Sequence[Document] = ()
) -> Answer:
    """Read a Messages response. A result or a citation in it may refer to a block in the body of its `request`.

    `earlier_documents` are those of a thread's earlier turns, which the request does not repeat.
    """
    message = assembled(events) if streamed else ClaudeMessage.model_validate(events[0])
    earlier_blocks = [block for entry in objects(request.get("messages")) for block in objects(entry.get("content"))]
    blocks = earlier_blocks + list(map(dict, message.content))
    uses = _blocks_of_type("server_tool_use", blocks)
    urls_by_use = {str(use.get("id")): string(use.get("input"), "url") for use in uses}
    answer = Answer(model_version=message.model, finish_reason=message.stop_reason, usage=_usage(message.usage))
    if request.get("thread"):
        answer.id = message.id
        answer.blocks = [block.model_dump(exclude_defaults=True) for block in message.content]
    has_all_documents = _previous_message(request) is None
    if streamed and not any(event.get("type") == "message_stop" for event in events):
        answer.cut_short = "the stream was cut short: it ended before message_stop"
    for block in message.content:
        if block.type == "text":
            answer.text += block.text
            citations = map(Citation.model_validate, objects(block.citations))
            cited_urls = [
                _cited_url(each, [*earlier_documents, *documents_in(blocks)], has_all_documents) for each in citations
            ]
            answer.citations += [url for url in cited_urls if url]
        elif block.type == "fallback":  # a stream's first event names the model that gave way
            answer.model_version = string(block.to, "model") or answer.model_version
        elif block.type == "tool_use":
            answer.functions += (block.id,)
            answer.arguments.append(block.input)
        elif block.type == "server_tool_use" and block.name == "web_fetch":
            url = urls_by_use[block.id]
            if url:
                answer.attempted_urls.append(url)
        elif block.type == "server_tool_use" and block.name == "web_search":
            query = string(block.input, "query")
            if query:
                answer.search_queries.append(query)
        elif block.type == "web_fetch_tool_result":
            fetched = Fetched.model_validate(block.content)
            answer.retrievals.append(_retrieval(fetched, urls_by_use.get(block.tool_use_id)))
    if message.stop_reason == "pause_turn":
        answer.continuation = _last_server_step(blocks)
    for details in objects(message.stop_details):
        answer.resumption = string(details.get("resumption"), "token")
    answer.response_id = message.id
    answer.hidden_fetches = _hidden_fetches(message, answer, request)
    if fetch_tools(request) or answer.retrievals:
        answer.failure = _tool_outage([*_paused_blocks(request), *map(dict, message.content)], urls_by_use)
    return answer


def _paused_blocks(request: Json) -> list[Json]:
    """Give the blocks of the paused turn that a request continues, if it continues one."""
    entries = objects(request.get("messages"))
    if entries and entries[-1].get("role") == "assistant":
        return objects(entries[-1].get("content"))
    return []


def _tool_outage(blocks: list[Json], urls_by_use: dict[str, str | None]) -> Json | None:
    """Give the error of a fetch, or of code that could have fetched, for which the tool was down.

    An error does not count if the model tried again in the same turn, and then had a result.
    """
    codes_by_subject: dict[str, str] = {}
    for block in blocks:
        kind = str(block.get("type"))
        if kind == "web_fetch_tool_result":
            use_id = str(block.get("tool_use_id"))
            subject = f"fetch {urls_by_use.get(use_id) or use_id}"
        elif kind.endswith("code_execution_tool_result"):
            subject = _RUNNING_CODE
        else:
            continue
        code = string(block.get("content"), "error_code")
        if code in _TOOL_IS_DOWN:
            codes_by_subject[subject] = code
        else:
            codes_by_subject.pop(subject, None)
            codes_by_subject.pop(_RUNNING_CODE, None)  # it may also have fetched without code
    for subject, code in codes_by_subject.items():
        return {"type": code, "message": f"Claude's tool was down, and could not {subject}"}
    return None


def _retrieval(fetched: Fetched, attempted_url: str | None) -> Retrieval:
    source = fetched.content.source
    text = source.data if source.type == "text" else None  # a PDF comes as base64
    default_status = Status.ERROR if fetched.error_code else Status.UNSPECIFIED
    retrieval = Retrieval(
        url=fetched.url or attempted_url,
        status=_STATUSES.get(fetched.type, default_status),
        error_code=fetched.error_code,
        text=text,
        chars=None if text is None else len(text),
        pdf_bytes=len(source.data.rstrip("=")) * 3 // 4 if source.type == "base64" and source.data else None,
        retrieved_at=_parsed_time(fetched.retrieved_at),
    )
    return in_answer_to([attempted_url], retrieval) if attempted_url else retrieval


def _parsed_time(text: str | None) -> datetime.datetime | None:
    try:
        moment = datetime.datetime.fromisoformat(text or "")
    except ValueError:
        return None
    return moment if moment.tzinfo else moment.replace(tzinfo=datetime.UTC)


def _hidden_fetches(message: ClaudeMessage, answer: Answer, request: Json) -> int | None:
    """Count the fetches that the response does not show. None if there may be some, and the usage has no count.

    With `response_inclusion: excluded`, a fetch made from code leaves no block, and only the usage counts it.
    """
    counted = message.usage.server_tool_use.web_fetch_requests
    hiding = any(tool.get("response_inclusion") == "excluded" for tool in fetch_tools(request))
    if hiding and any("code_execution" in block.name + block.type for block in message.content):
        # A failed fetch may not be counted, so it must not take a hidden one's place.
        successes = sum(each.status == Status.SUCCESS for each in answer.retrievals)
        return None if counted is None else max(counted - successes, 0)
    uses = {block.id for block in message.content if block.name == "web_fetch" and string(block.input, "url")}
    results = [block.tool_use_id for block in message.content if block.type == "web_fetch_tool_result"]
    shown = len(results) + len(uses.difference(results))
    return max((counted or 0) - shown, 0)


def _cited_url(citation: Citation, documents: list[Document], has_all_documents: bool) -> str | None:
    """Give the URL that a citation refers to, or None if that cannot be told.

    A fetched page is cited as a document, which only its title or index ties to a URL. Its place says nothing unless
    these are all the conversation's documents.
    """
    if citation.url:
        return citation.url
    urls_with_the_title = {url for title, url in documents if title == citation.document_title}
    if citation.document_title and len(urls_with_the_title) == 1:
        return urls_with_the_title.pop()
    index = citation.document_index
    if index is None or not has_all_documents or not 0 <= index < len(documents):
        return None
    _, url = documents[index]
    return url


def documents_in(blocks: list[Json]) -> Iterator[Document]:
    """Give the title and URL of each document in `blocks`."""
    for block in blocks:
        if block.get("type") == "document":
            yield string(block, "title"), None
        elif block.get("type") == "web_fetch_result":
            yield string(block.get("content"), "title"), string(block, "url")
        elif block.get("type") in ("tool_result", "web_fetch_tool_result"):
            yield from documents_in(objects(block.get("content")))


def _usage(usage: ClaudeUsage) -> Usage:
    if usage.input_tokens is None or usage.output_tokens is None:
        return Usage(prompt_tokens=usage.input_tokens, output_tokens=usage.output_tokens)
    # The top-level counts leave some iterations out, and the list need not have every iteration: the larger sum counts.
    left_out = [each for each in usage.iterations if each.type in _COUNTED_APART]
    from_the_top_level = _prompt_and_output([usage, *left_out])
    from_the_list = _prompt_and_output(list(usage.iterations))
    prompt, output = max(from_the_top_level, from_the_list, key=sum)
    return Usage(prompt_tokens=prompt, output_tokens=output, total_tokens=prompt + output)


def _prompt_and_output(counts: list[Tokens]) -> tuple[int, int]:
    """Add up the prompt tokens, cached or not, and the output tokens."""
    cached = sum(each.cache_creation_input_tokens + each.cache_read_input_tokens for each in counts)
    uncached = sum(each.input_tokens or 0 for each in counts)
    output = sum(each.output_tokens or 0 for each in counts)
    return cached + uncached, output
