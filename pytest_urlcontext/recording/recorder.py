"""Answering one test's model requests: from a script, from the cassette or from the service."""

from __future__ import annotations

import re
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Protocol

from pytest_urlcontext.cassette.file import CassetteFile
from pytest_urlcontext.cassette.matching import key_of
from pytest_urlcontext.evidence.call import ApiError
from pytest_urlcontext.live.sending import LiveRequest
from pytest_urlcontext.recording.log import CallLog, LogEntry
from pytest_urlcontext.scrubbing import oauth
from pytest_urlcontext.scrubbing.secrets import CLAUDE_KEY_VARIABLES, GEMINI_KEY_VARIABLES, PLACEHOLDER
from pytest_urlcontext.wire.bodies import for_decoded_body
from pytest_urlcontext.wire.endpoint import Endpoint, endpoint_of
from pytest_urlcontext.wire.exchange import Exchange, Request, Response, header
from pytest_urlcontext.wire.model_request import ModelRequest
from pytest_urlcontext.wire.reader import Hop, read_hop

if TYPE_CHECKING:
    from pytest_urlcontext.live.quota import Quota

__tracebackhide__ = True

_SDK = re.compile(r"google-genai-sdk/\S+|Anthropic/\S+ \S+|^\S+")


class Host(Protocol):
    """What the recorder needs from the test run."""

    def expects(self, error: ApiError) -> bool: ...

    def quota(self) -> Quota: ...

    def announce(self, message: str) -> None: ...

    def record_command(self) -> str: ...

    def refuse(self, *lines: str) -> BaseException:
        """Note why the test must fail, and return an exception that no client catches or retries."""

    def halt(self, error: ApiError) -> BaseException:
        """Such an exception, for an outage that the log already holds."""


@dataclass
class FixtureCall:
    """One call made by the `url_context` fixture, which knows its URLs and waits out outages."""

    urls: tuple[str, ...] | None
    entries: list[LogEntry] = field(default_factory=list)


_FIXTURE_CALL: ContextVar[FixtureCall | None] = ContextVar("urlcontext_inquiry", default=None)


@contextmanager
def fixture_call(urls: tuple[str, ...] | None) -> Iterator[FixtureCall]:
    token = _FIXTURE_CALL.set(own_call := FixtureCall(urls))
    try:
        yield own_call
    finally:
        _FIXTURE_CALL.reset(token)


@dataclass
class Recorder:
    """`script` answers in place of cassette and service, and raises LookupError for what it lacks."""

    file: CassetteFile
    host: Host
    records_other_traffic: bool = False
    repeats: bool = False
    script: Callable[[ModelRequest], Response] | None = None
    log: CallLog = field(default_factory=CallLog)
    sdk: str | None = None

    @property
    def offline(self) -> bool:
        return self.script is not None or not self.file.live

    def respond(self, request: Request, send: Callable[[], Response]) -> Response | None:
        answer = self._answer(request)
        return answer.send(send) if isinstance(answer, LiveRequest) else answer

    async def respond_async(self, request: Request, send: Callable[[], Awaitable[Response]]) -> Response | None:
        answer = self._answer(request)
        return await answer.send_async(send) if isinstance(answer, LiveRequest) else answer

    def _answer(self, request: Request) -> Response | LiveRequest | None:
        endpoint = endpoint_of(request)
        if endpoint is None:
            ours = self.records_other_traffic or oauth.is_googles(request)
            return oauth.placeholder_token() if self.offline and ours and oauth.is_token_exchange(request) else None
        self.file.scrubber.notice(request)
        filtered = self.file.filters.request(request)
        entry = self._entry(filtered or request, endpoint)
        if self.script:
            return self._scripted(entry, self.script)
        repeat = self.repeats and _FIXTURE_CALL.get() is None  # a repeated sample would be no evidence
        matcher = self.file.matcher
        # A dummy credential may be a word that the recorded prompt holds unscrubbed.
        if found := matcher.take(entry.request.key, repeat) or matcher.take(
            key_of(filtered or request, endpoint), repeat
        ):
            entry.source = "replayed"
            return self._at_once(entry, found.response)
        if not self.file.live:
            raise self.host.refuse(*self._miss(entry))
        return self._live(entry, request, endpoint, storable=filtered is not None)

    def _entry(self, request: Request, endpoint: Endpoint) -> LogEntry:
        scrubbed = ModelRequest(self.file.scrubber.request(request), endpoint)
        if scrubbed.is_call and not request.body:
            raise self.host.refuse("A model request's body is empty, or is a stream that cannot be recorded.")
        if scrubbed.http.body != request.body and len(ModelRequest(request, endpoint).urls) > len(scrubbed.urls):
            raise self.host.refuse(
                "Two URLs of one request differ only in a credential. Once that is scrubbed their statuses "
                "could not be told apart, so ask for them in separate requests."
            )
        entry = LogEntry(scrubbed)
        if (own_call := _FIXTURE_CALL.get()) and scrubbed.is_call:
            own_call.entries.append(entry)
            if own_call.urls is not None and scrubbed.key == own_call.entries[0].request.key:
                urls = tuple(map(self.file.scrubber.secrets.scrub, own_call.urls))
                if urls != scrubbed.urls:
                    entry.request = replace(scrubbed, given_urls=urls)
        return entry

    def _scripted(self, entry: LogEntry, script: Callable[[ModelRequest], Response]) -> Response:
        entry.source = "scripted"
        try:
            response = script(entry.request)
        except LookupError as lack:
            raise self.host.refuse(*lack.args) from None
        return self._at_once(entry, response)

    def _at_once(self, entry: LogEntry, response: Response) -> Response:
        self.log.open(entry)
        self._settle(entry, response)
        # The SDKs take this header over their own back-off, so that a retry does not sleep.
        hurry = {"retry-after-ms": ["1"]} if response.code >= 400 else {}
        return replace(response, headers=for_decoded_body(response.headers) | hurry)

    def _miss(self, entry: LogEntry) -> list[str]:
        if self.file.stored is None and not self.file.borrowed:
            return [f"No cassette at {self.file.name}. Record it with:", f"  {self.host.record_command()}"]
        return [
            f"This request is not in {self.file.name}.",
            *self.file.matcher.explain_miss(entry.request.key, entry.request.http),
            "If the change is meant, record the test again with:",
            f"  {self.host.record_command()}",
        ]

    def _live(self, entry: LogEntry, request: Request, endpoint: Endpoint, storable: bool) -> LiveRequest:
        if PLACEHOLDER in request.url or PLACEHOLDER in str(request.headers):
            variable = (CLAUDE_KEY_VARIABLES if endpoint.api == "claude" else GEMINI_KEY_VARIABLES)[0]
            raise self.host.refuse(
                f"A live call needs a key: set {variable} before pytest starts "
                "(for Vertex AI, GOOGLE_CLOUD_PROJECT and default credentials)."
            )
        if self.sdk is None and (agent := _SDK.search(header(request.headers, "user-agent").replace("Async", ""))):
            self.sdk = agent[0]
        self.log.open(entry)
        return LiveRequest(
            entry,
            api_key=header(request.headers, "x-goog-api-key") or header(request.headers, "x-api-key"),
            patient=_FIXTURE_CALL.get() is not None,
            quota=self.host.quota(),
            settle=partial(self._received, entry, storable),
            halt=self.host.halt,
            announce=self.host.announce,
        )

    def _received(self, entry: LogEntry, storable: bool, outcome: Response | ApiError) -> None:
        """Verdicts come from what is stored, so that they are the same live and replayed."""
        scrubber = self.file.scrubber
        if isinstance(outcome, ApiError):
            error = outcome.model_copy(update={"message": scrubber.secrets.scrub(outcome.message)})
            entry.exchange, entry.hop = None, Hop(entry.request, error=error)
            self.log.close(entry)
            return
        filtered = self.file.filters.response(outcome)
        response = scrubber.response(filtered or outcome)
        self._settle(entry, response)
        if storable and filtered:
            expected = entry.error is not None and entry.error.expected and entry.error.kind != "rejected"
            entry.exchange = Exchange(entry.request.http, response, entry.request.given_urls, expected)

    def _settle(self, entry: LogEntry, response: Response) -> None:
        hop = replace(read_hop(entry.request, response), scripted=entry.source == "scripted")
        entry.hop = hop.expected() if hop.error and (hop.scripted or self.host.expects(hop.error)) else hop
        self.log.close(entry)
