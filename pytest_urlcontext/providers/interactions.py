"""Reading Gemini's Interactions API."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

from pydantic import Field, NonNegativeInt

from pytest_urlcontext.evidence.call import Retrieval, Usage
from pytest_urlcontext.evidence.status import Status
from pytest_urlcontext.providers.bodies import UnreadableError
from pytest_urlcontext.providers.conversation import Conversation, Message
from pytest_urlcontext.providers.json_values import listed, objects, string, strings
from pytest_urlcontext.providers.shapes import Answer, Shape, ToolArguments, UrlEntry, in_answer_to, text_of

_CONTENT_TYPES = ("text", "image", "audio", "video", "document")
_ENDING_EVENTS = ("interaction.completed", "interaction.complete")
# In a stream, a piece that lacks one of these fields takes it from the step that the piece belongs to.
_INHERITED_FIELDS = ("type", "id", "call_id", "is_error")


class _Annotation(Shape):
    url: str = ""


class _Text(Shape):
    text: str = ""
    annotations: tuple[_Annotation, ...] = ()


class _Step(_Text):
    """A step of an interaction, or a stream's piece of a step."""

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
    """Read what the body of an Interactions request says to the model."""
    messages = [Message("system", text_of(body.get("system_instruction")))]
    for item in listed(body.get("input")):
        messages += _messages(item)
    return Conversation(
        tool_enabled=any(tool.get("type") == "url_context" for tool in objects(body.get("tools"))),
        messages=messages,
        continues=string(body, "continuation_token"),
        follows=string(body, "previous_interaction_id"),
        cache=string(body, "cached_content"),
        tool_holder=string(body, "agent"),
    )


def _messages(item: Any) -> Iterator[Message]:
    """Read one item of a request's input: a string, a piece of content, a step, or a turn with a role."""
    if isinstance(item, str):
        yield Message("user", item)
        return
    if not isinstance(item, dict):
        return
    kind = item.get("role") or item.get("type", "text")
    content = item.get("content")
    steps = [item, *objects(content)]
    results = [step.get("result") for step in steps if step.get("type") == "function_result"]
    answers_a_function = bool(results)
    if answers_a_function:
        yield Message("result", result=results)
    if kind in ("user", "user_input", *_CONTENT_TYPES):
        text = text_of(content or item)
        if text or not answers_a_function:
            yield Message("user", text)
    elif kind in ("system", "system_input"):
        yield Message("system", text_of(content))
    elif not answers_a_function:
        calls = [step for step in steps if step.get("type") == "function_call"]
        yield Message("model", functions=tuple(str(call.get("id")) for call in calls))


def read_response(events: list[dict[str, Any]], streamed: bool, request: dict[str, Any]) -> Answer:
    """Read an Interactions response, from the user's last input on."""
    if streamed:
        interaction, ended = _assembled(events)
    else:
        interaction = _Interaction.model_validate(events[0])
        ended = True
        if interaction.model_fields_set.isdisjoint({"status", "steps"}):
            raise UnreadableError("it has none of an interaction's fields")
    answer = Answer(
        id=interaction.id,
        response_id=interaction.id,
        model_version=interaction.model,
        finish_reason=interaction.status,
        continuation=interaction.continuation_token,
    )
    if interaction.usage:
        answer.usage = Usage(**interaction.usage.model_dump(by_alias=True))
    steps = interaction.steps or interaction.outputs
    # A response may repeat the input, and with it the steps of earlier turns.
    start = max((index for index, step in enumerate(steps) if step.type == "user_input"), default=0)
    for step in steps[start:]:
        _read_step(step, answer)
    answer.retrievals = _retrievals(steps[start:], answer.doubts)
    if not ended:
        answer.cut_short = "the stream was cut short: it ended before interaction.completed"
    elif interaction.status in ("failed", "cancelled"):
        answer.failure = _failure(interaction, steps)
    return answer


def _failure(interaction: _Interaction, steps: Sequence[_Step]) -> dict[str, Any]:
    """Make one error of a failed interaction's own errors or, if it has none, of its steps' errors."""
    errors = objects(interaction.errors) or objects([step.error for step in steps])
    reasons = "; ".join(reason for error in errors for reason in strings(error, "message"))
    message = f"the interaction ended as {interaction.status}: {reasons}".removesuffix(": ")
    code = errors[0].get("code") if errors else None
    return {"code": code, "message": message}


def _assembled(events: list[dict[str, Any]]) -> tuple[_Interaction, bool]:
    """Put a stream's events together into an interaction, and say whether the stream got to its end."""
    parsed = [_Event.model_validate(event) for event in events]
    if not any(event.event_type for event in parsed):
        raise UnreadableError("it has none of an interaction's events")
    fields: dict[str, Any] = {}
    open_steps: dict[int, _Step] = {}
    pieces = []
    ended = False
    for event in parsed:
        if event.event_type in _ENDING_EVENTS and event.interaction:
            ended = True
            fields["continuation_token"] = None
        fields |= _interaction_fields_in(event)
        if event.interaction:
            fields |= _interaction_fields_in(event.interaction)
        if event.step:
            open_steps[event.index] = event.step
        step = open_steps.get(event.index, _Step())
        piece = event.step or event.delta
        if event.step and step.type == "user_input":
            pieces.append(_Step(type=step.type))  # only its place counts
        elif piece and step.type not in ("thought", "user_input"):
            inherited = {name: getattr(piece, name) or getattr(step, name) for name in _INHERITED_FIELDS}
            pieces.append(piece.model_copy(update=inherited))
    if pieces:
        fields["steps"] = pieces
    return _Interaction.model_validate(fields), ended


def _interaction_fields_in(source: Shape) -> dict[str, Any]:
    return {name: value for name, value in source if value and name in _Interaction.model_fields}


def _read_step(step: _Step, answer: Answer) -> None:
    """Add to `answer` what the model wrote in one step, or handed to a tool."""
    if step.type in ("model_output", "text", "text_annotation_delta"):
        for text in [step, *map(_Text.model_validate, objects(step.content))]:
            answer.text += text.text
            answer.citations += [each.url for each in text.annotations if each.url]
    elif step.type == "function_call":
        answer.functions += (step.id,)
        answer.arguments.append(step.arguments or "")
    elif step.type == "arguments_delta" and answer.arguments and isinstance(answer.arguments[-1], str):
        answer.arguments[-1] += str(step.arguments or "")
    elif step.type == "url_context_call":
        answer.attempted_urls += _arguments(step).urls
    elif step.type == "google_search_call":
        answer.search_queries += _arguments(step).queries


def _retrievals(steps: Sequence[_Step], doubts: list[str]) -> list[Retrieval]:
    """Give the retrievals that the URL tool's results report, each tied to the tool call that it answers.

    A success in a result that is an error has no status, and is added to `doubts`.
    """
    urls_by_call: dict[str, tuple[str, ...]] = defaultdict(tuple)
    for step in steps:
        if step.type == "url_context_call":
            urls_by_call[step.id] += _arguments(step).urls
    results = [step for step in steps if step.type == "url_context_result"]
    results_with_entries = [step for step in results if step.result]
    found = []
    for step in results_with_entries:
        default_status = Status.ERROR if step.is_error else Status.UNSPECIFIED
        for entry in listed(step.result):
            retrieval = UrlEntry.model_validate(entry).retrieval(default_status)
            if step.is_error and retrieval.status == Status.SUCCESS:
                doubts.append(f"the result for {retrieval.url} says both success and is_error")
                retrieval = retrieval.model_copy(update={"status": Status.UNSPECIFIED})
            found.append(in_answer_to(urls_by_call[step.call_id], retrieval))
    # A result that is only `is_error` speaks of the URLs of the call that it answers.
    reported_calls = {step.call_id for step in results_with_entries}
    failed_calls = [step.call_id for step in results if step.is_error and step.call_id not in reported_calls]
    for call_id in dict.fromkeys(failed_calls):
        urls: Sequence[str | None] = urls_by_call[call_id] or [None]
        found += [Retrieval(url=url, status=Status.ERROR) for url in dict.fromkeys(urls)]
    return found


def _arguments(step: _Step) -> ToolArguments:
    return ToolArguments.model_validate(step.arguments or {})
