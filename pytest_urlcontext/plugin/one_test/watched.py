"""One test of ours, from its first function-scoped fixture to its last. Its state changes here, and nowhere else."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import ExitStack, suppress

import pytest

from pytest_urlcontext.client.environment import has_any_credential, has_gemini_key
from pytest_urlcontext.evidence.call import UNKNOWN_MODEL, Call
from pytest_urlcontext.evidence.redaction import redact_urls
from pytest_urlcontext.evidence.result import Change, Outcome
from pytest_urlcontext.plugin.collection import paths
from pytest_urlcontext.plugin.collection.matrix import without_matrix
from pytest_urlcontext.plugin.failures import failure
from pytest_urlcontext.plugin.markers import MarkerError, expectations_of
from pytest_urlcontext.plugin.one_test import verdict
from pytest_urlcontext.plugin.one_test.owner import Owner
from pytest_urlcontext.plugin.one_test.setup import mode_of, set_up
from pytest_urlcontext.plugin.one_test.shared_fixture import SharedFixture
from pytest_urlcontext.plugin.one_test.sharing import Sharing
from pytest_urlcontext.recording.cassette_file import CassetteFile
from pytest_urlcontext.recording.ending import Ending
from pytest_urlcontext.report.text import visible
from pytest_urlcontext.stub.script import UrlContextStub
from pytest_urlcontext.suite_vcr.filters import Filters

__tracebackhide__ = True

_RECORDED_A_FAILED_TRY = pytest.StashKey[bool]()
"""It stays on the item, which a plugin that reruns a test runs again."""


class WatchedTest(Owner):
    """Its life: `open`, `judge` once the body has run, `close`; and `note_report` after each of pytest's phases."""

    def __init__(self, item: pytest.Item) -> None:
        super().__init__([item])
        self.outcome: Outcome | None = None
        self.shared: list[SharedFixture] = []
        self._file: CassetteFile | None = None
        self._in_body: int | None = None
        """How many requests it had made when its body ended."""
        self._verdict: BaseException | None = None
        self._broke_off = False
        self._stub: UrlContextStub | None = None
        self._stack = ExitStack()
        self.include(Sharing.of(self.config).used_by(item))

    @property
    def file(self) -> CassetteFile:
        if self._file is None:  # a shared fixture failed, so the test never opened its own
            self._file = CassetteFile(self.item.path, "", mode_of(self.config, {}), Filters({}))
        return self._file

    @property
    def name(self) -> str:
        """In comparisons and reports, the same for every model. Under --urlcontext-try, the model stays in it."""
        if self.settings.swaps:
            return redact_urls(self.item.nodeid)
        return redact_urls(without_matrix(self.item.nodeid, self.item))

    @property
    def shown_model(self) -> str | None:
        """The model that reports give for it: the one that was tried, or else its own."""
        if not self.settings.swaps:
            return self.model
        tried = {str(call.model) for call in self.recorder.log.calls() if call.in_place_of}
        return ", ".join(sorted(tried)) or self.model

    @property
    def stored_calls(self) -> list[Call]:
        """The calls of its own cassette and its shared fixtures' that this run was compared with."""
        calls = []
        for fixture in self.shared:
            if fixture.comparison:
                calls += [call.model_copy(update={"fixture": fixture.name}) for call in fixture.comparison.stored_calls]
        return calls + self.comparison.stored_calls if self.comparison else calls

    @property
    def owners(self) -> list[Owner]:
        """Whose calls are judged in this test."""
        return [*(fixture for fixture in self.shared if fixture.is_used), self]

    @property
    def all_changes(self) -> list[Change] | None:
        compared = [owner.comparison.changes for owner in self.owners if owner.comparison]
        own = {"test": self.name, "model": self.shown_model}
        return [change.model_copy(update=own) for changes in compared for change in changes] if compared else None

    def include(self, fixtures: Sequence[SharedFixture]) -> None:
        for fixture in (each for each in fixtures if each not in self.shared):
            self.shared.append(fixture)
            for way in fixture.recorder.problems.unseen:
                self.recorder.note_unseen(way)
            self.recorder.log.include(fixture.recorder.log)

    def open(self, request: pytest.FixtureRequest) -> None:
        takes_model, scripted = (name in request.fixturenames for name in ("url_context_model", "url_context_stub"))
        self.model = str(request.getfixturevalue("url_context_model")) if takes_model else None
        failed_before = self.item.stash.get(_RECORDED_A_FAILED_TRY, False)
        after_a_live_fixture = any(fixture.went_live for fixture in self.shared)
        self._file, self.recorder.vcr = set_up(request, self.model, scripted, failed_before, after_a_live_fixture)
        for fixture in self.shared:
            fixture.take_settings(self.item)  # for a teardown that calls the model
        if scripted:
            self.script()
        # A cassette that broke off may replay all that the test needs, and then needs no key.
        may_replay_all = self._file.provisional and not has_any_credential()
        self._stack.enter_context(self.answering(with_placeholders=self.recorder.offline or may_replay_all))

    def script(self) -> UrlContextStub:
        """From now on the stub answers."""
        self._stub = self._stub or UrlContextStub()
        self.recorder.follow_script(self._stub._respond)
        return self._stub

    def missing_evidence(self) -> list[str]:
        """Why the test can be neither passed nor expected to fail, if there is such a reason."""
        lines = next(filter(None, (owner.recorder.missing_evidence() for owner in self.owners)), [])
        stale = next(filter(None, (owner.recorder.problems.stale for owner in self.owners)), [])
        with suppress(MarkerError):  # a bad marker has a failure of its own
            return lines or (stale if stale and expectations_of(self.item) else [])
        return []

    def regressions(self) -> list[str]:
        return verdict.serious(self.all_changes or ()) if self.settings.verify else []

    def judge(self, raised: BaseException | None) -> BaseException | None:
        """What the test ends with: what its body raised, a failure of ours, or nothing."""
        self._in_body = len(self.recorder.log.entries())
        self.include(Sharing.of(self.config).used_by(self.item))
        if lines := self.missing_evidence():
            return failure(*lines)
        if isinstance(raised, pytest.skip.Exception | pytest.xfail.Exception):
            return raised
        try:
            marked = expectations_of(self.item)
        except MarkerError as error:  # a marker that was added after collection
            return failure(*str(error).split("\n"))
        calls, unseen, file = self.recorder.log.calls(), list(self.recorder.problems.unseen), self.file
        if raised and verdict.is_the_expected_error(raised, marked, calls):
            raised = None
        self._broke_off |= raised is not None
        if file.mode == "verify" and not self.recorder.stub:
            self._compare(self.name, self._in_body)
        broken = verdict.broken_markers(marked, calls, unseen) + self.regressions()
        if not (broken or raised):
            return None
        will_write = file.writes and not (self._broke_off and file.stored and not file.provisional)
        evidence = verdict.evidence(self.owners, calls, unseen, will_write)
        if raised is None:
            self._verdict = failure(*broken, "", *evidence)
            return self._verdict
        if not calls and not self.recorder.offline and not has_gemini_key() and "API key" in str(raised):
            raised.add_note("A live call needs a key: set GEMINI_API_KEY.")
        elif calls:
            if not file.live and any(call.error and not call.scripted for call in calls):
                evidence += [
                    "The error is replayed. If it has passed, record again with:",
                    f"  {self.record_command()}",
                ]
            self.item.add_report_section("call", "urlcontext", "\n".join([*map(visible, broken), *evidence]))
        return raised

    def note_report(self, report: pytest.TestReport, call: pytest.CallInfo[None]) -> None:
        raised = call.excinfo and call.excinfo.value
        if report.when == "call" and raised and raised is not self._verdict:
            # unittest puts its own word in place of our failure, as if the markers had held too.
            if self._verdict and str(raised).startswith("Unexpected success"):
                report.longrepr = (
                    f"{self._verdict}\n\nunittest.expectedFailure covers only the body: use pytest.mark.xfail."
                )
            else:  # unittest and subtests keep a body's exception from the call phase, and show it only here
                self._broke_off = True
        # xfail expects a wrong result. It covers neither the lack of one, nor a regression since it was recorded.
        if hasattr(report, "wasxfail") and (lines := self.missing_evidence() or self.regressions()):
            del report.wasxfail
            report.outcome = "failed"
            report.longrepr = report.longrepr or "\n".join(map(visible, lines))
        if self.settings.swaps:
            self._stop_the_run_on_an_unknown_model()
        if report.failed:
            self.outcome = "inconclusive" if self._had_only_an_outage() else "failed"
        elif report.skipped:
            self.outcome = "xfailed" if hasattr(report, "wasxfail") else "skipped"
        elif report.when == "call":
            self.outcome = self.outcome or "passed"

    def close(self) -> None:
        """Runs after the test's other function-scoped fixtures, whose calls are recorded too."""
        self._stack.close()
        lacking, file = self.missing_evidence(), self.file
        if self._in_body is not None and not lacking and self._is_worth_keeping():
            self._keep(self.name, paths.label_of(self.item), Ending(self._in_body, self._broke_off))
            if file.saved and self.outcome == "failed" and (file.stored is None or file.provisional):
                self.item.stash[_RECORDED_A_FAILED_TRY] = True
        elif file.mode == "verify" and self.recorder.log.outage():
            self._compare(self.name, len(self.recorder.log.entries()))
        if self.outcome == "passed":
            if lacking:  # it came about in a fixture's teardown, which may have swallowed it
                raise failure(*lacking)
            for doubt in verdict.doubts(self):
                self.item.warn(pytest.PytestWarning(doubt))

    def _stop_the_run_on_an_unknown_model(self) -> None:
        for owner in self.owners:
            outage = owner.recorder.log.outage()
            if outage and outage.status == UNKNOWN_MODEL:
                self.item.session.shouldfail = "stopping, since the model to try is unknown or retired"

    def _is_worth_keeping(self) -> bool:
        if self.outcome == "skipped" and self._broke_off and self.file.stored is None:
            return False
        return self._records(went_wrong=self._broke_off or self.outcome == "failed")

    def _had_only_an_outage(self) -> bool:
        recorders = [owner.recorder for owner in self.owners]
        return any(each.log.outage() for each in recorders) and not any(each.problems.refusals for each in recorders)
