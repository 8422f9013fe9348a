"""Scripted outcomes, in the form in which each Gemini API would send them."""

from __future__ import annotations

import json
from dataclasses import replace
from http import HTTPStatus
from typing import Any, NamedTuple

from pytest_urlcontext.evidence.status import Status
from pytest_urlcontext.providers.messages import Response
from pytest_urlcontext.providers.request import ModelRequest

Json = dict[str, Any]

_GENERATE_CONTENT_STATUSES = {
    400: "INVALID_ARGUMENT",
    401: "UNAUTHENTICATED",
    403: "PERMISSION_DENIED",
    404: "NOT_FOUND",
    409: "ABORTED",
    429: "RESOURCE_EXHAUSTED",
    500: "INTERNAL",
    503: "UNAVAILABLE",
    504: "DEADLINE_EXCEEDED",
}
_INTERACTIONS_CODES = {
    400: "invalid_request",
    401: "authentication",
    402: "payment_required",
    403: "permission_denied",
    404: "not_found",
    409: "aborted",
    429: "too_many_requests",
    499: "cancelled",
    500: "api_error",
    501: "unimplemented",
    503: "service_unavailable",
    504: "deadline_exceeded",
}
_RPC = "type.googleapis.com/google.rpc."


class Page(NamedTuple):
    """How reading one URL is scripted to end. `tokens` is what the page adds to the tool tokens."""

    url: str
    status: Status
    tokens: int
    text: str | None


class Step(NamedTuple):
    """What the model does in one call: it answers, or calls a `function`, which has an `id`, a `name` and `args`."""

    text: str
    finish_reason: str
    function: Json | None = None


class _Tokens(NamedTuple):
    prompt: int
    tool: int
    output: int


class _ToolStep(NamedTuple):
    """A step of an interaction: its form when a stream opens it, and the payload that the stream sends after that."""

    opening: Json
    payload: Json


def error(request: ModelRequest, code: int, message: str, status: str | None = None, quota: str = "day") -> Response:
    """Build an error response in the form of the request's API. `quota` is the quota that a 429 says is spent."""
    if request.endpoint.api == "interactions":
        return _interactions_error(code, message, status, quota)
    return _generate_content_error(code, message, status, quota)


def _interactions_error(code: int, message: str, status: str | None, quota: str) -> Response:
    if status:
        name = status.lower()
    elif code == 429 and quota == "day":
        name = "quota_exceeded"
    else:
        name = _INTERACTIONS_CODES.get(code, "unknown")
    response = _json_response(code, {"error": {"code": name, "message": message}})
    if code != 429:
        return response
    seconds = "14400" if quota == "day" else "15"
    return replace(response, headers=response.headers | {"retry-after": [seconds]})


def _generate_content_error(code: int, message: str, status: str | None, quota: str) -> Response:
    body: Json = {"code": code, "message": message, "status": status or _GENERATE_CONTENT_STATUSES.get(code, "UNKNOWN")}
    if code == 429:
        violation = {"quotaId": f"GenerateRequestsPer{quota.title()}PerProjectPerModel-FreeTier"}
        body["details"] = [
            {"@type": _RPC + "QuotaFailure", "violations": [violation]},
            {"@type": _RPC + "RetryInfo", "retryDelay": "15s"},
        ]
    return _json_response(code, {"error": body})


def answer(request: ModelRequest, pages: list[Page], step: Step) -> Response:
    """Build the response of a model that tried `pages` and took `step`. It is streamed if the request asks."""
    prompts = request.conversation.prompts
    last_prompt = prompts[-1] if prompts else ""
    tokens = _Tokens(
        prompt=_estimated_tokens(last_prompt),
        tool=sum(page.tokens for page in pages),
        output=_estimated_tokens(step.text),
    )
    reported = [page for page in pages if page.status != Status.NOT_REPORTED]
    if request.endpoint.api == "interactions":
        bodies = _interactions_bodies(request, reported, step, tokens)
    else:
        bodies = _generate_content_bodies(request, reported, step, tokens)
    if not request.streamed:
        return _json_response(200, bodies[0])
    if request.endpoint.verb == "streamGenerateContent":  # without `alt=sse`, a stream is one JSON array
        return _json_response(200, bodies)
    return _event_stream(bodies)


def _estimated_tokens(text: str) -> int:
    return len(text) // 4 + 1  # four characters make about a token


def _json_response(code: int, value: object) -> Response:
    reason = next((status.phrase for status in HTTPStatus if status == code), "")
    return Response(code, reason, {"content-type": ["application/json"]}, json.dumps(value).encode())


def _event_stream(events: list[Json]) -> Response:
    lines = []
    for event in events:
        if "event_type" in event:
            lines.append(f"event: {event['event_type']}\n")
        lines.append(f"data: {json.dumps(event)}\n\n")
    return Response(200, "OK", {"content-type": ["text/event-stream"]}, "".join(lines).encode())


def _generate_content_bodies(request: ModelRequest, pages: list[Page], step: Step, tokens: _Tokens) -> list[Json]:
    """Give generateContent's one body or, for a stream, its chunks. The last chunk has the metadata."""

    def chunk(piece: str, **fields: object) -> Json:
        part = {"functionCall": step.function} if step.function else {"text": piece}
        candidate = {"content": {"role": "model", "parts": [part]}, "index": 0, **fields}
        return {"candidates": [candidate], "modelVersion": request.endpoint.model}

    metadata: Json = {"finishReason": step.finish_reason}
    if pages:
        entries = [
            {"retrievedUrl": page.url, "urlRetrievalStatus": f"URL_RETRIEVAL_STATUS_{page.status}"} for page in pages
        ]
        metadata["urlContextMetadata"] = {"urlMetadata": entries}
    sources = [{"web": {"uri": page.url}} for page in pages if page.status == Status.SUCCESS]
    if sources:
        metadata["groundingMetadata"] = {"groundingChunks": sources}
    usage = {"promptTokenCount": tokens.prompt, "candidatesTokenCount": tokens.output, "totalTokenCount": sum(tokens)}
    if pages or tokens.tool:
        usage["toolUsePromptTokenCount"] = tokens.tool
    text = step.text
    split_at = len(text) // 2 if request.streamed else 0
    last_chunk = chunk(text[split_at:], **metadata) | {"usageMetadata": usage}
    if not split_at:
        return [last_chunk]
    return [chunk(text[:split_at]), last_chunk]


def _interactions_bodies(request: ModelRequest, pages: list[Page], step: Step, tokens: _Tokens) -> list[Json]:
    """Give the Interactions API's one body or, for a stream, its events."""
    interaction = {
        "id": "scripted",
        "object": "interaction",
        "model": request.endpoint.model,
        "status": "requires_action" if step.function else "completed" if step.finish_reason == "STOP" else "incomplete",
        "usage": {
            "total_input_tokens": tokens.prompt,
            "total_tool_use_tokens": tokens.tool,
            "total_output_tokens": tokens.output,
            "total_tokens": sum(tokens),
        },
    }
    tool_steps = _tool_steps(pages)
    citations = [{"type": "url_citation", "url": page.url} for page in pages if page.status == Status.SUCCESS]
    if request.streamed:
        return _interaction_events(interaction, tool_steps, step, citations)
    steps = [each.opening | each.payload for each in tool_steps]
    output = {"type": "model_output", "content": [{"type": "text", "text": step.text, "annotations": citations}]}
    steps.append(_function_step(step.function) if step.function else output)
    return [interaction | {"steps": steps}]


def _function_step(function: Json) -> Json:
    return {"type": "function_call", "id": function["id"], "name": function["name"], "arguments": function["args"]}


def _tool_steps(pages: list[Page]) -> list[_ToolStep]:
    """Give the steps in which the model calls the tool and gets its result. With no pages there are no steps."""
    if not pages:
        return []
    urls = [page.url for page in pages]
    results = [{"url": page.url, "status": page.status.lower()} for page in pages]
    return [
        _ToolStep({"type": "url_context_call", "id": "call", "arguments": {}}, {"arguments": {"urls": urls}}),
        _ToolStep({"type": "url_context_result", "call_id": "call", "result": []}, {"result": results}),
    ]


def _interaction_events(
    interaction: Json, tool_steps: list[_ToolStep], last: Step, citations: list[Json]
) -> list[Json]:
    events: list[Json] = [
        {"event_type": "interaction.created", "interaction": {"id": "scripted", "status": "in_progress"}}
    ]
    for index, step in enumerate(tool_steps):
        delta = {"type": step.opening["type"], **step.payload}
        events += _step_events(index, step.opening, [delta])
    output_deltas: list[Json] = [
        {"type": "text", "text": last.text},
        {"type": "text_annotation_delta", "annotations": citations},
    ]
    opening: Json = {"type": "model_output"}
    if last.function:
        opening = _function_step(last.function) | {"arguments": {}}
        output_deltas = [{"type": "arguments_delta", "arguments": json.dumps(last.function["args"])}]
    events += _step_events(len(tool_steps), opening, output_deltas)
    events.append({"event_type": "interaction.completed", "interaction": interaction})
    return events


def _step_events(index: int, opening: Json, deltas: list[Json]) -> list[Json]:
    return [
        {"event_type": "step.start", "index": index, "step": opening},
        *({"event_type": "step.delta", "index": index, "delta": delta} for delta in deltas),
        {"event_type": "step.stop", "index": index},
    ]
