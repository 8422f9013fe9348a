"""One test of ours, as the holder of a recording, from its first function-scoped fixture to its last."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, suppress
from functools import partial
from typing import TYPE_CHECKING

import pytest

from pytest_urlcontext.cassette.contents import CassetteError
from pytest_urlcontext.client.credentials import has_any_credential, placeholders
from pytest_urlcontext.evidence.call import REROUTED, UNKNOWN_MODEL
from pytest_urlcontext.evidence.result import CassetteUse, Outcome, Rerun, Result
from pytest_urlcontext.evidence.turn import turns_of
from pytest_urlcontext.evidence.urls import normalise
from pytest_urlcontext.markers.expectation import counted
from pytest_urlcontext.plugin.commands import failure
from pytest_urlcontext.plugin.markers import MarkerError, expectations_of, pinned_model
from pytest_urlcontext.plugin.matrix import matrix_model, without_matrix
from pytest_urlcontext.plugin.options import SETTINGS
from pytest_urlcontext.plugin.saved_pages import listed_page, page_expectation
from pytest_urlcontext.plugin.shared import SharedFixture
from pytest_urlcontext.providers.endpoint import names_model
from pytest_urlcontext.recording.file import CassetteFile
from pytest_urlcontext.recording.policy import LIVE
from pytest_urlcontext.recording.recording import Ending, Recording
from pytest_urlcontext.scrubbing.secrets import without_secrets
from pytest_urlcontext.transport.interception import Interception
from pytest_urlcontext.transport.patching import intercepting

__tracebackhide__ = True

from pytest_urlcontext.plugin import commands, opening, paths

if TYPE_CHECKING:
    from pytest_urlcontext.check.expectation import ExpectPageRead
    from pytest_urlcontext.client.stub import UrlContextStub

_RECORDED_A_FAILED_TRY = pytest.StashKey[bool]()
"""Whether this run has recorded a try of the test that failed. It is on the item, which outlives a plugin's rerun."""


class WatchedTest:
    """A test of ours. `open` starts its recording, `judge` follows its body, and `close` ends it.

    With no `request`, it is a test that never began, since a shared fixture of it failed.
    """

    def __init__(
        self, item: pytest.Item, shared: Sequence[SharedFixture], request: pytest.FixtureRequest | None
    ) -> None:
        self.item = item
        self.config = item.config
        self.settings = item.config.stash[SETTINGS]
        self.shared: list[SharedFixture] = []
        """The shared fixtures that the test uses."""
        self.page: ExpectPageRead | None = None
        self.outcome: Outcome | None = None
        self.is_judged = False
        self.verdict: BaseException | None = None
        """Our failure, if the body ran to its end and then a marker or the comparison failed."""
        self.broke_off = False
        """Whether the body raised an exception that no marker expects."""
        self.result: Result | None = None
        """Set once the recording has finished."""
        self.evidence: Sequence[str] = ()
        """What to show beneath the exception that the body raised."""
        self.is_superseded = False
        """Whether another try of the test follows this one."""
        self._held = False
        self._stub: UrlContextStub | None = None
        self._stack = ExitStack()
        self.recording = self._open(request, shared) if request else self._recording(CassetteFile(item.path, "", LIVE))
        self.policy = self.recording.policy if request else opening.policy_of(self.config)
        recording = self.recording
        self.interception = Interception(lambda: recording, recording.vcr.cassette if recording.vcr else None)
        self.include(shared)

    def _open(self, request: pytest.FixtureRequest, shared: Sequence[SharedFixture]) -> Recording:
        model = (
            str(request.getfixturevalue("url_context_model")) if "url_context_model" in request.fixturenames else None
        )
        after_a_failed_try = self.item.stash.get(_RECORDED_A_FAILED_TRY, False)
        file, vcr = opening.open_file(request, model, after_a_failed_try, any(each.went_live for each in shared))
        for fixture in shared:
            fixture.take_settings(self.item)  # for a teardown that calls the model
            fixture.compare_if_it_made_no_call()
        listed = listed_page(self.item)
        if listed:
            self.page = page_expectation(listed, self.config, file, str(model))
        recording = self._recording(file)
        recording.model, recording.vcr = model, vcr
        if "url_context_stub" not in request.fixturenames:
            recording.sender = opening.sender_for(file, self.config)
        return recording

    def _recording(self, file: CassetteFile) -> Recording:
        # The name is the same for every model, except under --urlcontext-try.
        name = self.item.nodeid if self.settings.swaps else without_matrix(self.item.nodeid, self.item)
        recording = Recording(file, without_secrets(name), partial(pytest.fail.Exception, pytrace=False))
        recording.trial = opening.trial_for(file, self.config)
        with suppress(MarkerError):  # a marker that was added after collection fails the test when it is judged
            recording.expectations = [*filter(None, [self.page]), *expectations_of(self.item)]
        return recording

    def begin(self) -> None:
        """Start to answer the test's calls."""
        if "url_context_stub" in getattr(self.item, "fixturenames", ()):
            self.script()
        file = self.recording.file
        # A cassette that `once` may add to may yet hold all that the test needs, which then needs no key.
        if self.recording.offline or (self.policy.once and file.exists and not has_any_credential()):
            self._stack.enter_context(placeholders(file.lacking_variables))
        self._stack.enter_context(intercepting(self.interception))

    def script(self) -> UrlContextStub:
        """Have the stub answer the test's calls from here on, and give the stub."""
        from pytest_urlcontext.client.stub import UrlContextStub

        self._stub = self._stub or UrlContextStub()
        self.recording.script = self._stub._respond
        return self._stub

    def include(self, fixtures: Sequence[SharedFixture]) -> None:
        """Have the calls of these shared fixtures judged in this test."""
        for fixture in fixtures:
            if fixture not in self.shared:
                self.shared.append(fixture)
            if fixture.recording:
                self.recording.include(fixture.recording)
            for way in fixture.interception.unseen:
                self.interception.note_unseen(way)

    def judge(self) -> Result:
        """Judge the calls of the test's body by its markers as they are now. Raises MarkerError."""
        self.is_judged = True
        self.recording.end_body()
        self.recording.expectations = [*filter(None, [self.page]), *expectations_of(self.item, self._url_as_judged)]
        return self.recording.judge(self.interception.unseen)

    def _url_as_judged(self, url: str) -> str:
        for part in self.recording.parts:
            url = part.file.stand_ins.get(url, url)
        return self.recording.file.scrubber.secrets.scrub(url)

    def close(self) -> None:
        """Stop answering, and finish the recording. This follows the test's other function-scoped fixtures."""
        self._stack.close()
        recording, file = self.recording, self.recording.file
        if recording.policy.send:
            recording.label = paths.label_of(self.item)
        try:
            ending = Ending(self.broke_off, self.outcome, waits=any(part.waits for part in recording.included))
            self.result = recording.finish(ending, self.settings.compares)
        except CassetteError as error:
            raise failure(f"The cassette {error}.") from None
        if file.saved and self.outcome == "failed" and (file.stored is None or recording.policy.provisional):
            self.item.stash[_RECORDED_A_FAILED_TRY] = True
        if self.outcome == "passed" and self.result.problem is None and not self.is_superseded:
            for doubt in self._doubts():
                self.item.warn(pytest.PytestWarning(doubt))

    def _doubts(self) -> Iterator[str]:
        """Give a warning for each thing that is odd about a test which passed."""
        recording, file = self.recording, self.recording.file
        unplayed = self.unplayed()
        if unplayed:
            command = commands.record(self.item, "--urlcontext-update")
            yield f"{file.name} holds {counted(unplayed, 'call')} that the test never made. Record it again with: {command}"
        model = pinned_model(self.item) or matrix_model(self.item)
        if model:
            called = {call.intended_model for call in recording.log.calls()}
            if called and not any(names_model(model, each) for each in called):
                yield f"The test is for {model}, and never called it. Hand `url_context_model` to the code that does."

    def unplayed(self, teardown: bool = True) -> int:
        """Count the calls of a replayed cassette that the test has not made."""
        recording = self.recording
        should_play_all = not (recording.script or recording.file.saved or recording.suite_recorder)
        return recording.file.unplayed(teardown) if should_play_all else 0

    def unjudged_pages(self, result: Result) -> tuple[str, ...]:
        """Give each page that was not read, with its status, unless a marker is about that."""
        if result.scripted or self.page or any(each.is_about_status for each in self.recording.expectations):
            return ()
        turns = [turn for turn in turns_of(result.calls) if not turn.error]
        read = {url for turn in turns for url in turn.read_urls}
        unread = (pair for turn in turns for pair in turn.pairs if pair.url and normalise(pair.url) not in read)
        return tuple(dict.fromkeys(f"{pair.url} ({pair.status})" for pair in unread))

    @property
    def went_live(self) -> bool:
        """Whether the test or a shared fixture of it has asked the service."""
        return any(part.went_live for part in self.recording.parts)

    def keep_pending(self) -> None:
        """Leave pending what the test and its shared fixtures saw live and wrote to no cassette, in place of the last."""
        recording = self.recording
        if not self.went_live or recording.problem():
            return
        if not recording.policy.has_a_file and self.item.get_closest_marker("vcr"):
            return  # under --disable-recording, its other traffic was not seen
        from pytest_urlcontext.recording.pending import Note

        folder = opening.pending_folder(self.config)
        nodeid = without_secrets(self.item.nodeid)
        key = folder.relative(recording.file.own_path) if self.page else self.item.nodeid
        folder.discard(key)
        for part in recording.parts:
            if part.pending is None:
                part.keep_pending(folder)
        self.result = result = recording.result(self.outcome, self.settings.compares)

        files = tuple(part.pending for part in recording.parts if part.pending)
        if files:
            page = result.page
            # A page that is known to be unread moves to a new model with the others.
            is_a_failed_page = page and page.is_unread and not (page.known and self.settings.swaps)
            self._held = self.is_judged and not (self.broke_off or result.broken or is_a_failed_page)
            note = Note.of(nodeid, result, files, self._held, self.settings.swaps)
            with suppress(CassetteError):  # the files could be written a moment ago
                folder.add_note(key, note.hiding([part.file.filters for part in recording.parts]))

    def final_result(self) -> Result:
        """Give the result of a test that has been torn down, with what only pytest knows of it."""
        result = self.result or self.recording.result(with_digests=self.settings.compares)
        # A shared fixture that has made no call so far keeps its cassette too.
        idle = [
            CassetteUse(path=str(each.path), name=each.name)
            for each in self.shared
            if each.recording not in self.recording.included
        ]
        rerun = self._rerun(result)
        unjudged = self.unjudged_pages(result) if self.outcome == "passed" else ()
        nodeid = without_secrets(self.item.nodeid)
        return result.model_copy(
            update={
                "nodeid": nodeid,
                "outcome": self.outcome,
                "uses": (*result.uses, *idle),
                "rerun": rerun,
                "unjudged": unjudged,
            }
        )

    def _rerun(self, result: Result) -> Rerun | None:
        problem = result.problem
        is_stale = bool(problem.option if problem else self.outcome == "passed" and self.unplayed())
        if not (is_stale or self.outcome == "inconclusive" or any(use.pending for use in result.uses)):
            return None
        outage = problem.outage if problem and self.outcome == "inconclusive" else None
        can_resume = outage and outage.status not in (UNKNOWN_MODEL, REROUTED) and not self.recording.suite_recorder
        resume = "" if self.settings.update else commands.option_to_resume(self.policy)
        address = commands.address(self.item)
        return Rerun(address=address, resume=resume if can_resume else None, is_stale=is_stale, held=self._held)
