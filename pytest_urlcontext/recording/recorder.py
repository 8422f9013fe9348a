"""Answering one test's model requests: from a script, from the cassette or from the service."""

from __future__ import annotations

import re
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Protocol

from pytest_urlcontext.evidence.call import ApiError
from pytest_urlcontext.recording import oauth
from pytest_urlcontext.recording.bodies import for_decoded_body
from pytest_urlcontext.recording.ledger import Entry, Ledger
from pytest_urlcontext.recording.live import LiveRequest
from pytest_urlcontext.recording.playback import key_of
from pytest_urlcontext.recording.secrets import CLAUDE_KEY_VARIABLES, GEMINI_KEY_VARIABLES, PLACEHOLDER
from pytest_urlcontext.recording.tape import Tape
from pytest_urlcontext.wire.endpoint import Endpoint, endpoint_of
from pytest_urlcontext.wire.exchange import Exchange, Request, Response, header
from pytest_urlcontext.wire.reader import Asked, error_in, read_request

if TYPE_CHECKING:
    from pytest_urlcontext.recording.quota import Quota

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
        """Such an exception, for an outage that the ledger already holds."""


@dataclass
class Inquiry:
    """One call made by the `url_context` fixture, which knows its URLs and waits out outages."""

    urls: tuple[str, ...] | None
    entries: list[Entry] = field(default_factory=list)


_INQUIRY: ContextVar[Inquiry | None] = ContextVar("urlcontext_inquiry", default=None)


@contextmanager
def inquiring(urls: tuple[str, ...] | None) -> Iterator[Inquiry]:
    token = _INQUIRY.set(inquiry := Inquiry(urls))
    try:
        yield inquiry
    finally:
        _INQUIRY.reset(token)


@dataclass
class Recorder:
    """`script` answers in place of cassette and service, and raises LookupError for what it lacks."""

    tape: Tape
    host: Host
    records_other_traffic: bool = False
    repeats: bool = False
    script: Callable[[Asked | None], Response] | None = None
    ledger: Ledger = field(default_factory=Ledger)
    sdk: str | None = None

    @property
    def offline(self) -> bool:
        return self.script is not None or not self.tape.live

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
        self.tape.scrubber.notice(request)
        filtered = self.tape.filters.request(request)
        entry = self._entry(filtered or request, endpoint)
        if self.script:
            return self._scripted(entry, self.script)
        repeat = self.repeats and _INQUIRY.get() is None  # a repeated sample would be no evidence
        playback = self.tape.playback
        # A dummy credential may be a word that the recorded prompt holds unscrubbed.
        if found := playback.take(entry.key, repeat) or playback.take(key_of(filtered or request, endpoint), repeat):
            entry.source = "replayed"
            return self._at_once(entry, found.response)
        if not self.tape.live:
            raise self.host.refuse(*self._miss(entry))
        return self._live(entry, request, endpoint, storable=filtered is not None)

    def _entry(self, request: Request, endpoint: Endpoint) -> Entry:
        scrubbed = self.tape.scrubber.request(request)
        key = key_of(scrubbed, endpoint)
        entry = Entry(key, scrubbed, read_request(scrubbed, endpoint, key[3]))
        if entry.asked and not request.body:
            raise self.host.refuse("A model request's body is empty, or is a stream that cannot be recorded.")
        given = entry.asked and scrubbed.body != request.body and read_request(request, endpoint, "")
        if entry.asked and given and len(given.urls) > len(entry.asked.urls):
            raise self.host.refuse(
                "Two URLs of one request differ only in a credential. Once that is scrubbed their statuses "
                "could not be told apart, so ask for them in separate requests."
            )
        if (inquiry := _INQUIRY.get()) and entry.asked:
            inquiry.entries.append(entry)
            if inquiry.urls is not None and key == inquiry.entries[0].key and inquiry.urls != entry.asked.urls:
                urls = tuple(map(self.tape.scrubber.secrets.scrub, inquiry.urls))
                if urls != entry.asked.urls:
                    entry.requested_urls, entry.asked = urls, replace(entry.asked, urls=urls)
        return entry

    def _scripted(self, entry: Entry, script: Callable[[Asked | None], Response]) -> Response:
        entry.source, entry.asked = "scripted", entry.asked and replace(entry.asked, scripted=True)
        try:
            response = script(entry.asked)
        except LookupError as lack:
            raise self.host.refuse(*lack.args) from None
        return self._at_once(entry, response)

    def _at_once(self, entry: Entry, response: Response) -> Response:
        self.ledger.open(entry)
        self._settle(entry, response)
        # The SDKs take this header over their own back-off, so that a retry does not sleep.
        hurry = {"retry-after-ms": ["1"]} if response.code >= 400 else {}
        return replace(response, headers=for_decoded_body(response.headers) | hurry)

    def _miss(self, entry: Entry) -> list[str]:
        if self.tape.stored is None and not self.tape.borrowed:
            return [f"No cassette at {self.tape.name}. Record it with:", f"  {self.host.record_command()}"]
        return [
            f"This request is not in {self.tape.name}.",
            *self.tape.playback.explain_miss(entry.key, entry.request),
            "If the change is meant, record the test again with:",
            f"  {self.host.record_command()}",
        ]

    def _live(self, entry: Entry, request: Request, endpoint: Endpoint, storable: bool) -> LiveRequest:
        if PLACEHOLDER in request.url or PLACEHOLDER in str(request.headers):
            variable = (CLAUDE_KEY_VARIABLES if endpoint.api == "claude" else GEMINI_KEY_VARIABLES)[0]
            raise self.host.refuse(
                f"A live call needs a key: set {variable} before pytest starts "
                "(for Vertex AI, GOOGLE_CLOUD_PROJECT and default credentials)."
            )
        if self.sdk is None and (agent := _SDK.search(header(request.headers, "user-agent").replace("Async", ""))):
            self.sdk = agent[0]
        self.ledger.open(entry)
        return LiveRequest(
            entry,
            api_key=header(request.headers, "x-goog-api-key") or header(request.headers, "x-api-key"),
            patient=_INQUIRY.get() is not None,
            quota=self.host.quota(),
            settle=partial(self._received, entry, storable),
            halt=self.host.halt,
            announce=self.host.announce,
        )

    def _received(self, entry: Entry, storable: bool, outcome: Response | ApiError) -> None:
        """Verdicts come from what is stored, so that they are the same live and replayed."""
        scrubber = self.tape.scrubber
        if isinstance(outcome, ApiError):
            entry.error = outcome.model_copy(update={"message": scrubber.secrets.scrub(outcome.message)})
            entry.exchange, entry.hop = None, entry.asked.unanswered(entry.error) if entry.asked else None
            self.ledger.close(entry)
            return
        filtered = self.tape.filters.response(outcome)
        response = scrubber.response(filtered or outcome)
        self._settle(entry, response)
        if storable and filtered:
            expected = entry.error is not None and entry.error.expected and entry.error.kind != "rejected"
            entry.exchange = Exchange(entry.request, response, entry.requested_urls, expected)

    def _settle(self, entry: Entry, response: Response) -> None:
        hop = entry.asked.answered(response) if entry.asked else None
        error = hop.call.error if hop else error_in(response)
        if error and (entry.source == "scripted" or self.host.expects(error)):
            error = error.model_copy(update={"expected": True})
            hop = hop and hop.with_error(error)
        entry.hop, entry.error = hop, error
        self.ledger.close(entry)
