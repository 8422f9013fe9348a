"""Running a test more than once: its tries and its control in a verify, and a new recording under --urlcontext-update.

pytest gets one set of reports for the test, which are those of the try that decides.
"""

from __future__ import annotations

from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, NamedTuple

import pytest

from pytest_urlcontext.evidence.tries import Tries, Verdict, verdict_in_a_run, verdict_on
from pytest_urlcontext.evidence.turn import by_request, turns_of
from pytest_urlcontext.plugin import internals, outcome
from pytest_urlcontext.plugin.decorators import is_ours
from pytest_urlcontext.plugin.fixtures import SHARED, WATCH
from pytest_urlcontext.plugin.options import PURPOSE, SETTINGS
from pytest_urlcontext.plugin.shared import SharedFixture
from pytest_urlcontext.plugin.watched import WatchedTest
from pytest_urlcontext.real_disk import real_disk
from pytest_urlcontext.report.tries import with_tries

__tracebackhide__ = True


class _Try(NamedTuple):
    """One run of a test, up to its teardown. `test` is None if it ended before any of our fixtures."""

    reports: list[pytest.TestReport]
    test: WatchedTest | None
    has_logged_a_failure: bool
    """Whether a subtest has been reported as failed, which no later try can take back."""

    @property
    def failed(self) -> bool:
        return self.has_logged_a_failure or any(report.failed for report in self.reports)

    @property
    def live_fixtures(self) -> list[SharedFixture]:
        return [each for each in self.test.shared if each.recording and each.recording.went_live] if self.test else []


class _Again(NamedTuple):
    """The order for another try, and the shared fixtures to set up again for it."""

    fixtures: Sequence[SharedFixture]
    purpose: Literal["control", "update"] | None = None


@dataclass
class _Decision:
    """The try that decides, and what else a test's result is to tell."""

    deciding: _Try
    counted: list[_Try] = field(default_factory=list)
    tries: Tries | None = None
    controls: list[_Try] = field(default_factory=list)
    control: Tries | None = None
    lines: list[str] = field(default_factory=list)
    """What to add to the failure."""


_Plan = Generator[_Again, _Try, _Decision]
"""Takes each try as it has run, and orders the next until it can decide."""


def run(item: pytest.Item, nextitem: pytest.Item | None) -> None:
    """Run a test of ours as often as the run's options call for, and report it once."""
    config, session = item.config, item.session
    shared = config.stash[SHARED]
    properties = list(item.user_properties)
    item.ihook.pytest_runtest_logstart(nodeid=item.nodeid, location=item.location)
    item.stash[outcome.HAS_TRIES] = True

    failed_teardowns = []
    latest = _run_once(item)
    plan = _update(latest) if config.stash[SETTINGS].update else _verify(latest, item)
    try:
        again = next(plan)
        while True:
            if latest.test:
                latest.test.is_superseded = True
                if latest.test.went_live:
                    read = item.stash.setdefault(outcome.READ_BEFORE, set())
                    read.update(url for call in latest.test.recording.log.calls() for url in call.read_urls)
            shared.to_set_up_again = again.fixtures
            teardown = internals.tear_down_test(item, item.parent)
            failed_teardowns += [teardown] if teardown.failed else []
            item.user_properties[:] = properties
            config.stash[PURPOSE] = again.purpose
            latest = _run_once(item)
            again = plan.send(latest)
    except StopIteration as end:
        decision: _Decision = end.value
    finally:
        config.stash[PURPOSE] = None

    for report in decision.deciding.reports:
        if report.failed and decision.lines:
            outcome.add_to_failure(report, decision.lines)
        item.ihook.pytest_runtest_logreport(report=report)
    if decision.controls:  # the next test must not get the old model's answers
        shared.to_set_up_again = latest.live_fixtures
    teardown = internals.tear_down_test(item, None if session.shouldfail or session.shouldstop else nextitem)
    teardown = next(iter(failed_teardowns), teardown)
    _conclude(teardown, decision, config.stash[SETTINGS].times)
    item.ihook.pytest_runtest_logreport(report=teardown)
    item.ihook.pytest_runtest_logfinish(nodeid=item.nodeid, location=item.location)


def _run_once(item: pytest.Item) -> _Try:
    failures_before = item.session.testsfailed
    reports = internals.set_up_and_call(item)
    return _Try(reports, item.stash.get(WATCH, None), item.session.testsfailed > failures_before)


@real_disk()
def _conclude(teardown: pytest.TestReport, decision: _Decision, times: int) -> None:
    test = decision.deciding.test
    if test is None:
        return
    if teardown.failed and test.outcome == "passed":
        test.outcome = "failed"
    test.keep_pending()

    results = {id(test): test.final_result()}
    for number, each in enumerate(decision.counted):
        if each.test:
            results[id(each.test)] = each.test.final_result().model_copy(update={"is_a_retry": number >= times})
    result = with_tries(results.pop(id(test)), list(results.values()), decision.tries)
    controls = tuple(each.test.final_result() for each in decision.controls if each.test)
    outcome.attach(teardown, test, result.model_copy(update={"controls": controls, "control": decision.control}))


# --urlcontext-update


def _update(replay: _Try) -> _Plan:
    """Record a test again if its replay shows that it is stale, with those of its shared fixtures that may be."""
    test = replay.test
    if test is None or replay.has_logged_a_failure or any(part.suite_recorder for part in test.recording.parts):
        return _Decision(replay)
    own = test.recording
    problem = own.problem()
    if problem and problem.option is None:
        return _Decision(replay)

    replayed = [(each, each.recording) for each in test.shared if each.recording and not each.went_live]
    stale = [each for each, part in replayed if part.problem() or part.file.unplayed(teardown=False)]
    was_skipped = any(report.skipped and not hasattr(report, "wasxfail") for report in replay.reports)
    if problem is None and replay.failed:
        stale = [each for each, _ in replayed]
    has_failed_on_its_own_calls = replay.failed and not own.script and (own.log.all or own.file.stored)
    leaves_a_call = not was_skipped and test.is_judged and test.unplayed(teardown=False)
    is_a_new_page = test.page and test.page.is_not_asked_yet
    if stale or problem or has_failed_on_its_own_calls or leaves_a_call or is_a_new_page:
        return _Decision((yield _Again(stale, "update")))
    return _Decision(replay)


# --urlcontext-verify and --urlcontext-try


def _verify(first: _Try, item: pytest.Item) -> _Plan:
    """Try a failing test again until its tries tell, and under --urlcontext-try then ask the old model."""
    test = first.test
    if test is None or not test.went_live:
        return _Decision(first)
    settings = item.config.stash[SETTINGS]
    tally = _Tally(internals.folder_of_the_run(item.config) / "urlcontext-tries")
    calls = test.recording.log.calls()
    model = next((call.model for call in reversed(calls) if call.tool_enabled), test.recording.model)
    subject = item.nodeid if test.recording.went_live else " ".join(each.name for each in first.live_fixtures)

    counted = [first]
    gave_up = None
    while (verdict := _end_of_tries(counted, settings.times)) is None:
        outcomes = _outcomes(counted)
        verdict = verdict_on(outcomes, settings.tries, settings.times)
        if verdict is None:
            size = sum(map(is_ours, item.session.items))
            verdict = verdict_in_a_run(outcomes, model, list(tally), size, settings.tries, settings.times)
        if verdict and not verdict_on(outcomes, settings.tries, settings.times):
            gave_up = "the model reads less often in this run"
        elif not verdict and not test.recording.went_live and counted[-1].failed and tally.has_failed(subject):
            verdict, gave_up = "failed", "another test has failed its tries on the same shared fixture"
        if verdict:
            break
        counted.append((yield _Again(counted[-1].live_fixtures)))

    if verdict == "no result":
        return _Decision(counted[-1], counted)
    speaks_for_the_model = not _is_final(counted[-1]) and not _takes_samples(test)
    tries = Tries(
        outcomes=_outcomes(counted), verdict=verdict, model=model, subject=subject if speaks_for_the_model else None
    )
    tally.add(tries)
    alike = [each for each in reversed(counted) if each.failed == (verdict == "failed")]
    # An app that caches its answers makes no call in a later try, which then shows nothing of the failure.
    deciding = next((each for each in alike if each.test and each.test.went_live), alike[0])
    decision = _Decision(deciding, counted, tries)
    if tries.total > 1 or gave_up:
        decision.lines.append(f"It {tries}." + (f" No more were spent, since {gave_up}." if gave_up else ""))

    is_tried = any(call.in_place_of for call in calls)
    if verdict == "failed" and is_tried and settings.tries > 1 and not gave_up and not first.has_logged_a_failure:
        yield from _control(decision, settings.tries)
    return decision


def _control(decision: _Decision, most: int) -> Generator[_Again, _Try, None]:
    """Run a test that has failed on the new model on the old one, by the same rule."""
    controls = decision.controls
    verdict: Verdict | Literal["no result"] | None = None
    while verdict is None:
        controls.append((yield _Again((controls or decision.counted)[-1].live_fixtures, "control")))
        verdict = _end_of_tries(controls, 1) or verdict_on(_outcomes(controls), most)

    test = controls[-1].test
    if verdict == "no result" or (test and _met_an_unknown_model(test)):
        decision.lines.append("The old model gave no result, so nothing tells a worse model from a broken page.")
        return
    decision.control = Tries(outcomes=_outcomes(controls), verdict=verdict)
    conclusion = "it fails on both" if verdict == "failed" else "the loss is the new model's"
    decision.lines.append(f"On the old model it {decision.control}, so {conclusion}.")


def _outcomes(tries: Sequence[_Try]) -> tuple[bool, ...]:
    return tuple(not each.failed for each in tries)


def _end_of_tries(tries: Sequence[_Try], times: int) -> Verdict | Literal["no result"] | None:
    """Give the verdict if the latest try is of a kind that no other may follow."""
    latest = tries[-1]
    if latest.test is None or latest.test.recording.problem():
        return "no result"
    if len(tries) == 1 and latest.test.outcome in ("skipped", "xfailed"):
        return "no result"
    if _is_final(latest):
        return "failed"
    if _takes_samples(latest.test):
        return verdict_on(_outcomes(tries), times, times)
    return None


def _is_final(latest: _Try) -> bool:
    """Say whether a try has failed in a way that no other could make up for."""
    test = latest.test
    if test is None or not latest.failed:
        return False
    if latest.has_logged_a_failure or not test.went_live or _met_an_unknown_model(test):
        return True
    calls = test.recording.log.calls()
    return any(each.breaks_a_limit(calls) for each in test.recording.expectations)


def _takes_samples(test: WatchedTest) -> bool:
    """Say whether the test repeats a request as its cassette does. An app that repeats one after a failure does not."""
    compared = [part.comparison.stored_calls for part in test.recording.parts if part.comparison]
    stored = [call for calls in compared for call in calls]
    sides = [test.recording.log.calls(), *([stored] if stored else [])]
    return all(any(len(samples) > 1 and samples[0].pairs for samples in by_request(turns_of(calls))) for calls in sides)


def _met_an_unknown_model(test: WatchedTest) -> bool:
    return any(call.error and call.error.is_an_unknown_model for call in test.recording.log.calls())


class _Tally:
    """The tries of the tests that have ended, in a file that all of xdist's workers add to."""

    def __init__(self, path: Path) -> None:
        self._path = path

    @real_disk()
    def add(self, tries: Tries) -> None:
        with self._path.open("ab", buffering=0) as file:
            file.write(f"{tries.model_dump_json()}\n".encode())

    def __iter__(self) -> Iterator[Tries]:
        with real_disk():
            lines = self._path.read_bytes().split(b"\n")[:-1] if self._path.exists() else []
        return map(Tries.model_validate_json, lines)

    def has_failed(self, subject: str) -> bool:
        return any(each.subject == subject and each.verdict == "failed" for each in self)
