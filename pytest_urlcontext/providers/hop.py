"""Reading a request and its response as a hop, which is one exchange's part of a call."""

from __future__ import annotations

import datetime
import re
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

from pydantic import ValidationError

from pytest_urlcontext.evidence.call import Api, ApiError, Call, LazyDigest, RequestBodies, Retrieval
from pytest_urlcontext.evidence.claims import SELF_REPORT_PROMPT, read_claims
from pytest_urlcontext.evidence.result import Source
from pytest_urlcontext.evidence.urls import normalise
from pytest_urlcontext.providers.bodies import CutShortError, UnreadableError, is_sse, read_events
from pytest_urlcontext.providers.endpoint import Endpoint
from pytest_urlcontext.providers.errors import kind_of, read_error, stated_wait
from pytest_urlcontext.providers.json_values import parse_json, string, without_nulls, words_in
from pytest_urlcontext.providers.messages import Request, Response
from pytest_urlcontext.providers.request import ModelRequest, reader_of
from pytest_urlcontext.providers.shapes import Answer

_API_VERSION = re.compile(r"/(v\d\w*)/(?!.*/v\d\w*/)")
_BAD_RESPONSE = (CutShortError, UnreadableError, ValidationError, RecursionError)


class Origin(NamedTuple):
    """Where a response is stored: the cassette's file, and its place there.

    Where requests overlap under a suite's own recorder, we know only that it has one of several `indexes`.
    `has_repeats` is whether the recorder had by then played any of them twice.
    """

    cassette: object
    indexes: tuple[int, ...]
    has_repeats: bool = False


@dataclass(frozen=True)
class Hop:
    """A model request together with what its response said.

    Where there is an `error`, the `answer` is what came before the error.
    """

    request: ModelRequest
    answer: Answer = field(default_factory=Answer)
    error: ApiError | None = None
    raw: Any = None
    began: bool = False
    """Whether the model had begun to answer."""
    source: Source = "replayed"
    fixture: str | None = None
    """The shared fixture that made the request, by the name of its cassette."""
    recorded_for: tuple[Request, ...] = ()
    """The stored request whose response was replayed, if one was. The model was given that one's text."""
    origin: Origin | None = None
    response: Response | None = None
    """The scrubbed response, if it came from the service and may be stored."""
    date: datetime.date | None = None

    @property
    def inconclusive(self) -> bool:
        return self.error is not None and self.error.inconclusive

    @property
    def bodies(self) -> tuple[Any, ...]:
        """The bodies of today's request and of the stored one, parsed if they are JSON."""
        return tuple(each.body if each.json is None else each.json for each in (self.request.http, *self.recorded_for))

    def expected(self) -> Hop:
        """Give a copy of the hop in which its error, if it has one, is marked as asked for by the test."""
        error = self.error
        if error is not None:
            error = error.model_copy(update={"expected": True})
        return replace(self, error=error)

    @cached_property
    def call(self) -> Call | None:
        """The call as far as this exchange shows it. None for traffic that is no call."""
        request = self.request
        answer = self.answer
        if request.endpoint.api is None:
            return None
        conversation = request.conversation
        not_found = self.error is not None and self.error.code == 404
        prompts = conversation.prompts
        is_a_self_report = bool(prompts) and prompts[-1].startswith(SELF_REPORT_PROMPT)
        return Call(
            api=request.endpoint.api,
            api_version=_api_version(request.http.url) if not_found else None,
            model=request.endpoint.model,
            model_version=answer.model_version,
            in_place_of=request.in_place_of,
            tool_enabled=conversation.tool_enabled,
            requested_urls=request.urls,
            mentioned_urls=_mentioned_urls(request),
            urls_without_the_tool=() if conversation.tool_enabled else conversation.urls,
            attempted_urls=tuple(dict.fromkeys(answer.attempted_urls)),
            retrievals=tuple(answer.retrievals),
            hidden_fetches=answer.hidden_fetches,
            usage=answer.usage,
            finish_reason=answer.finish_reason,
            text=answer.text,
            function_arguments=words_in(answer.arguments) if answer.arguments else "",
            citations=tuple(dict.fromkeys(answer.citations)),
            search_queries=tuple(dict.fromkeys(answer.search_queries)),
            claims=read_claims(answer.text, request.urls) if is_a_self_report else None,
            doubts=tuple(answer.doubts),
            date=self.date,
            error=self.error,
            broke_off=self.began and self.error is not None,
            scripted=self.source == "scripted",
            fixture=self.fixture,
            digest=LazyDigest(request.digest),
            sent=RequestBodies(self.bodies),
            raw=self.raw,
        )


def _api_version(url: str) -> str | None:
    version = _API_VERSION.search(url.partition("?")[0])
    return version[1] if version else None


def _mentioned_urls(request: ModelRequest) -> tuple[str, ...]:
    """Give the URLs that a request with the tool mentions, but does not ask for."""
    conversation = request.conversation
    if not conversation.tool_enabled or not conversation.other_urls:
        return ()
    requested = set(map(normalise, request.urls))
    return tuple(url for url in conversation.other_urls if normalise(url) not in requested)


def read_hop(request: ModelRequest, response: Response, /, **notes: Any) -> Hop:
    """Read a request and its response as a hop. `notes` are the hop's fields from `source` on.

    Never raises: a response that cannot be read gives a hop whose `error` says why.
    """
    if request.endpoint.api is None:
        cache_name = string(parse_json(response.body), "name") if request.makes_a_cache else None
        return Hop(request, Answer(id=cache_name), _error_of_a_non_call(response), **notes)
    events: list[dict[str, Any]] = []
    answer = Answer()
    error = None
    began = False
    try:
        events = read_events(response.body)
        error = read_error(events, response)
        if error is None and response.code >= 300:
            raise UnreadableError("it is not an API error")
        content = [event for event in events if event.get("error") is None]
        began = bool(content) and response.code < 300
        if began:
            if b"null" in response.body:
                content = without_nulls(content)
            answer = reader_of(request.endpoint.api).read_response(content, request.streamed, request.body)
    except _BAD_RESPONSE as cause:
        if error is None:
            error = _unreadable(response, cause)
    if error is None and answer.failure:
        error = read_error([{"error": answer.failure}], response)
    elif error is None and answer.cut_short:
        error = _unreadable(response, CutShortError(answer.cut_short))
    answer.retrievals = [_with_age(each, response.received_at) for each in answer.retrievals]
    raw = events if request.streamed or len(events) != 1 else events[0]
    date = response.received_at.date() if response.received_at else None
    return Hop(request, answer, error, raw, began, date=date, **notes)


def _with_age(retrieval: Retrieval, received_at: datetime.datetime | None) -> Retrieval:
    if retrieval.retrieved_at is None or received_at is None:
        return retrieval
    age = (received_at - retrieval.retrieved_at) / datetime.timedelta(days=1)
    # Two clocks may differ a little. A copy from a later day shows that one of the dates is wrong.
    return retrieval.model_copy(update={"age_days": max(age, 0) if age > -1 else None})


def _error_of_a_non_call(response: Response) -> ApiError | None:
    """Read the error, if any, in the response to a request that is no call, such as an upload."""
    if response.code < 400:
        return None
    try:
        return read_error(read_events(response.body), response) or _unreadable(response, "no API error")
    except (CutShortError, UnreadableError) as cause:
        return _unreadable(response, cause)


def _unreadable(response: Response, cause: object) -> ApiError:
    """Make the error for a response that cannot be read. `cause` is an exception or a phrase that says why."""
    wait = stated_wait(response)
    kind = kind_of(response.code, wait=wait) if response.code >= 400 else "rejected"
    # A response that cannot be read is no result, and such a 403 is a firewall's, which says nothing of the key.
    if kind == "rejected" or response.code == 403:
        kind = "unavailable" if isinstance(cause, CutShortError) and response.code < 300 else "unreadable"
    start = response.body[:120].decode(errors="replace")
    code = response.code if response.code >= 300 else None
    return ApiError(kind=kind, code=code, message=f"{_in_words(cause)}. It starts {start!r}", retry_after=wait)


def _in_words(cause: object) -> str:
    if isinstance(cause, CutShortError):
        return str(cause)
    if isinstance(cause, ValidationError):
        first = cause.errors()[0]
        where = ".".join(map(str, first["loc"])) or "body"
        return f"the response cannot be read: its shape has changed ({where}: {first['msg']})"
    return f"the response cannot be read: {cause}"


def read_saved_body(body: bytes) -> Call:
    """Read a response's body as a call, without its request. The body's shape tells which API it is from."""
    try:
        events = read_events(body)
    except (CutShortError, UnreadableError):
        events = [{}]
    streamed = len(events) > 1 or is_sse(body[:64].decode(errors="replace"))
    endpoint = Endpoint(_api_by_shape(events[0]), model=None, verb="stream" if streamed else "")
    request = ModelRequest(Request("POST", "", {}, b""), endpoint)
    call = read_hop(request, Response(200, "OK", {}, body)).call
    assert call is not None
    return call.model_copy(update={"tool_enabled": True, "digest": ""})


def _api_by_shape(event: dict[str, Any]) -> Api:
    if "event_type" in event or "steps" in event or event.get("object") == "interaction":
        return "interactions"
    if "choices" in event:
        return "litellm"
    if "type" in event:
        return "claude"
    return "generate_content"
