"""Scripted outcomes, in the form in which each Gemini API would send them."""

from __future__ import annotations

import json
from dataclasses import replace
from http import HTTPStatus
from typing import Any, NamedTuple

from pytest_urlcontext.evidence.status import Status
from pytest_urlcontext.wire.apis.model_request import ModelRequest
from pytest_urlcontext.wire.http.messages import Response

Json = dict[str, Any]

_STATUSES = {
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
    url: str
    status: Status
    tokens: int
    text: str | None


def error(request: ModelRequest, code: int, message: str, status: str | None = None, quota: str = "day") -> Response:
    if request.endpoint.api == "interactions":
        name = "quota_exceeded" if (code, quota) == (429, "day") else _INTERACTIONS_CODES.get(code, "unknown")
        response = _json(code, {"error": {"code": status.lower() if status else name, "message": message}})
        wait = {"retry-after": ["14400" if quota == "day" else "15"]} if code == 429 else {}
        return replace(response, headers=response.headers | wait)
    body: Json = {"code": code, "message": message, "status": status or _STATUSES.get(code, "UNKNOWN")}
    if code == 429:
        violation = {"quotaId": f"GenerateRequestsPer{quota.title()}PerProjectPerModel-FreeTier"}
        body["details"] = [
            {"@type": _RPC + "QuotaFailure", "violations": [violation]},
            {"@type": _RPC + "RetryInfo", "retryDelay": "15s"},
        ]
    return _json(code, {"error": body})


def answer(request: ModelRequest, pages: list[Page], text: str, finish_reason: str) -> Response:
    # Four characters make about a token.
    counts = (
        len("".join(request.conversation.prompts[-1:])) // 4 + 1,
        sum(page.tokens for page in pages),
        len(text) // 4 + 1,
    )
    reported = [page for page in pages if page.status != Status.NOT_REPORTED]
    build = _interaction if request.endpoint.api == "interactions" else _content
    values = build(request, reported, text, finish_reason, counts)
    if not request.streamed:
        return _json(200, values[0])
    if request.endpoint.verb == "streamGenerateContent":  # without `alt=sse`
        return _json(200, values)
    events = [(f"event: {each['event_type']}\n" if "event_type" in each else "", each) for each in values]
    body = "".join(f"{name}data: {json.dumps(event)}\n\n" for name, event in events)
    return Response(200, "OK", {"content-type": ["text/event-stream"]}, body.encode())


def _json(code: int, value: object) -> Response:
    reason = next((each.phrase for each in HTTPStatus if each == code), "")
    return Response(code, reason, {"content-type": ["application/json"]}, json.dumps(value).encode())


def _content(
    request: ModelRequest, pages: list[Page], text: str, finish: str, counts: tuple[int, int, int]
) -> list[Json]:
    def chunk(piece: str, **fields: object) -> Json:
        candidate = {"content": {"role": "model", "parts": [{"text": piece}]}, "index": 0, **fields}
        return {"candidates": [candidate], "modelVersion": request.endpoint.model}

    fields: Json = {"finishReason": finish}
    if pages:
        entries = [{"retrievedUrl": p.url, "urlRetrievalStatus": f"URL_RETRIEVAL_STATUS_{p.status}"} for p in pages]
        fields["urlContextMetadata"] = {"urlMetadata": entries}
    if read := [{"web": {"uri": page.url}} for page in pages if page.status == Status.SUCCESS]:
        fields["groundingMetadata"] = {"groundingChunks": read}
    usage = {"promptTokenCount": counts[0], "candidatesTokenCount": counts[2], "totalTokenCount": sum(counts)}
    if pages or counts[1]:
        usage["toolUsePromptTokenCount"] = counts[1]
    half = len(text) // 2 if request.streamed else 0
    return [*([chunk(text[:half])] if half else []), chunk(text[half:], **fields) | {"usageMetadata": usage}]


def _interaction(
    request: ModelRequest, pages: list[Page], text: str, finish: str, counts: tuple[int, int, int]
) -> list[Json]:
    usage = {
        "total_input_tokens": counts[0],
        "total_tool_use_tokens": counts[1],
        "total_output_tokens": counts[2],
    }
    whole = {
        "id": "scripted",
        "object": "interaction",
        "model": request.endpoint.model,
        "status": "completed" if finish == "STOP" else "incomplete",
        "usage": usage | {"total_tokens": sum(counts)},
    }
    results = [{"url": page.url, "status": page.status.lower()} for page in pages]
    cited = [{"type": "url_citation", "url": page.url} for page in pages if page.status == Status.SUCCESS]
    # Each step as a stream opens it, and its payload.
    tool: list[tuple[Json, Json]] = [
        (
            {"type": "url_context_call", "id": "call", "arguments": {}},
            {"arguments": {"urls": [p.url for p in pages]}},
        ),
        ({"type": "url_context_result", "call_id": "call", "result": []}, {"result": results}),
    ]
    tool = tool if pages else []
    if not request.streamed:
        output = {"type": "model_output", "content": [{"type": "text", "text": text, "annotations": cited}]}
        return [whole | {"steps": [*(step | payload for step, payload in tool), output]}]
    steps = [(step, [{"type": step["type"], **payload}]) for step, payload in tool]
    pieces: list[Json] = [{"type": "text", "text": text}, {"type": "text_annotation_delta", "annotations": cited}]
    events: list[Json] = [
        {"event_type": "interaction.created", "interaction": {"id": "scripted", "status": "in_progress"}}
    ]
    for index, (step, deltas) in enumerate([*steps, ({"type": "model_output"}, pieces)]):
        events.append({"event_type": "step.start", "index": index, "step": step})
        events += [{"event_type": "step.delta", "index": index, "delta": delta} for delta in deltas]
        events.append({"event_type": "step.stop", "index": index})
    return [*events, {"event_type": "interaction.completed", "interaction": whole}]
