"""Gemini's Interactions API."""

from __future__ import annotations

from typing import Any

from pydantic import Field, NonNegativeInt

from pytest_urlcontext.evidence.call import Usage
from pytest_urlcontext.evidence.status import Status
from pytest_urlcontext.wire.events import CutShortError, UnreadableError
from pytest_urlcontext.wire.shapes import Answer, Conversation, Shape, ToolArguments, UrlEntry, objects, text_of

_CONTENT_TYPES = ("text", "image", "audio", "video", "document")


class _Annotation(Shape):
    url: str = ""


class _Text(Shape):
    text: str = ""
    annotations: tuple[_Annotation, ...] = ()


class _Step(_Text):
    """A whole step, or a stream's piece of one."""

    type: str = ""
    content: Any = None
    arguments: Any = None
    result: Any = None
    is_error: bool = False


class _Usage(Shape):
    total_input_tokens: NonNegativeInt | None = Field(None, serialization_alias="prompt_tokens")
    total_tool_use_tokens: NonNegativeInt | None = Field(None, serialization_alias="tool_tokens")
    total_output_tokens: NonNegativeInt | None = Field(None, serialization_alias="output_tokens")
    total_thought_tokens: NonNegativeInt | None = Field(None, serialization_alias="thought_tokens")
    total_tokens: NonNegativeInt | None = Field(None, serialization_alias="total_tokens")


class _Interaction(Shape):
    model: str | None = None
    status: str | None = None
    continuation_token: str | None = None
    steps: tuple[_Step, ...] = ()
    usage: _Usage | None = None


class _Event(Shape):
    event_type: str = ""
    index: int = 0
    step: _Step | None = None
    delta: _Step | None = None
    interaction: _Interaction | None = None


def read_request(body: dict[str, Any]) -> Conversation:
    given = body.get("input")
    turns = [each for each in objects(given) if "user_input" in each.values() or each.get("role") == "user"]
    parts = [each for each in objects(given) if each.get("type", "text") in _CONTENT_TYPES]
    if turns:
        # A tool's result is the user's turn too, and asks for no URL.
        answers_a_tool = objects(given)[-1].get("type") == "function_result"
        prompt = "" if answers_a_tool else text_of(turns[-1].get("content"))
    else:
        prompt = text_of(parts or given)
    return Conversation(
        tool_enabled=any(tool.get("type") == "url_context" for tool in objects(body.get("tools"))),
        prompt=prompt,
        continues=str(body.get("continuation_token") or "") or None,
    )


def read_response(events: list[dict[str, Any]], streamed: bool, request: dict[str, Any]) -> Answer:
    whole = _assembled(events) if streamed else _Interaction.model_validate(events[0])
    if not whole.model_fields_set & {"status", "steps"}:
        raise UnreadableError("it has none of an interaction's fields")
    if whole.status in ("failed", "cancelled"):
        raise CutShortError(f"the interaction ended as {whole.status}")
    answer = Answer(model_version=whole.model, finish_reason=whole.status, continuation=whole.continuation_token)
    if whole.usage:
        answer.usage = Usage(**whole.usage.model_dump(by_alias=True))
    for step in whole.steps:
        _read_step(step, answer)
    return answer


def _assembled(events: list[dict[str, Any]]) -> _Interaction:
    parsed = [_Event.model_validate(event) for event in events]
    if not any(event.event_type for event in parsed):
        raise UnreadableError("it has none of an interaction's events")
    ends = [e.interaction for e in parsed if e.event_type == "interaction.completed" and e.interaction]
    if not ends:
        raise CutShortError("the stream was cut short: it ended before interaction.completed")
    kinds = {event.index: event.step.type for event in parsed if event.step}
    pieces = [
        piece if piece.type else piece.model_copy(update={"type": kinds.get(event.index, "")})
        for event in parsed
        if (piece := event.step or event.delta) and kinds.get(event.index) not in ("thought", "user_input")
    ]
    model = next((e.interaction.model for e in reversed(parsed) if e.interaction and e.interaction.model), None)
    return ends[-1].model_copy(update={"steps": tuple(pieces) or ends[-1].steps, "model": model})


def _read_step(step: _Step, answer: Answer) -> None:
    if step.type in ("model_output", "text", "text_annotation_delta"):
        for text in [step, *map(_Text.model_validate, objects(step.content))]:
            answer.text += text.text
            answer.citations += [each.url for each in text.annotations if each.url]
    elif step.type == "url_context_call":
        answer.attempted_urls += ToolArguments.model_validate(step.arguments or {}).urls
    elif step.type == "google_search_call":
        answer.search_queries += ToolArguments.model_validate(step.arguments or {}).queries
    elif step.type == "url_context_result" and step.result:
        unstated = Status.ERROR if step.is_error else Status.UNSPECIFIED
        entries = step.result if isinstance(step.result, list) else [step.result]
        answer.retrievals += [UrlEntry.model_validate(entry).retrieval(unstated) for entry in entries]
