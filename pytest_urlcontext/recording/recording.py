"""`Recording`: one try of a test, a shared fixture or a page."""

from __future__ import annotations

import re
import time
from collections.abc import Awaitable, Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

from pytest_urlcontext.cassette.contents import Cassette, CassetteError, Exchange, Label
from pytest_urlcontext.cassette.masking import with_steady_digests
from pytest_urlcontext.cassette.names import with_model, without_model
from pytest_urlcontext.evidence.call import ApiError, Call
from pytest_urlcontext.evidence.models import same_model
from pytest_urlcontext.evidence.redaction import REDACTED
from pytest_urlcontext.evidence.result import (
    CassetteInfo,
    CassetteUse,
    Outcome,
    PageResult,
    PendingFile,
    Problem,
    Result,
)
from pytest_urlcontext.evidence.urls import extract_urls
from pytest_urlcontext.markers.expectation import Expectation
from pytest_urlcontext.providers.bodies import rewrite, without_encoding_headers, without_retry_wait
from pytest_urlcontext.providers.compression import CompressionError, decoded
from pytest_urlcontext.providers.endpoint import Endpoint
from pytest_urlcontext.providers.hop import Hop, Origin, read_hop
from pytest_urlcontext.providers.json_values import map_strings, words_in
from pytest_urlcontext.providers.messages import Request, Response, header, sent_at
from pytest_urlcontext.providers.request import ModelRequest
from pytest_urlcontext.real_disk import real_disk
from pytest_urlcontext.recording import clock, explanations
from pytest_urlcontext.recording.file import CassetteFile, how_too_old
from pytest_urlcontext.recording.log import OWN_CALL, CallLog
from pytest_urlcontext.recording.requests import UnrecordableError, scrubbed_request
from pytest_urlcontext.recording.trial import why_not_tried
from pytest_urlcontext.report.text import visible
from pytest_urlcontext.scrubbing import oauth
from pytest_urlcontext.transport.interception import why_keyless
from pytest_urlcontext.transport.mocks import SuiteRecorder

__tracebackhide__ = True


if TYPE_CHECKING:
    from pytest_urlcontext.recording.comparison import Comparison
    from pytest_urlcontext.recording.pending import PendingFolder
    from pytest_urlcontext.recording.quota import Stop
    from pytest_urlcontext.recording.sending import Attempts, Sender
    from pytest_urlcontext.recording.trial import Trial
    from pytest_urlcontext.vcr_compat.vcr_cassette import VcrCassette

_SDK = re.compile(r"google-genai-sdk/\S+|Anthropic/\S+ \S+|^\S+")


class Ending(NamedTuple):
    """How a test, a fixture or a page ended."""

    broke_off: bool = False
    """Whether its body did not run to its end."""
    outcome: Outcome | None = None
    teardown_to_come: bool = False
    """Whether a shared fixture has yet to be torn down. Until that has gone well, the stored teardown stands."""
    waits: bool = False
    """Whether a cassette is to be replaced only once all the tests of a shared fixture have run."""


@dataclass(eq=False)
class Recording:
    """Answers the model requests of one try, from a script, the cassette or the service, and says what came of them.

    Its holder gives it data, and is never called back. `name` is its name in a `Result`, and `label` in its cassette.
    `failure` makes the exception that ends the try at once, which no client must catch or retry.
    """

    file: CassetteFile
    name: str
    failure: Callable[[str], BaseException]
    sender: Sender | None = None
    """Needed if the policy sends."""
    label: str | None = None
    model: str | None = None
    expectations: Sequence[Expectation] = ()
    fixture: str | None = None
    """The name of the cassette, if the holder is a shared fixture."""
    trial: Trial | None = None
    """Set if the calls are to go to another model, or did so in the pending recording that is replayed."""
    vcr: VcrCassette | None = None
    """The cassette of the `vcr` fixture, in a test that is marked `vcr`."""
    script: Callable[[ModelRequest], Response] | None = None
    """The stub's, which answers in place of the cassette and the service, or raises LookupError with a message's lines."""
    set_up: str | None = None
    """As in `CassetteUse`."""

    def __post_init__(self) -> None:
        self.policy = self.file.policy
        self.log = CallLog()
        self.included: list[Recording] = []
        """Those of the shared fixtures whose calls are judged with these."""
        self.comparison: Comparison | None = None
        self.suite_recorder: str | None = None
        """The name of a recorder of the suite's own, once that has been handed a request."""
        self._suites_file: str | None = None
        self.unanswered: ModelRequest | None = None
        """The first request that could not be replayed for want of a cassette."""
        self._refusal: Problem | None = None
        """Why the first request that nobody could answer was refused. It is kept, since an app may swallow anything."""
        self._stale: Problem | None = None
        self._broken: tuple[str, ...] = ()
        self._has_drifted = False
        self._not_replaced: str | None = None
        self._in_body: int | None = None
        self._sdk: str | None = None
        self._ending: Ending | None = None
        self._not_kept: str | None = None
        self.waits = False
        """Whether the recording would have been written, but for `Ending.waits`."""
        self.pending: PendingFile | None = None

    @property
    def offline(self) -> bool:
        """Whether no request will reach the service."""
        return self.script is not None or not self.policy.send

    @property
    def went_live(self) -> bool:
        """Whether the recording has had a model request, under a policy that reaches the service."""
        return not self.offline and not self.suite_recorder and bool(self.log.all)

    # Answering

    def handle(self, request: Request, endpoint: Endpoint, send: Callable[[Request], Response]) -> Response:
        """Answer a model request. `send` makes it for real, and is called only if the policy allows."""
        request, asked, response = self._answer_offline(request, endpoint)
        if response:
            return response
        index, attempts = self._go_live(request, asked)
        while response is None:
            for wait in attempts.waits():
                time.sleep(wait)
            try:
                outcome: Response | Stop | BaseException = attempts.stop() or send(request)
            except BaseException as error:  # noqa: BLE001 (it is raised again)
                outcome = error
            response = self._conclude(index, attempts, outcome)
        return response

    async def handle_async(
        self, request: Request, endpoint: Endpoint, send: Callable[[Request], Awaitable[Response]]
    ) -> Response:
        """Do as `handle` does, without blocking the event loop."""
        request, asked, response = self._answer_offline(request, endpoint)
        if response:
            return response
        index, attempts = self._go_live(request, asked)
        while response is None:
            for wait in attempts.waits():
                await clock.sleep(wait)
            try:
                outcome: Response | Stop | BaseException = attempts.stop() or await send(request)
            except BaseException as error:  # noqa: BLE001 (it is raised again)
                outcome = error
            response = self._conclude(index, attempts, outcome)
        return response

    @real_disk()
    def _answer_offline(self, request: Request, endpoint: Endpoint) -> tuple[Request, ModelRequest, Response | None]:
        """Give the request as it is to be sent and as it is judged, and its response if that needs no service."""
        request, asked = self._prepare(request, endpoint)
        if self.script:
            try:
                response = self.script(asked)
            except LookupError as lack:
                raise self.refuse(*lack.args) from None
            self._settle(self.log.open(asked), response, source="scripted")
            return request, asked, _for_the_app(response)
        if self.file.unusable:
            raise self._refuse(self.file.unusable)
        return request, asked, self._replay(asked) or self._paid_for_by_another_worker(request, asked)

    def _prepare(self, request: Request, endpoint: Endpoint) -> tuple[Request, ModelRequest]:
        """Give the request for the model that --urlcontext-try puts in its place, if any, and then as it is judged."""
        own_call = OWN_CALL.get()
        in_place_of = own_call.in_place_of if own_call else None
        try:
            if self.trial and not self.script and in_place_of is None:
                request, endpoint, in_place_of = self.trial.take(request, endpoint)
            # Only a call's first request, or a retry of that, has the prompt that `url_context` wrote.
            first = self.log.all[own_call.indexes[0]].request if own_call and own_call.indexes else None
            is_first = first is None or (first.unscrubbed or first.http).body == request.body
            given_urls = own_call.urls if own_call and is_first else None
            return request, scrubbed_request(request, endpoint, self.file, in_place_of, given_urls)
        except UnrecordableError as error:
            raise self.refuse(str(error)) from None

    def _replay(self, request: ModelRequest) -> Response | None:
        """Give the stored response as the app is to get it, or None if there is none and the request may be sent."""
        file = self.file
        # A repeated sample would be no evidence.
        repeat = bool(file.filters.setting("allow_playback_repeats")) and OWN_CALL.get() is None
        found = file.take(request, repeat, is_judged=bool(self.expectations) or OWN_CALL.get() is not None)
        if found is None:
            if self.policy.send:
                return None
            if not file.exists:
                self.unanswered = self.unanswered or request.stored
            raise self._refuse(self._refusal or explanations.miss(file, request.stored))  # only the first is shown
        request, matcher, match = found
        exchange = matcher.exchanges[match.position]
        self._has_drifted |= match.drifted
        try:
            judged = response = decoded(exchange.response)
        except CompressionError as error:
            raise self.refuse(f"A response in {file.name} cannot be used: {error}.") from None
        if exchange.foreign or file.scrubber.secrets.any_variable_is_in(response.body):
            judged = file.scrubber.response(response, request.is_call)
        from_the_suite = exchange.foreign and matcher.suite is not None
        origin = Origin(id(matcher), (match.position,))
        self._settle(self.log.open(request), judged, from_the_suite, recorded_for=(exchange.request,), origin=origin)
        if from_the_suite:  # the app gets it as it does without us
            return replace(response, headers=without_encoding_headers(response.headers))
        return _for_the_app(self._with_secrets_back(judged if exchange.foreign else response))

    def _with_secrets_back(self, response: Response) -> Response:
        """Give the app its own URLs back where a stored response has them scrubbed, as the service had echoed them."""
        if REDACTED.encode() not in response.body:
            return response
        urls = {stored: sent for sent, stored in self.file.stand_ins.items()}
        for hop in self.log.all:
            request = hop.request.unscrubbed
            if request and request.body != hop.request.http.body:
                urls |= {self.file.scrubber.secrets.scrub(url): url for url in extract_urls(words_in(request.json))}
        hidden = sorted((url for url in urls if REDACTED in url), key=len, reverse=True)
        if not hidden:
            return response
        restore = partial(re.compile("|".join(map(re.escape, hidden))).sub, lambda found: urls[found[0]])
        return replace(response, body=rewrite(response.body, lambda values: map_strings(values, restore)))

    def _paid_for_by_another_worker(self, request: Request, asked: ModelRequest) -> Response | None:
        assert self.sender is not None
        why = why_keyless(request)
        if why:
            raise self.refuse(why)
        self._sdk = self._sdk or _sdk_of(request)
        response = self.sender.sent_once.find(asked.stored, self.file.ignored) if self.sender.sent_once else None
        if response:
            self._receive(self.log.open(asked), response, may_store=True)
        return response

    @real_disk()
    def _go_live(self, request: Request, asked: ModelRequest) -> tuple[int, Attempts]:
        from pytest_urlcontext.recording.sending import Attempts

        assert self.sender is not None
        index = self.log.open(asked)
        own_call = OWN_CALL.get()
        if own_call and any(REDACTED in url for url in own_call.urls or ()):
            raise self.halt(self._fail(index, ApiError(kind="unavailable", message=explanations.NO_CREDENTIAL)))
        return index, Attempts(self.sender, asked, request, patient=own_call is not None)

    def _conclude(self, index: int, attempts: Attempts, outcome: Response | Stop | BaseException) -> Response | None:
        """Enter how one attempt ended. Give the response for the app, or None if there is to be another attempt."""
        from pytest_urlcontext.recording.quota import stops_requests
        from pytest_urlcontext.recording.sending import no_response

        if isinstance(outcome, BaseException):
            outage = self._fail(index, no_response(outcome))
            if isinstance(outcome, Exception) and attempts.will_retry(outage):  # and not Ctrl-C or a cancellation
                return None
            raise outcome
        if not isinstance(outcome, Response):
            self._fail(index, outcome.error)
            if not attempts.may_hand_over(outcome):
                raise self.halt(outcome.error)
            return without_retry_wait(outcome.response)

        received = replace(outcome, received_at=clock.now())
        filtered = self.file.filters.response(received)
        # Verdicts come from what is stored, so that they are the same live and replayed.
        scrubbed = self.file.scrubber.response(filtered or received, self.log.all[index].request.is_call)
        hop = self._receive(index, scrubbed, may_store=filtered is not None)
        if hop.error is None or not hop.inconclusive:
            attempts.note_answer()
            if hop.response and self.sender and self.sender.sent_once:
                self.sender.sent_once.keep(hop.request.stored, self.file.ignored, scrubbed)
            return outcome
        if stops_requests(hop.error):
            attempts.stop_later_requests(hop.error, self.file.scrubber.response(outcome))
            return without_retry_wait(outcome)  # or an app's own client would sleep for as long as it is told
        return None if attempts.will_retry(hop.error) else outcome

    def _receive(self, index: int, scrubbed: Response, may_store: bool) -> Hop:
        """Enter a response of the service's, which is to be stored unless a hook of the suite keeps it out."""
        storable = may_store and self.log.all[index].request.storable
        hop = self._settle(index, scrubbed, source="live", response=scrubbed if storable else None)
        if self.vcr and hop.response and not hop.inconclusive:
            self.vcr.enter(_exchange_of(hop))
        if self.trial and hop.request.in_place_of:
            self.trial.note(hop)
        return hop

    @contextmanager
    def observe(
        self, request: Request, endpoint: Endpoint, recorder: SuiteRecorder
    ) -> Iterator[Callable[[Response, tuple[int, ...]], None]]:
        """Watch `vcr.use_cassette` or cassetter answer a request. That recorder keeps its own file, and we only judge.

        A request that has to be live, to be compared, is inconclusive at once.
        """
        from pytest_urlcontext.recording.sending import asks_too_long_a_wait, no_response
        from pytest_urlcontext.vcr_compat.drift import drift_of, origin_in, stored_requests

        file = self.file
        _, asked = self._prepare(request, endpoint)
        self.suite_recorder = recorder.name
        self._suites_file = recorder.path
        index = self.log.open(asked)

        def on_answer(response: Response, played: tuple[int, ...]) -> None:
            came_at = sent_at(response) if played else clock.now()
            hop = self._settle(
                index,
                file.scrubber.response(replace(response, received_at=came_at)),
                from_the_suite=bool(played),
                source="replayed" if played else "live",
                recorded_for=stored_requests(recorder.cassette, played),
                origin=origin_in(recorder, played),
            )
            if not played:
                if hop.error and hop.inconclusive and asks_too_long_a_wait(hop.error):
                    raise self.halt(hop.error)  # or the client would sleep through the day
                return
            if asked.is_call or asked.makes_a_cache:
                drift = drift_of(
                    request, asked.endpoint, recorder.cassette, response, played, file.scrubber, file.ignored
                )
                if drift:
                    self._note_drift(recorder, drift.difference, drift.diff)
            max_age = self.policy.max_age
            how_old = None if max_age is None else how_too_old(came_at.date() if came_at else None, max_age)
            if how_old:
                raise self.refuse(f"The cassette of {recorder.name} {how_old}. Delete it, and record it again.")

        is_tried = asked.in_place_of is not None
        if is_tried if self.trial else self.policy.compare:
            raise self.halt(self._fail(index, explanations.cannot_verify(recorder.name, is_tried)))
        try:
            yield on_answer
        except BaseException as cause:
            if self.log.is_open(index):
                self._fail(index, no_response(cause))
            raise

    def _note_drift(self, recorder: SuiteRecorder, difference: str | None, diff: Sequence[str]) -> None:
        self._has_drifted = True
        if self.policy.strict:
            raise self.refuse(*explanations.stale(recorder, difference or "the body", diff))
        if difference:
            self._stale = Problem(lines=explanations.stale(recorder, difference, diff))

    def placeholder_token(self) -> Response | None:
        """Answer an OAuth token exchange that an offline recording does not need, unless vcrpy has it to play."""
        return oauth.placeholder_token() if self.offline and not (self.vcr and self.vcr.plays_tokens) else None

    def model_to_try(self, model: str) -> str | None:
        """Give the model that `url_context` is to ask in place of `model`, if the run tries one."""
        swap = self.trial.swap_for_own_call(model) if self.trial and not self.script else None
        return swap.new if swap else None

    def _settle(self, index: int, scrubbed: Response, /, from_the_suite: bool = False, **notes: Any) -> Hop:
        """Enter a response. `from_the_suite` is whether it is from a recording made without us. `notes` go in the hop."""
        hop = read_hop(self.log.all[index].request, scrubbed, fixture=self.fixture, **notes)
        not_tried = why_not_tried(hop, self.file.model_versions) if hop.request.in_place_of else None
        if not_tried:
            hop = replace(hop, error=not_tried, began=False)
        elif hop.error and (
            hop.source == "scripted" or self._expects(hop.error, from_the_suite and OWN_CALL.get() is None)
        ):
            hop = hop.expected()
        self.log.close(index, hop)
        return hop

    def _expects(self, error: ApiError, from_the_suite: bool) -> bool:
        """Say whether an API error counts as a result, and not as an outage."""
        # A suite may have recorded an outage on purpose, and with no marker to judge it nothing passes on it.
        return any(each.asks_for(error) for each in self.expectations) or (from_the_suite and not self.expectations)

    def _fail(self, index: int, outage: ApiError) -> ApiError:
        """Enter the outage of a request that got no response, and give it back scrubbed."""
        outage = outage.model_copy(update={"message": self.file.scrubber.secrets.scrub(outage.message)})
        self.log.close(index, Hop(self.log.all[index].request, error=outage, source="live", fixture=self.fixture))
        return outage

    def refuse(self, *lines: str) -> BaseException:
        """Note why a request cannot be answered, and give the exception to raise."""
        return self._refuse(Problem(lines=lines))

    def _refuse(self, problem: Problem) -> BaseException:
        self._refusal = self._refusal or problem
        command = [f"  pytest {problem.option}"] if problem.option else []
        return self.failure("\n".join(map(visible, [*problem.lines, *command])))

    def halt(self, outage: ApiError) -> BaseException:
        """Give the exception to raise for an outage that the log already holds."""
        return self.failure(visible(explanations.outage_line(outage)))

    # Judging

    def include(self, fixture: Recording) -> None:
        """Have the calls of a shared fixture judged with this test's. A fixture is included only once."""
        if fixture not in self.included:
            self.included.append(fixture)
            self.log.include(fixture.log)

    @property
    def parts(self) -> list[Recording]:
        """The recordings whose calls are judged here: the shared fixtures', and then this one."""
        return [*self.included, self]

    @property
    def was_refused(self) -> bool:
        return any(part._refusal for part in self.parts)

    def end_body(self) -> None:
        """Note that the test's body or the fixture's set-up has ended. Later requests are a teardown's."""
        self._in_body = len(self.log.all)

    def problem(self) -> Problem | None:
        """Say why there is no evidence to judge, if there is none."""
        parts = self.parts
        for part in parts:
            if part.file.unusable or part._refusal:
                return part.file.unusable or part._refusal
        for part in parts:
            outage = part.log.outage()
            if outage:
                return explanations.outage(outage, part.file, part.suite_recorder)
        for part in self.included:
            for hop in part.log.hops():
                error = hop.error
                is_anothers = error and error.expected and error.kind != "rejected" and hop.source != "scripted"
                if error and is_anothers and not self._expects(error, from_the_suite=True):
                    lines = (
                        explanations.outage_line(error),
                        f"That was in {part.fixture}, and only another test expects it.",
                    )
                    return Problem(lines=lines, outage=error)
        # A stale response matters only if there is a marker to judge it.
        return next((part._stale for part in parts if part._stale and self.expectations and not self.fixture), None)

    def judge(self, unseen: Sequence[str] = ()) -> Result:
        """End the body, and judge its calls. `unseen` are the ways by which a call left no evidence."""
        self.end_body()
        if self.problem() is None:
            calls = self.log.calls()
            self._broken = tuple(line for each in self.expectations for line in each.failure(calls, unseen))
            if self.policy.compare:
                self.compare()
        return self.result()

    def compare(self) -> None:
        """Compare the calls before any teardown with the cassette, and set `comparison`."""
        from pytest_urlcontext.recording.comparison import compare_with_stored

        if self.script or (self.trial and self.suite_recorder and not self.log.outage()):
            return  # nothing was live: a trial leaves what it does not take to the suite's own recorder
        own = set(map(id, self.log.hops(stop=self._in_body)))
        logged = zip(self._calls_to_compare(), self.log.calls_with_hops(), strict=True)
        calls = [call for call, (_, hop) in logged if id(hop) in own]
        self.comparison = compare_with_stored(self.file, calls, self.expectations)

    def _calls_to_compare(self) -> list[Call]:
        """Give the calls, each with the digest by which a comparison pairs it."""
        logged = self.log.calls_with_hops()
        calls = dict(enumerate(call for call, _ in logged))
        return list(with_steady_digests(calls, [hop for _, hop in logged], self.file.ignored).values())

    def result(self, outcome: Outcome | None = None, with_digests: bool = False) -> Result:
        """Give what the recording shows so far, with its shared fixtures'. Digests are needed only to compare calls."""
        parts = self.parts
        compared = [(part, part.comparison) for part in parts if part.comparison]
        calls = self._calls_to_compare() if with_digests or compared else self.log.calls()
        model = ", ".join(sorted({str(call.model) for call in calls if call.in_place_of})) or self.model
        as_this_test = {"test": self.name, "model": model}
        changes = tuple(change.model_copy(update=as_this_test) for _, each in compared for change in each.changes)
        problem = self.problem()
        infos = [part.file.info for part in parts]
        return Result(
            test=self.name,
            model=model,
            outcome=outcome,
            calls=tuple(calls),
            sources=tuple(hop.source for _, hop in self.log.calls_with_hops()),
            cassette=next(filter(None, reversed(infos)), None),
            changes=changes if compared else None,
            page=self._page(calls, problem),
            stored_calls=tuple(
                call.model_copy(update={"fixture": part.fixture})
                for part, each in compared
                for call in each.stored_calls
            ),
            problem=problem,
            broken=self._broken,
            uses=tuple(
                part._use(info)
                for part, info in zip(parts, infos, strict=True)
                if part.policy.has_a_file or part._has_drifted or part.log.all
            ),
        )

    def _page(self, calls: Sequence[Call], problem: Problem | None) -> PageResult | None:
        return next(filter(None, (each.page(calls, problem) for each in self.expectations)), None)

    def _use(self, info: CassetteInfo | None) -> CassetteUse:
        return CassetteUse(
            path=str(self.file.path),
            name=(self._suites_file or f"{self.suite_recorder} in {self.name}")
            if self.suite_recorder
            else self.file.name,
            is_reconstructed=info is not None and info.origin == "reconstructed",
            is_missing=self.unanswered is not None,
            has_drifted=self._has_drifted,
            not_replaced=self._not_replaced,
            fixture=self.fixture,
            set_up=self.set_up,
            recorder=self.suite_recorder,
            pending=self.pending,
            waits=self.waits,
            not_kept=self._not_kept,
        )

    # Ending

    def finish(self, ending: Ending, with_digests: bool = False) -> Result:
        """Write the cassette if there is something new and sound, and give the result. Raises CassetteError."""
        self._ending = ending
        if self.policy.write and self._is_worth_keeping(ending):
            self.write(ending)
        elif self.policy.compare and self.log.outage():
            self._in_body = None
            self.compare()
        return self.result(ending.outcome, with_digests)

    def keep_pending(self, folder: PendingFolder) -> None:
        """Leave a finished recording pending, if it is live and sound and was not written. It never fails a test."""
        file, ending = self.file, self._ending
        if file.saved or self.offline or ending is None or not self._is_worth_keeping(ending):
            return
        # After --urlcontext-try, it belongs where the test will look once it names the new model.
        tried = (
            each.model
            for each in self.log.calls()
            if each.in_place_of and same_model(each.in_place_of, self.model or "")
        )
        model = next(tried, self.model)
        stem = with_model(without_model(file.own_path.stem, self.model), model)
        cassette = self._cassette(ending, model)
        if cassette and not file.can_be_pending:
            self._not_kept = "the suite's own persister or serializer holds the file"
        elif cassette:
            try:
                target = file.own_path if model == self.model else file.own_path.with_stem(stem)
                self.pending = folder.keep(file, cassette, target, is_a_fixture=self.fixture is not None)
            except CassetteError as error:
                self._not_kept = str(error)

    def _is_worth_keeping(self, ending: Ending) -> bool:
        if self._in_body is None or self.problem():
            return False
        if ending.outcome == "skipped" and ending.broke_off and self.file.stored is None:
            return False
        went_wrong = ending.broke_off or ending.outcome == "failed"
        return (
            not went_wrong
            or self.file.stored is not None
            or bool(self.file.filters.setting("record_on_exception", True))
        )

    def write(self, ending: Ending) -> None:
        """Write what is new to the cassette, or note why the old cassette stays. Raises CassetteError."""
        file = self.file
        cassette = self._cassette(ending, self.model)
        if cassette is None:
            return
        replaces = file.stored is not None and bool(file.stored.exchanges) and not self.policy.provisional
        self._not_replaced = self._why_the_old_cassette_stays(ending) if replaces else None
        self.waits = replaces and ending.waits and file.can_be_pending and not self._not_replaced
        if not (self._not_replaced or self.waits):
            file.save(cassette)
            self.log.mark_recorded(self._count_to_store(ending))
        if replaces and self.policy.rewrites:
            self.compare()

    def _count_to_store(self, ending: Ending) -> int:
        return self._in_body or 0 if ending.teardown_to_come else len(self.log.all)

    def _cassette(self, ending: Ending, model: str | None) -> Cassette | None:
        """Give what is new as a cassette, or None if nothing is."""
        file = self.file
        in_teardown = self.log.hops(self._in_body or 0, self._count_to_store(ending))
        new = [_exchange_of(hop) for hop in self.log.hops(stop=self._in_body) if hop.response]
        new += [replace(_exchange_of(hop), teardown=True) for hop in in_teardown if hop.response]
        if self.vcr:
            new = self.vcr.among_the_rest(new)
        if not new:
            return None
        if ending.teardown_to_come and file.stored and not self.policy.play:
            new += [each for each in file.stored.exchanges if each.teardown]
        page = self._page(self.log.calls(), None)
        label = Label(
            origin="recorded",
            date=clock.now().date(),
            sdk=self._sdk,
            test=self.label,
            model=model,
            ignore=tuple(each.pattern for each in file.ignored.patterns) or None,
            variables=tuple(sorted(file.scrubber.secrets.variables_used)) or None,
            broke_off=ending.broke_off or None,
            shortfall=page.shortfall if page else None,
        )
        return Cassette(new, label, self.vcr.metadata if self.vcr else file.metadata)

    def _why_the_old_cassette_stays(self, ending: Ending) -> str | None:
        if ending.broke_off:
            return "the test's body did not run to its end"
        if ending.outcome == "failed":
            return "the test failed"
        # A rejection that the test did not ask for may be the account's fault, in words that we do not know.
        rejected = [
            hop
            for hop in self.log.hops()
            if hop.response and hop.error and hop.error.kind == "rejected" and not hop.error.expected
        ]
        if self.policy.rewrites and any(self.file.had_accepted(_exchange_of(hop).model_request) for hop in rejected):
            return "a request that it holds an answer to was rejected"
        return None


def _exchange_of(hop: Hop) -> Exchange:
    assert hop.response is not None
    request, error = hop.request.stored, hop.error
    expected = error is not None and error.expected and error.kind != "rejected"
    return Exchange(
        request.http, hop.response, request.endpoint, request.given_urls, expected, clean_of=request.clean_of
    )


def _for_the_app(response: Response) -> Response:
    """Make a replayed or scripted response fit to hand over. A client that retries its error will not sleep."""
    response = replace(response, headers=without_encoding_headers(response.headers))
    return without_retry_wait(response) if response.code >= 400 else response


def _sdk_of(request: Request) -> str | None:
    found = _SDK.search(header(request.headers, "user-agent").replace("Async", ""))
    return found[0] if found else None
