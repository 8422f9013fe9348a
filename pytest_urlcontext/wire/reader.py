"""From an exchange to a hop: one request's part of a call."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

from pydantic import ValidationError

from pytest_urlcontext.evidence.call import Api, ApiError, Call
from pytest_urlcontext.evidence.claims import SELF_REPORT_PROMPT, read_claims
from pytest_urlcontext.evidence.urls import extract_urls
from pytest_urlcontext.wire import claude, generate_content, interactions
from pytest_urlcontext.wire.endpoint import Endpoint
from pytest_urlcontext.wire.errors import kind_of, read_error
from pytest_urlcontext.wire.events import CutShortError, UnreadableError, is_sse, read_events
from pytest_urlcontext.wire.exchange import Request, Response
from pytest_urlcontext.wire.shapes import Answer, Conversation, without_nulls

_READERS = {
    "generate_content": (generate_content.read_request, generate_content.read_response),
    "interactions": (interactions.read_request, interactions.read_response),
    "claude": (claude.read_request, claude.read_response),
}


@dataclass(frozen=True)
class Hop:
    """The call as far as one exchange shows it, and the tokens that tie it to the hops around it."""

    call: Call
    continues: str | None = None
    continuation: str | None = None

    def with_error(self, error: ApiError) -> Hop:
        return replace(self, call=self.call.model_copy(update={"error": error}))


@dataclass(frozen=True)
class ModelRequest:
    """A request to one of the APIs that retrieve URLs, ready to have its response read."""

    api: Api
    model: str | None
    digest: str
    body: dict[str, Any]
    streamed: bool
    conversation: Conversation
    urls: tuple[str, ...]
    sse: bool = True
    """False where a stream is to come as one JSON array."""
    scripted: bool = False

    def answered(self, response: Response) -> Hop:
        """Never raises: a response that cannot be read gives a call whose `error` says why."""
        events: list[dict[str, Any]] = []
        answer = Answer()
        try:
            events = read_events(response.body)
            error = read_error(events, response)
            if error is None and response.code >= 300:
                raise UnreadableError("it is not an API error")
            if error is None:
                present = without_nulls(events) if b"null" in response.body else events
                answer = _READERS[self.api][1](present, self.streamed, self.body)
        except (CutShortError, UnreadableError, ValidationError, RecursionError) as cause:
            error = unreadable(response, cause)
        return self._hop(answer, error, events if self.streamed or len(events) != 1 else events[0])

    def unanswered(self, error: ApiError) -> Hop:
        return self._hop(Answer(), error, None)

    def _hop(self, answer: Answer, error: ApiError | None, raw: Any) -> Hop:
        self_report = self.conversation.prompt.startswith(SELF_REPORT_PROMPT)
        call = Call(
            api=self.api,
            model=self.model,
            model_version=answer.model_version,
            tool_enabled=self.conversation.tool_enabled,
            requested_urls=self.urls,
            attempted_urls=tuple(dict.fromkeys(answer.attempted_urls)),
            retrievals=tuple(answer.retrievals),
            usage=answer.usage,
            finish_reason=answer.finish_reason,
            text=answer.text,
            citations=tuple(dict.fromkeys(answer.citations)),
            search_queries=tuple(dict.fromkeys(answer.search_queries)),
            claims=read_claims(answer.text, self.urls) if self_report else None,
            error=error,
            scripted=self.scripted,
            request_digest=self.digest,
            raw=raw,
        )
        return Hop(call, self.conversation.continues, answer.continuation)


def read_request(
    request: Request, endpoint: Endpoint, digest: str, urls: tuple[str, ...] | None = None
) -> ModelRequest | None:
    """None for traffic that is no call. `urls` stands in for the ones in the prompt."""
    if endpoint.api is None:
        return None
    body = request.json if isinstance(request.json, dict) else {}
    conversation = _READERS[endpoint.api][0](body)
    if urls is None:
        urls = extract_urls(conversation.prompt.encode(errors="replace").decode()) if conversation.tool_enabled else ()
    streamed = endpoint.verb.startswith("stream") or bool(body.get("stream"))
    return ModelRequest(
        endpoint.api,
        endpoint.model,
        digest,
        body,
        streamed,
        conversation,
        urls,
        endpoint.verb != "streamGenerateContent",
    )


def error_in(response: Response) -> ApiError | None:
    """The error of a response that is no call."""
    if response.code < 400:
        return None
    try:
        return read_error(read_events(response.body), response) or unreadable(response, "no API error")
    except (CutShortError, UnreadableError) as cause:
        return unreadable(response, cause)


def unreadable(response: Response, cause: object) -> ApiError:
    kind = kind_of(response.code) if response.code >= 400 else "rejected"
    if kind == "rejected":
        kind = "unavailable" if isinstance(cause, CutShortError) and response.code < 300 else "unreadable"
    if isinstance(cause, ValidationError):
        first = cause.errors()[0]
        cause = f"its shape has changed ({'.'.join(map(str, first['loc'])) or 'body'}: {first['msg']})"
    if not isinstance(cause, CutShortError):
        cause = f"the response cannot be read: {cause}"
    start = response.body[:120].decode(errors="replace")
    code = response.code if response.code >= 300 else None
    return ApiError(kind=kind, code=code, message=f"{cause}. It starts {start!r}")


def read_saved_body(body: bytes) -> Call:
    """A response without its request. Its shape tells the API."""
    try:
        events = read_events(body)
    except (CutShortError, UnreadableError):
        events = [{}]
    first = events[0]
    api: Api = "generate_content"
    if "event_type" in first or "steps" in first or first.get("object") == "interaction":
        api = "interactions"
    elif "type" in first:
        api = "claude"
    streamed = len(events) > 1 or is_sse(body[:64].decode(errors="replace"))
    request = ModelRequest(api, None, "", {}, streamed, Conversation(tool_enabled=True), ())
    return request.answered(Response(200, "OK", {}, body)).call
