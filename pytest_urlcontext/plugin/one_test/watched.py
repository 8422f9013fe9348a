"""One test of ours, from its first function-scoped fixture to its last. Its state changes here, and nowhere else."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import ExitStack
from typing import TYPE_CHECKING
from weakref import proxy

import pytest

from pytest_urlcontext.client.credentials import placeholders
from pytest_urlcontext.client.environment import has_any_credential, has_gemini_key
from pytest_urlcontext.evidence.call import UNKNOWN_MODEL, Call
from pytest_urlcontext.evidence.result import Change, Outcome
from pytest_urlcontext.plugin.collection import paths
from pytest_urlcontext.plugin.collection.matrix import without_matrix
from pytest_urlcontext.plugin.collection.runners import overlap_failure
from pytest_urlcontext.plugin.collection.saved_pages import listed_page
from pytest_urlcontext.plugin.failures import failure
from pytest_urlcontext.plugin.markers import MarkerError, expectations_of
from pytest_urlcontext.plugin.one_test import verdict
from pytest_urlcontext.plugin.one_test.owner import Owner, open_recorders
from pytest_urlcontext.plugin.one_test.setup import mode_of, set_up
from pytest_urlcontext.plugin.one_test.shared_fixture import SharedFixture
from pytest_urlcontext.plugin.one_test.sharing import Sharing
from pytest_urlcontext.real_disk import real_disk
from pytest_urlcontext.recording.cassette_file import CassetteFile
from pytest_urlcontext.recording.ending import Ending
from pytest_urlcontext.recording.explanations import outage_line
from pytest_urlcontext.report.text import visible
from pytest_urlcontext.scrubbing.secrets import without_secrets
from pytest_urlcontext.vcr_compat.filters import Filters

if TYPE_CHECKING:
    from pytest_urlcontext.client.stub import UrlContextStub
    from pytest_urlcontext.plugin.one_test.saved_page import PageTest

__tracebackhide__ = True

_RECORDED_A_FAILED_TRY = pytest.StashKey[bool]()
"""Whether this run has recorded a try of the test that failed. It is on the item, which outlives a plugin's rerun."""


class WatchedTest(Owner):
    """A test of ours, as the owner of its calls.

    `open` starts it, `judge` follows its body, and `close` ends it. `note_report` follows each of pytest's phases.
    """

    def __init__(self, item: pytest.Item) -> None:
        super().__init__([item])
        self.outcome: Outcome | None = None
        self.shared: list[SharedFixture] = []
        """The shared fixtures that the test uses."""
        self.page: PageTest | None = None
        """Set if the test is one page of a saved folder."""
        self._file: CassetteFile | None = None
        self._requests_in_body: int | None = None
        """None until the test's body has ended."""
        self._verdict: BaseException | None = None
        """Our failure, if the body ran to its end and then a marker or the comparison failed."""
        self._broke_off = False
        """Whether the body raised an exception that no marker expects."""
        self._stub: UrlContextStub | None = None
        self._stack = ExitStack()
        self.include(Sharing.of(self.config).used_by(item))

    @property
    def file(self) -> CassetteFile:
        """The test's own cassette, or an empty stand-in if the test was never opened."""
        if self._file is None:  # a shared fixture failed, so the test never opened its own
            self._file = CassetteFile(self.item.path, "", mode_of(self.config, {}), Filters({}))
        return self._file

    @property
    def name(self) -> str:
        """The test's name in comparisons and reports. It is the same for every model, except under --urlcontext-try."""
        if self.settings.swaps:
            return without_secrets(self.item.nodeid)
        return without_secrets(without_matrix(self.item.nodeid, self.item))

    @property
    def shown_model(self) -> str | None:
        """The model that reports give for the test: the one that was tried, or else its own."""
        if not self.settings.swaps:
            return self.model
        tried = {str(call.model) for call in self.recorder.log.calls() if call.in_place_of}
        return ", ".join(sorted(tried)) or self.model

    @property
    def stored_calls(self) -> list[Call]:
        """The calls that this run was compared with, from the shared fixtures' cassettes and then the test's own."""
        calls = []
        for fixture in self.shared:
            if fixture.comparison:
                calls += [call.model_copy(update={"fixture": fixture.name}) for call in fixture.comparison.stored_calls]
        if self.comparison:
            calls += self.comparison.stored_calls
        return calls

    @property
    def owners(self) -> list[Owner]:
        """The owners whose calls are judged in this test: the shared fixtures that made any, and then the test."""
        return [*(fixture for fixture in self.shared if fixture.is_used), self]

    @property
    def all_changes(self) -> list[Change] | None:
        """The changes against all the owners' cassettes, under this test's name. None if nothing was compared."""
        comparisons = [owner.comparison for owner in self.owners if owner.comparison]
        if not comparisons:
            return None
        as_this_test = {"test": self.name, "model": self.shown_model}
        return [change.model_copy(update=as_this_test) for comparison in comparisons for change in comparison.changes]

    def include(self, fixtures: Sequence[SharedFixture]) -> None:
        """Have the calls of these shared fixtures judged in this test. A fixture is included only once."""
        for fixture in fixtures:
            if fixture in self.shared:
                continue
            self.shared.append(fixture)
            for way in fixture.recorder.problems.unseen:
                self.recorder.note_unseen(way)
            self.recorder.log.include(fixture.recorder.log)

    def open(self, request: pytest.FixtureRequest) -> None:
        """Settle the test's model and mode, load its cassette, and start to answer its calls."""
        if any(isinstance(recorder.owner, WatchedTest) for recorder in open_recorders(self.config)):
            raise overlap_failure("A plugin", "Run it with no such plugin, or under pytest-xdist.")
        scripted = "url_context_stub" in request.fixturenames
        if "url_context_model" in request.fixturenames:
            self.model = str(request.getfixturevalue("url_context_model"))
        after_a_failed_try = self.item.stash.get(_RECORDED_A_FAILED_TRY, False)
        after_a_live_fixture = any(fixture.went_live for fixture in self.shared)
        setup = set_up(request, self.model, scripted, after_a_failed_try, after_a_live_fixture)
        self._file = setup.file
        self.recorder.vcr = setup.vcr
        listed = listed_page(self.item)
        if listed:
            from pytest_urlcontext.plugin.one_test.saved_page import PageTest

            self.page = PageTest(listed, proxy(self))
            self._rule_of_comparison = self.page.compare
        for fixture in self.shared:
            fixture.take_settings(self.item)  # for a teardown that calls the model
            fixture.compare_if_it_made_no_call()
        if scripted:
            self.script()
        # A provisional cassette may replay all that the test needs, and then needs no key.
        may_replay_all = self._file.provisional and not has_any_credential()
        if self.recorder.offline or may_replay_all:
            self._stack.enter_context(placeholders(self._file.lacking_variables))
        self._stack.enter_context(self.answering())

    def script(self) -> UrlContextStub:
        """Have the stub answer the test's calls from here on, and give the stub."""
        from pytest_urlcontext.client.stub import UrlContextStub

        if self._stub is None:
            self._stub = UrlContextStub()
        self.recorder.follow_script(self._stub._respond)
        return self._stub

    def missing_evidence(self) -> list[str]:
        """Say why there is no evidence to judge, which xfail does not excuse. Empty if there is evidence."""
        owners = self.owners
        for owner in owners:
            lines = owner.recorder.missing_evidence()
            if lines:
                return lines
        lines = self._another_tests_outage()
        if lines:
            return lines
        for owner in owners:
            # A stale response matters only if there is a marker to judge it.
            if owner.recorder.problems.stale and self._has_expectations():
                return owner.recorder.problems.stale
        return []

    def regressions(self) -> list[str]:
        """Give a line for each change that fails the test. Only a verify has any."""
        if not self.settings.verify:
            return []
        return verdict.failing_changes(self.all_changes or ())

    @real_disk()
    def judge(self, raised: BaseException | None) -> BaseException | None:
        """Judge the test once its body has run. `raised` is the body's exception, if it had one.

        Give the exception that the test is to end with: the body's, a failure of ours, or None for a pass.
        """
        self._requests_in_body = len(self.recorder.log.entries())
        self.include(Sharing.of(self.config).used_by(self.item))
        lacking = self.missing_evidence()
        if lacking:
            return failure(*lacking)
        if isinstance(raised, pytest.skip.Exception | pytest.xfail.Exception):
            return raised  # `note_report` sees to any regression
        try:
            marked = expectations_of(self.item, self._url_as_judged)
        except MarkerError as error:  # a marker that was added after collection
            return failure(*str(error).split("\n"))
        calls = self.recorder.log.calls()
        unseen = list(self.recorder.problems.unseen)
        file = self.file
        if raised is not None and verdict.is_the_expected_error(raised, marked, calls):
            raised = None
        if self.page and isinstance(raised, Exception) and calls and calls[-1].rejected:
            raised = None  # a rejection is the page's result
        if raised is not None:
            self._broke_off = True
        if file.mode == "verify" and not self.recorder.stub:
            self._compare(self.name, self._requests_in_body)
        broken = verdict.broken_markers(marked, calls, unseen) + self.regressions()
        if self.page and raised is None:
            broken = self.page.problems(calls) + broken
        if not broken and raised is None:
            self._verdict = self.page.known_failure(calls) if self.page else None
            return self._verdict
        old_cassette_stays = self._broke_off and file.stored and not file.provisional
        evidence = verdict.evidence(self.owners, calls, unseen, will_write=file.writes and not old_cassette_stays)
        if raised is None:
            self._verdict = failure(*broken, "", *evidence)
            return self._verdict
        if calls:
            self.item.add_report_section("call", "urlcontext", verdict.beneath_an_exception(self, broken, evidence))
        elif not self.recorder.offline and not has_gemini_key() and "API key" in str(raised):
            raised.add_note("A live call needs a key: set GEMINI_API_KEY.")
        return raised

    def note_report(self, report: pytest.TestReport, call: pytest.CallInfo[None]) -> None:
        """Correct pytest's report of a phase where it would hide a failure of ours, and update `outcome` from it."""
        is_a_subtest = report.when == "call" and self._requests_in_body is None
        if is_a_subtest and not report.failed:
            return
        raised = call.excinfo.value if call.excinfo else None
        if report.when == "call" and raised is not None and raised is not self._verdict:
            # unittest replaces our failure with "Unexpected success", as if the markers had held too.
            if self._verdict and str(raised).startswith("Unexpected success"):
                report.longrepr = (
                    f"{self._verdict}\n\nunittest.expectedFailure covers only the body: use pytest.mark.xfail."
                )
            else:  # unittest and subtests keep a body's exception from the call phase, and show it only here
                self._broke_off = True
        if report.when != "teardown" and not report.passed:
            self._compare_the_calls_so_far()
        if report.skipped or hasattr(report, "wasxfail"):
            self._fail_if_it_hides_anything(report)
        if self.settings.swaps:
            self._stop_the_run_on_an_unknown_model()
        if report.failed:
            self.outcome = "inconclusive" if self._had_only_an_outage() else "failed"
        elif report.skipped:
            self.outcome = "xfailed" if hasattr(report, "wasxfail") else "skipped"
        elif report.when == "call" and self.outcome is None:
            self.outcome = "passed"

    def close(self) -> None:
        """Stop answering, write the cassette, and warn of anything odd about a test that passed.

        This runs after the test's other function-scoped fixtures, whose calls are recorded too.
        """
        self._stack.close()
        lacking = self.missing_evidence()
        file = self.file
        if self._requests_in_body is not None and not lacking and self._is_worth_keeping():
            self._keep(self.name, paths.label_of(self.item), Ending(self._requests_in_body, self._broke_off))
            if file.saved and self.outcome == "failed" and (file.stored is None or file.provisional):
                self.item.stash[_RECORDED_A_FAILED_TRY] = True
        elif file.mode == "verify" and self.recorder.log.outage():
            self._compare(self.name, len(self.recorder.log.entries()))
        if self.outcome == "passed":
            if lacking:  # the lack came about in a fixture's teardown, which may have swallowed the failure
                raise failure(*lacking)
            for doubt in verdict.doubts(self):
                self.item.warn(pytest.PytestWarning(doubt))

    def _compare_the_calls_so_far(self) -> None:
        """In a verify, compare the calls of a test that has ended before it could be judged."""
        requests = len(self.recorder.log.entries())
        is_a_verify = self.file.mode == "verify" and not self.recorder.stub
        if is_a_verify and requests and self.comparison is None and not self.missing_evidence():
            self._compare(self.name, requests)

    def _fail_if_it_hides_anything(self, report: pytest.TestReport) -> None:
        """Make a failure of a skip or an xfail that would hide a lack of evidence, or a regression."""
        has_asked = bool(self.recorder.log.calls() or self.recorder.problems.refusals)
        is_an_xfail = hasattr(report, "wasxfail")
        lines = (self.missing_evidence() or self.regressions()) if has_asked or is_an_xfail else []
        if not lines:
            return
        message = "\n".join(map(visible, lines))
        vars(report).pop("wasxfail", None)
        report.outcome = "failed"
        if is_an_xfail and report.longrepr:
            report.sections.append(("urlcontext", message))
        else:
            report.longrepr = message

    def _another_tests_outage(self) -> list[str]:
        """Describe an outage in a shared fixture that another of its users asked for, and this test did not."""
        for fixture in self.shared:
            for error in fixture.expected_outages():
                if not self.expects(error, from_the_suite=True):
                    return [outage_line(error), f"That was in {fixture.name}, and only another test expects it."]
        return []

    def _url_as_judged(self, url: str) -> str:
        for owner in self.owners:
            url = owner.file.stand_ins.get(url, url)
        return self.file.scrubber.secrets.scrub(url)

    def _has_expectations(self) -> bool:
        try:
            return bool(expectations_of(self.item))
        except MarkerError:  # a bad marker has a failure of its own
            return False

    def _stop_the_run_on_an_unknown_model(self) -> None:
        for owner in self.owners:
            outage = owner.recorder.log.outage()
            if outage and outage.status == UNKNOWN_MODEL:
                self.item.session.shouldfail = "stopping, since the model to try is unknown or retired"

    def _is_worth_keeping(self) -> bool:
        if self.outcome == "skipped" and self._broke_off and self.file.stored is None:
            return False
        return self._may_record(went_wrong=self._broke_off or self.outcome == "failed")

    def _had_only_an_outage(self) -> bool:
        recorders = [owner.recorder for owner in self.owners]
        had_an_outage = any(each.log.outage() for each in recorders) or bool(self._another_tests_outage())
        return had_an_outage and not any(each.problems.refusals for each in recorders)
