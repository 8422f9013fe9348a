"""The verdict on a watched test, given once its body has run."""

from __future__ import annotations

from collections.abc import Sequence

import pytest

from pytest_urlcontext.client.credentials import has_gemini_key
from pytest_urlcontext.compare.runs import compare_test, in_order
from pytest_urlcontext.evidence.call import Call
from pytest_urlcontext.evidence.result import Change, Result
from pytest_urlcontext.expectations.api_error import ExpectApiError
from pytest_urlcontext.plugin.failures import failure, outage_line
from pytest_urlcontext.plugin.markers import MarkerError, expectations_of, spelt
from pytest_urlcontext.plugin.one_test.watched import WatchedTest
from pytest_urlcontext.report.terminal import evidence_lines
from pytest_urlcontext.report.text import visible
from pytest_urlcontext.report.wording import change_line, origin

__tracebackhide__ = True

_NEXT_STEP = {
    "credential": "The credential was refused, so no more live requests are made with it for this model.",
    "daily_quota": "The daily quota is spent, so no more live requests are made for this model.",
    "rate_limit": "The rate limit was hit; --urlcontext-rpm keeps a run below it.",
}


def judge(watch: WatchedTest, raised: BaseException | None) -> BaseException | None:
    """What the test ends with: what its body raised, a failure of ours, or nothing."""
    watch.judged = len(watch.recorder.log.entries())
    if lines := missing_evidence(watch):
        return failure(*lines)
    if isinstance(raised, pytest.skip.Exception | pytest.xfail.Exception):
        return raised
    try:
        marked = expectations_of(watch.item)
    except MarkerError as error:  # a marker that was added after collection
        return failure(*str(error).split("\n"))
    calls = watch.calls()
    verdicts = [(mark, expectation, expectation.verdict(calls)) for mark, expectation in marked]
    if isinstance(raised, Exception) and any(
        isinstance(expectation, ExpectApiError) and not problem and expectation.explains(raised)
        for _, expectation, problem in verdicts
    ):
        raised = None
    watch.broke_off |= raised is not None
    broken = [f"{spelt(mark)} failed: {problem}" for mark, _, problem in verdicts if problem]
    if watch.recorder.file.mode == "verify" and not watch.recorder.script:
        watch.changes = compare_with_cassette(watch, calls)
        broken += serious_changes(watch)
    if raised is None:
        watch.verdict = failure(*broken, "", *evidence_lines(calls, _cassette(watch))) if broken else None
        return watch.verdict
    if not calls and not watch.recorder.offline and not has_gemini_key() and "API key" in str(raised):
        raised.add_note("A live call needs a key: set GEMINI_API_KEY.")
    elif calls:
        section = [*map(visible, broken), *evidence_lines(calls, _cassette(watch))]
        if not watch.recorder.file.live and any(call.error and not call.scripted for call in calls):
            section += ["The error is replayed. If it has passed, record again with:", f"  {watch.record_command()}"]
        watch.item.add_report_section("call", "urlcontext", "\n".join(section))
    return raised


def _cassette(watch: WatchedTest) -> list[str]:
    recorder = watch.recorder
    replaces = recorder.file.writes and not (watch.broke_off and recorder.file.stored)
    if replaces and any(entry.exchange for entry in recorder.log.entries()):
        return [f"{recorder.file.name} (being recorded)"]
    return [f"{watch.cassette.path} ({origin(watch.cassette)})"] if watch.cassette else []


def serious_changes(watch: WatchedTest) -> list[str]:
    """What fails a test under --urlcontext-verify."""
    return [
        f"{each.kind} against the cassette: {change_line(each)}"
        for each in watch.changes or ()
        if each.kind in ("regression", "inconclusive") and watch.recorder.file.mode == "verify"
    ]


def missing_evidence(watch: WatchedTest) -> list[str]:
    """Why the test can be neither passed nor expected to fail, if there is such a reason."""
    if watch.problems:
        return list(watch.problems[0])
    error = watch.recorder.log.outage()
    if error is None:
        return []
    lines = [outage_line(error)]
    if not watch.recorder.file.live:
        return [
            *lines,
            f"That is stored in {watch.recorder.file.name}. Record again with:",
            f"  {watch.record_command()}",
        ]
    lines += [_NEXT_STEP[error.kind]] if error.kind in _NEXT_STEP else []
    return [*lines, "This is not a result: nothing was judged, and no cassette was changed."]


def compare_with_cassette(watch: WatchedTest, calls: Sequence[Call]) -> list[Change]:
    stored = watch.recorder.file.stored
    if stored is None and not calls:
        return []
    new = Result(test=watch.test, model=watch.model, calls=tuple(calls))
    before = stored.calls(teardown=False) if stored else []
    if watch.recorder.file.shared:
        made = {call.request_digest for call in calls}
        before = [call for call in before if call.request_digest in made]
    old = new.model_copy(update={"calls": tuple(before)}) if stored else None
    return in_order(compare_test(old, new, watch.settings.token_tolerance))
