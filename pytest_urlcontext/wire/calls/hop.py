"""From a request and its response to a hop: one exchange's part of a call."""

from __future__ import annotations

import datetime
import re
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from pydantic import ValidationError

from pytest_urlcontext.evidence.call import Api, ApiError, Call, RequestBodies, Retrieval
from pytest_urlcontext.evidence.claims import SELF_REPORT_PROMPT, read_claims
from pytest_urlcontext.evidence.urls import normalise
from pytest_urlcontext.wire.apis.endpoint import Endpoint
from pytest_urlcontext.wire.apis.errors import kind_of, read_error, stated_wait
from pytest_urlcontext.wire.apis.model_request import READERS, ModelRequest
from pytest_urlcontext.wire.apis.shapes import Answer
from pytest_urlcontext.wire.http.events import CutShortError, UnreadableError, is_sse, read_events
from pytest_urlcontext.wire.http.json_values import parse_json, string, without_nulls
from pytest_urlcontext.wire.http.messages import Request, Response

_API_VERSION = re.compile(r"/(v\d\w*)/(?!.*/v\d\w*/)")
_BAD_RESPONSE = (CutShortError, UnreadableError, ValidationError, RecursionError)


@dataclass(frozen=True)
class Hop:
    """Where there is an `error`, the `answer` is what came before it."""

    request: ModelRequest
    answer: Answer = field(default_factory=Answer)
    error: ApiError | None = None
    raw: Any = None
    began: bool = False
    """Whether the model had begun to answer."""
    scripted: bool = False
    fixture: str | None = None

    def expected(self) -> Hop:
        """As the hop is in a test that asked for its error."""
        return replace(self, error=self.error and self.error.model_copy(update={"expected": True}))

    @cached_property
    def call(self) -> Call | None:
        """The call as far as this exchange shows it. None for traffic that is no call."""
        request, answer = self.request, self.answer
        if request.endpoint.api is None:
            return None
        conversation = request.conversation
        not_found = self.error is not None and self.error.code == 404
        version = _API_VERSION.search(request.http.url.partition("?")[0]) if not_found else None
        self_report = any(prompt.startswith(SELF_REPORT_PROMPT) for prompt in conversation.prompts[-1:])
        mentioned = conversation.other_urls if conversation.tool_enabled else ()
        asked = set(map(normalise, request.urls if mentioned else ()))
        return Call(
            api=request.endpoint.api,
            api_version=version[1] if version else None,
            model=request.endpoint.model,
            model_version=answer.model_version,
            in_place_of=request.in_place_of,
            tool_enabled=conversation.tool_enabled,
            requested_urls=request.urls,
            mentioned_urls=tuple(url for url in mentioned if normalise(url) not in asked),
            attempted_urls=tuple(dict.fromkeys(answer.attempted_urls)),
            retrievals=tuple(answer.retrievals),
            hidden_fetches=answer.hidden_fetches,
            usage=answer.usage,
            finish_reason=answer.finish_reason,
            text=answer.text,
            citations=tuple(dict.fromkeys(answer.citations)),
            search_queries=tuple(dict.fromkeys(answer.search_queries)),
            claims=read_claims(answer.text, request.urls) if self_report else None,
            error=self.error,
            broke_off=self.began and self.error is not None,
            scripted=self.scripted,
            fixture=self.fixture,
            request_digest=request.key.digest,
            sent=RequestBodies((request.body,)),
            raw=self.raw,
        )


def read_hop(request: ModelRequest, response: Response, scripted: bool = False, fixture: str | None = None) -> Hop:
    """Never raises: a response that cannot be read gives a hop whose `error` says why."""
    if request.endpoint.api is None:
        answer = Answer(id=string(parse_json(response.body), "name") if request.makes_a_cache else None)
        return Hop(request, answer, _error_in(response), scripted=scripted, fixture=fixture)
    events: list[dict[str, Any]] = []
    answer, error, began = Answer(), None, False
    try:
        events = read_events(response.body)
        error = read_error(events, response)
        if error is None and response.code >= 300:
            raise UnreadableError("it is not an API error")
        content = [event for event in events if event.get("error") is None]
        if began := bool(content) and response.code < 300:
            present = without_nulls(content) if b"null" in response.body else content
            answer = READERS[request.endpoint.api].response(present, request.streamed, request.body)
    except _BAD_RESPONSE as cause:
        error = error or _unreadable(response, cause)
    if error is None and answer.failure:
        error = read_error([{"error": answer.failure}], response)
    elif error is None and answer.cut_short:
        error = _unreadable(response, CutShortError(answer.cut_short))
    answer.retrievals = [_aged(each, response.received_at) for each in answer.retrievals]
    raw = events if request.streamed or len(events) != 1 else events[0]
    return Hop(request, answer, error, raw, began, scripted, fixture)


def _aged(retrieval: Retrieval, received_at: datetime.datetime | None) -> Retrieval:
    if retrieval.retrieved_at is None or received_at is None:
        return retrieval
    age = (received_at - retrieval.retrieved_at) / datetime.timedelta(days=1)
    # Two clocks may differ a little. A copy from a later day shows that one of the dates is wrong.
    return retrieval.model_copy(update={"age_days": max(age, 0) if age > -1 else None})


def _error_in(response: Response) -> ApiError | None:
    """The error of a response that is no call."""
    if response.code < 400:
        return None
    try:
        return read_error(read_events(response.body), response) or _unreadable(response, "no API error")
    except (CutShortError, UnreadableError) as cause:
        return _unreadable(response, cause)


def _unreadable(response: Response, cause: object) -> ApiError:
    wait = stated_wait(response)
    kind = kind_of(response.code, wait=wait) if response.code >= 400 else "rejected"
    if kind == "rejected":
        kind = "unavailable" if isinstance(cause, CutShortError) and response.code < 300 else "unreadable"
    if isinstance(cause, ValidationError):
        first = cause.errors()[0]
        cause = f"its shape has changed ({'.'.join(map(str, first['loc'])) or 'body'}: {first['msg']})"
    if not isinstance(cause, CutShortError):
        cause = f"the response cannot be read: {cause}"
    start = response.body[:120].decode(errors="replace")
    code = response.code if response.code >= 300 else None
    return ApiError(kind=kind, code=code, message=f"{cause}. It starts {start!r}", retry_after=wait)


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
    elif "choices" in first:
        api = "litellm"
    elif "type" in first:
        api = "claude"
    streamed = len(events) > 1 or is_sse(body[:64].decode(errors="replace"))
    request = ModelRequest(Request("POST", "", {}, b""), Endpoint(api, None, "stream" * streamed))
    call = read_hop(request, Response(200, "OK", {}, body)).call
    assert call is not None
    return call.model_copy(update={"tool_enabled": True, "request_digest": ""})
