"""Who answers a model request: the stub, the cassette, the service, or a recorder of the suite's own."""

from __future__ import annotations

import re
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Protocol
from urllib.parse import urljoin, urlsplit

from pytest_urlcontext.cassette.contents import Exchange
from pytest_urlcontext.evidence.call import ApiError
from pytest_urlcontext.intercept.interception import Received
from pytest_urlcontext.intercept.neighbours import SuiteRecorder
from pytest_urlcontext.live import clock
from pytest_urlcontext.matching.masking import MaskedRequest
from pytest_urlcontext.matching.matcher import Match
from pytest_urlcontext.recording import explanations
from pytest_urlcontext.recording.cassette_file import CassetteFile
from pytest_urlcontext.recording.log import CallLog, LogEntry
from pytest_urlcontext.recording.own_call import OWN_CALL
from pytest_urlcontext.recording.request_forms import RequestForms, UnrecordableError, request_forms
from pytest_urlcontext.scrubbing import oauth
from pytest_urlcontext.scrubbing.secrets import PLACEHOLDER
from pytest_urlcontext.suite_vcr.drift import drift_of
from pytest_urlcontext.suite_vcr.vcr_cassette import VcrCassette
from pytest_urlcontext.wire.apis.canonical import digest_of
from pytest_urlcontext.wire.apis.endpoint import Endpoint, endpoint_of, may_be_model_traffic
from pytest_urlcontext.wire.apis.model_request import ModelRequest
from pytest_urlcontext.wire.apis.unsupported import unsupported_api
from pytest_urlcontext.wire.calls.hop import Hop, read_hop
from pytest_urlcontext.wire.http.bodies import for_decoded_body, without_retry_wait
from pytest_urlcontext.wire.http.compression import CompressionError, decoded
from pytest_urlcontext.wire.http.messages import Request, Response, header, sent_at

if TYPE_CHECKING:
    from pytest_urlcontext.live.quota import Quota
    from pytest_urlcontext.live.sending import LiveRequest
    from pytest_urlcontext.live.sent_once import SentOnce

__tracebackhide__ = True

_SDK = re.compile(r"google-genai-sdk/\S+|Anthropic/\S+ \S+|^\S+")
_KEY_HEADERS = ("x-goog-api-key", "x-api-key", "authorization")


class Owner(explanations.Advisor, Protocol):
    """The test, shared fixture or command whose calls these are."""

    @property
    def file(self) -> CassetteFile: ...

    def expects(self, error: ApiError, from_the_suite: bool) -> bool:
        """`from_the_suite` is whether the error is replayed from a recording that the suite had without us."""

    def quota(self) -> Quota: ...

    def announce(self, message: str) -> None: ...

    def failure(self, *lines: str) -> BaseException:
        """An exception that no client catches or retries."""


class Recorder:
    """`fixture` names the shared fixture that it records, if it is one's."""

    def __init__(self, owner: Owner, fixture: str | None = None, strict: bool = False) -> None:
        self.owner, self._fixture, self._strict = owner, fixture, strict
        self.log = CallLog()
        self.vcr: VcrCassette | None = None
        self.script: Callable[[ModelRequest], Response] | None = None
        """Answers in place of cassette and service, and raises LookupError for what it lacks."""
        self.sent_once: SentOnce | None = None
        self.sdk: str | None = None
        self.refusals: list[tuple[str, ...]] = []
        self.unseen: dict[str, None] = {}
        """The ways by which a model was called that give no evidence."""
        self.answered_by: str | None = None
        """A recorder of the suite's own."""
        self.stale: list[str] = []
        """Why a response that it played is no evidence for a marker."""
        self.drifted = self.lacked_a_cassette = False
        self._redirects: set[str] = set()

    @property
    def file(self) -> CassetteFile:
        return self.owner.file

    @property
    def offline(self) -> bool:
        return self.script is not None or not self.file.live

    @property
    def vcr_cassette(self) -> object:
        return self.vcr.cassette if self.vcr else None

    def missing_evidence(self) -> list[str]:
        """Why its calls can be neither passed nor expected to fail, if there is such a reason."""
        if lines := explanations.unusable(self.file, self.owner):
            return lines
        if self.refusals:
            return list(self.refusals[0])
        error = self.log.outage()
        return explanations.outage(error, self.file, self.owner, self.answered_by) if error else []

    def refuse(self, *lines: str) -> BaseException:
        """The reason is noted, since the app may swallow the exception."""
        self.refusals.append(lines)
        return self.owner.failure(*lines)

    def halt(self, error: ApiError) -> BaseException:
        """For an outage that the log already holds."""
        return self.owner.failure(explanations.outage_line(error))

    def note_unseen(self, way: str) -> None:
        self.unseen[way] = None

    def looks_at(self, url: str) -> bool:
        if api := unsupported_api(url):
            self.note_unseen(api)
        return may_be_model_traffic(url) or oauth.may_be_token_exchange(url) or self._is_a_redirect(url)

    def claims(self, request: Request) -> bool:
        return self._endpoint(request) is not None

    def respond(self, request: Request, send: Callable[[], Response]) -> Response | None:
        answer = self._answer(request)
        return self._handed_over(request, answer if isinstance(answer, Response | None) else answer.send(send))

    async def respond_async(self, request: Request, send: Callable[[], Awaitable[Response]]) -> Response | None:
        answer = self._answer(request)
        return self._handed_over(
            request, answer if isinstance(answer, Response | None) else await answer.send_async(send)
        )

    @contextmanager
    def observing(self, request: Request, recorder: SuiteRecorder) -> Iterator[Callable[[Received], None]]:
        """`recorder` answers and writes, and we only judge."""
        from pytest_urlcontext.live.sending import no_response

        def seen(received: Received) -> None:
            entry.source = "live" if received.networked else "replayed"
            at = clock.now() if received.networked else sent_at(received.response)
            response = self.file.scrubber.response(replace(received.response, received_at=at))
            self._settle(entry, response, from_the_suite=not received.networked)
            if received.networked and entry.error and entry.inconclusive and entry.error.kind == "daily_quota":
                raise self.halt(entry.error)  # or the client would sleep through the day
            if received.played and entry.request.is_call:
                self._note_drift(request, entry.request.endpoint, recorder, received.played)

        endpoint = self._endpoint(request)
        assert endpoint is not None
        self.answered_by = recorder.name
        entry = self._opened(self._forms(request, endpoint))
        if self.file.mode == "verify":
            self._failed(entry, error := explanations.cannot_verify(recorder.name))
            raise self.halt(error)
        try:
            yield seen
        except BaseException as cause:
            if entry.hop is None:
                self._failed(entry, no_response(cause))
            raise

    def _note_drift(
        self, request: Request, endpoint: Endpoint, recorder: SuiteRecorder, played: tuple[int, ...]
    ) -> None:
        if drift := drift_of(request, endpoint, recorder.cassette, played, self.file.scrubber, self.file.ignored):
            self.drifted = True
            if self._strict:
                raise self.refuse(*explanations.stale(recorder.name, drift.difference or "the body"))
            if drift.difference:
                self.stale = explanations.stale(recorder.name, drift.difference)

    def _endpoint(self, request: Request) -> Endpoint | None:
        redirected = Endpoint(None, None, urlsplit(request.url).path) if self._is_a_redirect(request.url) else None
        return endpoint_of(request) or redirected

    def _is_a_redirect(self, url: str) -> bool:
        return bool(self._redirects) and urlsplit(url).path in self._redirects

    def _handed_over(self, request: Request, response: Response | None) -> Response | None:
        """An upload or a download may go on at any address, and what the app sends there is model traffic too."""
        if response:
            name = "location" if 300 <= response.code < 400 else "x-goog-upload-url"
            if location := header(response.headers, name):
                self._redirects.add(urlsplit(urljoin(request.url, location)).path)
        return response

    def _answer(self, request: Request) -> Response | LiveRequest | None:
        if (endpoint := self._endpoint(request)) is None:
            return self._token(request)
        forms = self._forms(request, endpoint)
        if self.script:
            return self._scripted(forms, self.script)
        file = self.file
        if lines := explanations.unusable(file, self.owner):
            raise self.refuse(*lines)
        # A repeated sample would be no evidence.
        repeat = bool(file.filters.setting("allow_playback_repeats")) and OWN_CALL.get() is None
        if match := file.matcher.take(forms.stored, forms.filtered, repeat, self._strict):
            return self._replayed(forms, match)
        if not file.live:
            self.lacked_a_cassette = not file.exists
            raise self.refuse(*explanations.miss(file, forms, self.owner))
        return self._live(forms, request)

    def _token(self, request: Request) -> Response | None:
        is_ours = (self.vcr is not None or oauth.is_googles(request)) and oauth.is_token_exchange(request)
        left_to_vcrpy = self.vcr is not None and self.vcr.plays_tokens
        return oauth.placeholder_token() if is_ours and self.offline and not left_to_vcrpy else None

    def _forms(self, request: Request, endpoint: Endpoint) -> RequestForms:
        if endpoint.api == "litellm":  # it looked like any other chat completion
            self.unseen.pop(unsupported_api(request.url) or "", None)
        try:
            return request_forms(request, endpoint, self.file)
        except UnrecordableError as error:
            raise self.refuse(str(error)) from None

    def _opened(self, forms: RequestForms) -> LogEntry:
        self.log.open(entry := LogEntry(forms.judged))
        if (call := OWN_CALL.get()) and forms.judged.is_call:
            call.entries.append(entry)
        return entry

    def _scripted(self, forms: RequestForms, script: Callable[[ModelRequest], Response]) -> Response:
        try:
            response = script(forms.judged)
        except LookupError as lack:
            raise self.refuse(*lack.args) from None
        entry = self._opened(forms)
        entry.source = "scripted"
        self._settle(entry, response)
        return _at_once(response)

    def _replayed(self, forms: RequestForms, match: Match) -> Response:
        exchange = self.file.matcher.exchanges[match.place]
        self.drifted |= match.drifted
        try:
            response = decoded(exchange.response)
        except CompressionError as error:
            raise self.refuse(f"A response in {self.file.name} cannot be used: {error}.") from None
        judged = self.file.scrubber.response(response, forms.judged.is_call) if exchange.foreign else response
        from_the_suite = exchange.foreign and self.vcr is not None
        entry = self._opened(forms)
        entry.source = "replayed"
        self._settle(entry, judged, from_the_suite)
        # The app gets a suite's own response as it always has.
        return replace(response, headers=for_decoded_body(response.headers)) if from_the_suite else _at_once(judged)

    def _live(self, forms: RequestForms, request: Request) -> Response | LiveRequest:
        from pytest_urlcontext.live.sending import LiveRequest

        if PLACEHOLDER in request.url or PLACEHOLDER in str(request.headers):
            raise self.refuse(explanations.no_key(request))
        if self.sdk is None and (agent := _SDK.search(header(request.headers, "user-agent").replace("Async", ""))):
            self.sdk = agent[0]
        quota, entry = self.owner.quota(), self._opened(forms)
        if self.sent_once and (response := self.sent_once.find(self._once_key(forms))):
            self._keep(entry, forms, response, storable=True)
            return response
        return LiveRequest(
            model=forms.judged.endpoint.model or "",
            api_key=next(filter(None, (header(request.headers, name) for name in _KEY_HEADERS)), ""),
            paced=forms.judged.is_call,
            patient=OWN_CALL.get() is not None,
            quota=quota,
            settle=partial(self._received, entry, forms),
            halt=self.halt,
            announce=self.owner.announce,
        )

    def _once_key(self, forms: RequestForms) -> str:
        return digest_of(MaskedRequest(forms.stored, self.file.ignored).key)

    def _received(self, entry: LogEntry, forms: RequestForms, outcome: Response | ApiError) -> ApiError | None:
        """Verdicts come from what is stored, so that they are the same live and replayed."""
        if isinstance(outcome, ApiError):
            self._failed(entry, outcome)
        else:
            outcome = replace(outcome, received_at=clock.now())
            filtered = self.file.filters.response(outcome)
            response = self.file.scrubber.response(filtered or outcome, forms.judged.is_call)
            self._keep(entry, forms, response, storable=filtered is not None)
            if self.sent_once and entry.exchange and not entry.inconclusive:
                self.sent_once.keep(self._once_key(forms), response)
        return entry.error if entry.inconclusive else None

    def _keep(self, entry: LogEntry, forms: RequestForms, response: Response, storable: bool) -> None:
        self._settle(entry, response)
        entry.exchange = None
        if storable and forms.storable:
            stored, error = forms.stored, entry.error
            expected = error is not None and error.expected and error.kind != "rejected"
            entry.exchange = Exchange(
                stored.http, response, stored.endpoint, stored.given_urls, expected, clean_of=forms.clean_of
            )
            if self.vcr and not entry.inconclusive:
                self.vcr.enter(entry.exchange)

    def _failed(self, entry: LogEntry, error: ApiError) -> None:
        error = error.model_copy(update={"message": self.file.scrubber.secrets.scrub(error.message)})
        entry.exchange, entry.hop = None, Hop(entry.request, error=error, fixture=self._fixture)
        self.log.close(entry)

    def _settle(self, entry: LogEntry, response: Response, from_the_suite: bool = False) -> None:
        hop = read_hop(entry.request, response, entry.source == "scripted", self._fixture)
        from_the_suite = from_the_suite and OWN_CALL.get() is None
        entry.hop = (
            hop.expected() if hop.error and (hop.scripted or self.owner.expects(hop.error, from_the_suite)) else hop
        )
        self.log.close(entry)


def _at_once(response: Response) -> Response:
    """A retry of an error that is replayed or scripted must not sleep."""
    response = replace(response, headers=for_decoded_body(response.headers))
    return without_retry_wait(response) if response.code >= 400 else response
