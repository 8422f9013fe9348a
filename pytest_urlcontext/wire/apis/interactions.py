"""Gemini's Interactions API."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

from pydantic import Field, NonNegativeInt

from pytest_urlcontext.evidence.call import Retrieval, Usage
from pytest_urlcontext.evidence.status import Status
from pytest_urlcontext.wire.apis.conversation import Conversation, Message
from pytest_urlcontext.wire.apis.shapes import Answer, Shape, ToolArguments, UrlEntry, in_answer_to, text_of
from pytest_urlcontext.wire.http.events import UnreadableError
from pytest_urlcontext.wire.http.json_values import listed, objects, string

_CONTENT_TYPES = ("text", "image", "audio", "video", "document")
_ENDINGS = ("interaction.completed", "interaction.complete")
_OF_THE_WHOLE_STEP = ("type", "id", "call_id", "is_error")


class _Annotation(Shape):
    url: str = ""


class _Text(Shape):
    text: str = ""
    annotations: tuple[_Annotation, ...] = ()


class _Step(_Text):
    """A whole step, or a stream's piece of one."""

    type: str = ""
    id: str = ""
    call_id: str = ""
    content: Any = None
    arguments: Any = None
    result: Any = None
    is_error: bool = False
    error: Any = None


class _Usage(Shape):
    total_input_tokens: NonNegativeInt | None = Field(None, serialization_alias="prompt_tokens")
    total_tool_use_tokens: NonNegativeInt | None = Field(None, serialization_alias="tool_tokens")
    total_output_tokens: NonNegativeInt | None = Field(None, serialization_alias="output_tokens")
    total_thought_tokens: NonNegativeInt | None = Field(None, serialization_alias="thought_tokens")
    total_tokens: NonNegativeInt | None = Field(None, serialization_alias="total_tokens")


class _Interaction(Shape):
    id: str | None = None
    model: str | None = None
    status: str | None = None
    continuation_token: str | None = None
    steps: tuple[_Step, ...] = ()
    outputs: tuple[_Step, ...] = ()
    """The API's first name for its steps."""
    errors: Any = None
    usage: _Usage | None = None


class _Event(Shape):
    event_type: str = ""
    index: int = 0
    step: _Step | None = None
    delta: _Step | None = None
    interaction: _Interaction | None = None
    continuation_token: str | None = None
    usage: _Usage | None = None


def read_request(body: dict[str, Any]) -> Conversation:
    system = Message("system", text_of(body.get("system_instruction")))
    return Conversation(
        tool_enabled=any(tool.get("type") == "url_context" for tool in objects(body.get("tools"))),
        messages=[system, *(message for each in listed(body.get("input")) for message in _messages(each))],
        continues=string(body, "continuation_token"),
        follows=string(body, "previous_interaction_id"),
        cache=string(body, "cached_content"),
    )


def _messages(given: Any) -> Iterator[Message]:
    """An item of the input is a string, a piece of content, a step, or a turn with a role."""
    if not isinstance(given, dict):
        yield from [Message("user", given)] if isinstance(given, str) else []
        return
    kind, content = given.get("role") or given.get("type", "text"), given.get("content")
    steps = [given, *objects(content)]
    answers_a_function = any(step.get("type") == "function_result" for step in steps)
    if answers_a_function:
        yield Message("result")
    if kind in ("user", "user_input", *_CONTENT_TYPES):
        if (text := text_of(content or given)) or not answers_a_function:
            yield Message("user", text)
    elif kind in ("system", "system_input"):
        yield Message("system", text_of(content))
    elif not answers_a_function:
        calls = [step for step in steps if step.get("type") == "function_call"]
        yield Message("model", functions=tuple(str(call.get("id")) for call in calls))


def read_response(events: list[dict[str, Any]], streamed: bool, request: dict[str, Any]) -> Answer:
    whole, ended = _assembled(events) if streamed else (_Interaction.model_validate(events[0]), True)
    if not (streamed or whole.model_fields_set & {"status", "steps"}):
        raise UnreadableError("it has none of an interaction's fields")
    answer = Answer(
        id=whole.id, model_version=whole.model, finish_reason=whole.status, continuation=whole.continuation_token
    )
    if whole.usage:
        answer.usage = Usage(**whole.usage.model_dump(by_alias=True))
    steps = whole.steps or whole.outputs
    # A response may repeat the input, and with it the steps of earlier turns.
    start = max((place for place, step in enumerate(steps) if step.type == "user_input"), default=0)
    for step in steps[start:]:
        _read_step(step, answer)
    answer.retrievals = _retrievals(steps[start:])
    if not ended:
        answer.cut_short = "the stream was cut short: it ended before interaction.completed"
    elif whole.status in ("failed", "cancelled"):
        errors = objects(whole.errors) or objects([step.error for step in steps]) or [{}]
        reasons = "; ".join(filter(None, (string(error, "message") for error in errors)))
        message = f"the interaction ended as {whole.status}: {reasons}".removesuffix(": ")
        answer.failure = {"code": errors[0].get("code"), "message": message}
    return answer


def _assembled(events: list[dict[str, Any]]) -> tuple[_Interaction, bool]:
    """The interaction as far as the stream got, and whether it got to the end."""
    parsed = [_Event.model_validate(event) for event in events]
    if not any(event.event_type for event in parsed):
        raise UnreadableError("it has none of an interaction's events")
    fields: dict[str, Any] = {}
    opened: dict[int, _Step] = {}
    pieces = []
    ended = False
    for event in parsed:
        if event.event_type in _ENDINGS and event.interaction:
            ended, fields["continuation_token"] = True, None
        for source in filter(None, (event, event.interaction)):
            fields |= {name: value for name, value in source if value and name in _Interaction.model_fields}
        if event.step:
            opened[event.index] = event.step
        step = opened.get(event.index, _Step())
        if (piece := event.step or event.delta) and step.type not in ("thought", "user_input"):
            inherited = {name: getattr(piece, name) or getattr(step, name) for name in _OF_THE_WHOLE_STEP}
            pieces.append(piece.model_copy(update=inherited))
    return _Interaction.model_validate(fields | ({"steps": pieces} if pieces else {})), ended


def _read_step(step: _Step, answer: Answer) -> None:
    if step.type in ("model_output", "text", "text_annotation_delta"):
        for text in [step, *map(_Text.model_validate, objects(step.content))]:
            answer.text += text.text
            answer.citations += [each.url for each in text.annotations if each.url]
    elif step.type == "function_call":
        answer.functions += (step.id,)
    elif step.type == "url_context_call":
        answer.attempted_urls += _arguments(step).urls
    elif step.type == "google_search_call":
        answer.search_queries += _arguments(step).queries


def _retrievals(steps: Sequence[_Step]) -> list[Retrieval]:
    handed_over: dict[str, tuple[str, ...]] = defaultdict(tuple)
    for step in (step for step in steps if step.type == "url_context_call"):
        handed_over[step.id] += _arguments(step).urls
    results = [step for step in steps if step.type == "url_context_result"]
    found = []
    for step in (step for step in results if step.result):
        unstated = Status.ERROR if step.is_error else Status.UNSPECIFIED
        entries = (UrlEntry.model_validate(entry).retrieval(unstated) for entry in listed(step.result))
        found += [in_answer_to(handed_over[step.call_id], each) for each in entries]
    # A result that is only `is_error` speaks of the URLs of the call that it answers.
    with_entries = {step.call_id for step in results if step.result}
    for call_id in dict.fromkeys(
        step.call_id for step in results if step.is_error and step.call_id not in with_entries
    ):
        urls: Sequence[str | None] = handed_over[call_id] or [None]
        found += [Retrieval(url=url, status=Status.ERROR) for url in dict.fromkeys(urls)]
    return found


def _arguments(step: _Step) -> ToolArguments:
    return ToolArguments.model_validate(step.arguments or {})
