"""Asking the model about a page or a batch of them, through a `Recording`, as a test does."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from contextvars import ContextVar
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from pytest_urlcontext.cassette.contents import CassetteError
from pytest_urlcontext.check.folder import store_shortfall
from pytest_urlcontext.check.pages import TOO_FEW_TRIES, Page, Rules, without_bulk
from pytest_urlcontext.client.pool import ClientPool
from pytest_urlcontext.client.url_context import UrlContext
from pytest_urlcontext.errors import InputError
from pytest_urlcontext.evidence.call import ApiError, Call
from pytest_urlcontext.evidence.result import Result
from pytest_urlcontext.evidence.tries import Tries, Verdict, verdict_in_a_run, verdict_on
from pytest_urlcontext.recording.file import CassetteFile
from pytest_urlcontext.recording.pending import Note
from pytest_urlcontext.recording.policy import EXTEND, LIVE, REWRITE, Policy
from pytest_urlcontext.recording.quota import Quota
from pytest_urlcontext.recording.recording import Ending, Recording
from pytest_urlcontext.recording.sending import Sender
from pytest_urlcontext.transport.interception import Interception
from pytest_urlcontext.transport.patching import intercepting

_RECORDING: ContextVar[Recording] = ContextVar("urlcontext_recording")
"""The recording of the request that a thread is making."""
# The time-out is passed on to the service, which is reported to reject a request that gives it less.
_SHORTEST_SERVER_TIMEOUT = 10


class _Stopped(BaseException):
    """The error with which a recording stops a call. It is not an Exception, so no SDK wraps or retries it."""


class Asker:
    """Asks the models about pages, from any number of threads. Its methods raise InputError."""

    def __init__(
        self, quota: Quota, get_client: Callable[[bool, bool], Any], say: Callable[[str], None], rules: Rules, size: int
    ) -> None:
        self._quota = quota
        self._get_client = get_client
        self._say = say
        self._rules = rules
        self._size = size
        """How many pages the run is to ask for."""
        self._is_closed = False
        self._tally: list[Tries] = []

    def ask(self, page: Page) -> ApiError | None:
        """Ask for the page until its tries tell, and save the last. Give any outage that cut them short."""
        outcomes: list[bool] = []
        while True:
            recording = self._take_samples(page)
            outage = recording.log.outage()
            if outage:
                return outage
            self._rules.compare(page, recording.log.calls())
            outcomes.append(not (page.result.is_unread or page.has_regressed))
            is_rejected = any(call.error for call in page.calls)
            may_vary = (
                page.times == 1 and not (page.known or is_rejected) and (outcomes[-1] or not self._sees_a_cause(page))
            )
            most = self._rules.tries if may_vary else 1
            verdict = verdict_on(outcomes, most)
            # A page is saved only after all its tries. Until one has been flaky, a poor run may be a broken site.
            if verdict is None and (page.path is None or any(each.verdict == "flaky" for each in list(self._tally))):
                verdict = verdict_in_a_run(outcomes, page.model, list(self._tally), self._size, most)
            if verdict:
                break
            page.set_aside()

        was_cut_short = verdict_on(outcomes, most) is None
        has_seen_luck = any(each.verdict == "flaky" for each in list(self._tally))
        self._count(page, outcomes, verdict, speaks_for_the_model=most > 1)
        if was_cut_short and has_seen_luck:  # to save it would mark as known a page that may be sound
            page.set_aside()
            page.outage = TOO_FEW_TRIES
        else:
            self._save(page, recording)
        return None

    def _count(self, page: Page, outcomes: Sequence[bool], verdict: Verdict, speaks_for_the_model: bool) -> None:
        subject = page.target.shown if speaks_for_the_model else None
        page.tries = Tries(outcomes=tuple(outcomes), verdict=verdict, model=page.model, subject=subject)
        self._tally.append(page.tries)

    def _sees_a_cause(self, page: Page) -> bool:
        return self._rules.tries > 1 and (page.result.shortfall is not None or self._rules.sees_a_cause(page))

    def _take_samples(self, page: Page) -> Recording:
        """Get the samples that one try of the page lacks."""
        adds_to_stored = page.path is not None and not page.starts_afresh
        recording = self._recording(page, LIVE if page.path is None else EXTEND if adds_to_stored else REWRITE)
        calls: list[Call] = []
        while len(calls) < page.times and not any(call.error for call in calls):
            calls = self._fetch(recording, [page])
            if adds_to_stored and page.times > 1:  # each is saved at once, so that a resumed run repeats none
                recording.end_body()
            self._finish(page, recording, Ending())
        return recording

    def _save(self, page: Page, recording: Recording) -> None:
        if recording.file.saved:
            page.keep_shortfall()
            return
        has_regressed = page.has_regressed
        recording.end_body()
        self._finish(page, recording, Ending(outcome="failed" if has_regressed else "passed"))
        if recording.file.saved:
            page.keep_shortfall()
        folder = self._rules.pending
        if folder is None or page.path is None:
            return
        key = folder.relative(page.path)
        folder.discard(key)
        recording.keep_pending(folder)
        if recording.pending:
            page.is_pending = True
            result = page.this_try()
            if result.page and result.page.shortfall:
                store_shortfall(folder.path_of(recording.pending), result.page.shortfall)
            test = f"{folder.relative(page.path.parents[2])}/{page.label}"
            try:
                folder.add_note(key, Note.of(test, result, (recording.pending,), held=not page.result.is_unread))
            except CassetteError as error:
                raise InputError(str(error)) from None

    def _finish(self, page: Page, recording: Recording, ending: Ending) -> None:
        try:
            result = recording.finish(ending)
        except CassetteError as error:
            raise InputError(str(error)) from None
        answered = [each for each in zip(result.calls, result.sources, strict=True) if not each[0].inconclusive]
        page.take([call for call, _ in answered], [source for _, source in answered])
        page.cassette = result.cassette

    def ask_batch(self, pages: Sequence[Page]) -> ApiError | None:
        """Ask for all the pages in one request, and give each the call if it read that page. Give any outage."""
        recording = self._recording(pages[0], LIVE)
        call = self._fetch(recording, pages)[-1]
        shared_call = call.model_copy(update={"fixture": f"the batch of {pages[0].target.shown} on {pages[0].model}"})
        for page in pages:
            page.take([shared_call], ["live"])
            self._rules.compare(page, [call])
            if page.result.state != "read" or (page.comparison and page.comparison.needs_a_count):
                page.take([], [])
                page.comparison = None
            else:
                self._count(page, [True], "passed", speaks_for_the_model=self._rules.tries > 1)
        if not call.inconclusive and not any(page.calls for page in pages):
            pages[0].other_tries.append(Result(test="", calls=(without_bulk(shared_call),), sources=("live",)))
        return recording.log.outage()

    def close(self) -> None:
        """Have the threads that are still at work send nothing more, and say nothing of the requests that they lose."""
        self._is_closed = True
        self._quota.close()

    def _say_while_open(self, message: str) -> None:
        if not self._is_closed:
            self._say(message)

    def _recording(self, page: Page, policy: Policy) -> Recording:
        file = CassetteFile(page.path or Path(), str(page.path), policy)
        # Each request waits for its turn, and the user has been told the total.
        sender = Sender(self._quota, self._say_while_open, says_the_pace=False)
        return Recording(file, page.target.shown, _Stopped, sender, page.label, page.model)

    def _fetch(self, recording: Recording, pages: Sequence[Page]) -> list[Call]:
        """Ask for the pages once more, and give all the recording's calls so far."""
        first = pages[0]
        calls_before = len(recording.log.calls())
        _RECORDING.set(recording)
        try:
            url_context = UrlContext(self._get_client, first.model, _RECORDING.get, tool_parts=False)
            url_context.fetch([page.target.url for page in pages])
        except (Exception, _Stopped) as error:  # noqa: BLE001
            # The log has what the wire showed, unless the request never got that far.
            if recording.was_refused or len(recording.log.calls()) == calls_before:
                raise InputError(
                    f"{first.target.shown} was not asked for: {' '.join(str(error).splitlines())}"
                ) from None
        calls = recording.log.calls()
        rejection = calls[-1].error
        if rejection and rejection.is_an_unknown_model:
            is_an_alias = first.model.endswith("-latest") and calls[-1].api_version == "v1"
            why = "is an alias, and aliases exist only on v1beta" if is_an_alias else "is unknown or retired"
            raise InputError(f"{rejection} (the model {first.model} {why}; --model names another)")
        return calls


@contextmanager
def asking(rpm: float | None, timeout: float, say: Callable[[str], None], rules: Rules, size: int) -> Iterator[Asker]:
    """Give an asker. Once the context has ended, a thread that still uses it sends and says nothing more."""
    headers = {"X-Server-Timeout": str(max(math.ceil(timeout), _SHORTEST_SERVER_TIMEOUT))}
    options = {"http_options": {"timeout": math.ceil(timeout * 1000), "headers": headers}}
    with (
        TemporaryDirectory(ignore_cleanup_errors=True) as scratch,
        closing(ClientPool()) as clients,
        intercepting(Interception(_RECORDING.get, timeout=timeout)),
        closing(Asker(Quota(Path(scratch), rpm), partial(clients.get, options), say, rules, size)) as asker,
    ):
        yield asker
