"""Letting a recorder of the suite's own answer."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

from pytest_urlcontext.providers.endpoint import Endpoint
from pytest_urlcontext.providers.hop import Origin
from pytest_urlcontext.providers.messages import Request, Response, sent_at
from pytest_urlcontext.recording import clock, explanations
from pytest_urlcontext.recording.answerers.ledger import Ledger
from pytest_urlcontext.recording.cassette_file import how_too_old
from pytest_urlcontext.recording.log import LogEntry
from pytest_urlcontext.recording.request_forms import RequestForms
from pytest_urlcontext.transport.interception import Received
from pytest_urlcontext.transport.mocks import SuiteRecorder
from pytest_urlcontext.vcr_compat.drift import drift_of, stored_requests

__tracebackhide__ = True


class SuiteAnswerer:
    """Watches `vcr.use_cassette` or cassetter answer. That recorder keeps its own file, and we only judge.

    With `strict`, a request that has drifted from the stored one is refused.
    """

    def __init__(self, ledger: Ledger, strict: bool) -> None:
        self._ledger = ledger
        self._strict = strict
        self.name: str | None = None
        """The recorder's name, once it has been handed a request."""

    @contextmanager
    def observing(
        self, forms: RequestForms, request: Request, recorder: SuiteRecorder, must_be_live: bool
    ) -> Iterator[Callable[[Received], None]]:
        """Surround one request that `recorder` answers. Gives a function to call with the answer.

        A request that `must_be_live`, to be compared, is inconclusive at once.
        """
        from pytest_urlcontext.recording.sending import no_response

        def on_answer(received: Received) -> None:
            self._settle(entry, received, recorder)
            if received.played and (entry.request.is_call or entry.request.makes_a_cache):
                self._note_drift(request, entry.request.endpoint, recorder, received)
            if not received.networked:
                self._check_age(received.response, recorder)

        ledger = self._ledger
        self.name = recorder.name
        entry = ledger.open(forms, "live")
        if must_be_live:
            error = explanations.cannot_verify(recorder.name, trying=forms.judged.in_place_of is not None)
            ledger.fail(entry, error)
            raise ledger.halt(error)
        try:
            yield on_answer
        except BaseException as cause:
            if entry.hop is None:
                ledger.fail(entry, no_response(cause))
            raise

    def _settle(self, entry: LogEntry, received: Received, recorder: SuiteRecorder) -> None:
        from pytest_urlcontext.recording.sending import asks_too_long_a_wait

        entry.source = "live" if received.networked else "replayed"
        received_at = clock.now() if received.networked else sent_at(received.response)
        response = self._ledger.owner.file.scrubber.response(replace(received.response, received_at=received_at))
        self._ledger.settle(
            entry,
            response,
            from_the_suite=not received.networked,
            recorded_for=stored_requests(recorder.cassette, received.played),
            origin=_origin(recorder, received.played),
        )
        if received.networked and entry.error and entry.inconclusive and asks_too_long_a_wait(entry.error):
            raise self._ledger.halt(entry.error)  # or the client would sleep through the day

    def _check_age(self, response: Response, recorder: SuiteRecorder) -> None:
        """Refuse a replayed response that is past --urlcontext-max-age, by its Date header."""
        max_age = self._ledger.owner.file.max_age
        if max_age is None:
            return
        sent = sent_at(response)
        how_old = how_too_old(sent.date() if sent else None, clock.now().date(), max_age)
        if how_old:
            raise self._ledger.refuse(f"The cassette of {recorder.name} {how_old}. Delete it, and record it again.")

    def _note_drift(self, request: Request, endpoint: Endpoint, recorder: SuiteRecorder, received: Received) -> None:
        """Note whether the recorder has played the response to a different request, and refuse that if `strict`."""
        file = self._ledger.owner.file
        problems = self._ledger.problems
        drift = drift_of(request, endpoint, recorder.cassette, received, file.scrubber, file.ignored)
        if drift is None:
            return
        problems.drifted = True
        if self._strict:
            raise self._ledger.refuse(*explanations.stale(recorder.name, drift.difference or "the body"))
        if drift.difference:
            problems.stale = explanations.stale(recorder.name, drift.difference)


def _origin(recorder: SuiteRecorder, played: tuple[int, ...]) -> Origin | None:
    """Say where the recorder has the response that it has just played, or else recorded."""
    cassette = recorder.cassette
    path = getattr(cassette, "path", None) or getattr(cassette, "_path", None)
    if not path:
        return None
    if not played:
        return Origin(path, (len(cassette.requests) - 1,))
    plays = recorder.plays
    return Origin(path, played, has_repeats=any(plays[index] > 1 for index in played))
