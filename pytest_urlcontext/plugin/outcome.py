"""How a test of ours ends. `decide` is the one place that decides it, and `amend` has pytest's report say so."""

from __future__ import annotations

import json
import os
import re
from collections.abc import Sequence
from typing import Any

import pytest

from pytest_urlcontext.client.credentials import has_gemini_key
from pytest_urlcontext.evidence.call import UNKNOWN_MODEL
from pytest_urlcontext.evidence.result import BULK_OF_A_CALL, Result
from pytest_urlcontext.plugin import commands, internals
from pytest_urlcontext.plugin.commands import failure
from pytest_urlcontext.plugin.markers import MarkerError
from pytest_urlcontext.plugin.opening import explain
from pytest_urlcontext.plugin.watched import WatchedTest
from pytest_urlcontext.providers.json_values import map_strings
from pytest_urlcontext.real_disk import real_disk
from pytest_urlcontext.recording.recording import Recording
from pytest_urlcontext.report.text import number, visible
from pytest_urlcontext.report.wording import change_line, origin, status_summary, tool_tokens
from pytest_urlcontext.scrubbing.secrets import GEMINI_KEY_VARIABLES, PLACEHOLDER, Secrets

__tracebackhide__ = True
HAS_TRIES = pytest.StashKey[bool]()
"""On a test that `tries.run` runs, and whose result it attaches."""
READ_BEFORE = pytest.StashKey[set[str]]()
"""The pages that the test's earlier tries have read."""
_EARLIER_RUNS = pytest.StashKey[list[Result]]()
"""The live runs of a test that did not pass, in case another plugin runs it again."""


@real_disk()
def decide(test: WatchedTest, when: str, raised: BaseException | None) -> BaseException | None:
    """Give the exception that a phase of the test is to end with: the one it `raised`, a failure of ours, or None."""
    recording = test.recording
    if when == "teardown":
        # A fixture's teardown may have swallowed the failure.
        problem = test.result.problem if test.result and test.outcome == "passed" else None
        may_replace = raised is None or isinstance(raised, pytest.fail.Exception)
        return failure(*explain(problem, recording, test.item)) if problem and may_replace else raised

    if when == "setup" or isinstance(raised, pytest.skip.Exception | pytest.xfail.Exception):
        if when == "call":
            test.is_judged = True
            recording.end_body()
        problem = recording.problem()
        if problem and (when == "call" or _has_asked(recording)):
            return failure(*explain(problem, recording, test.item))
        if recording.policy.compare and recording.log.all:
            recording.compare()  # `amend` lets no skip hide a regression
        return raised

    try:
        result = test.judge()
    except MarkerError as error:  # a marker that was added after collection
        return failure(*str(error).split("\n"))
    if result.problem:
        return failure(*explain(result.problem, recording, test.item))
    if isinstance(raised, Exception) and any(each.excuses(raised, result.calls) for each in recording.expectations):
        raised = None
    broken = [*result.broken, *_regressions(test, result)]
    if raised is not None:
        test.broke_off = True
        _add_evidence_to(raised, test, result, broken)
        return raised
    if broken:
        test.verdict = failure(*broken, "", *_evidence(test, result))
    elif known := next(filter(None, (each.known_failure(result.calls) for each in recording.expectations)), None):
        test.verdict = pytest.xfail.Exception(visible(known))
    return test.verdict


def _has_asked(recording: Recording) -> bool:
    return bool(recording.log.calls()) or recording.was_refused


def _regressions(test: WatchedTest, result: Result) -> list[str]:
    """Give a line for each change that fails the test. Only a verify has any."""
    if not test.settings.verify:
        return []
    failing = [change for change in result.changes or () if change.kind in ("regression", "inconclusive")]
    return [f"{change.kind} against the cassette: {change_line(change)}" for change in failing]


def _evidence(test: WatchedTest, result: Result) -> list[str]:
    """Give the lines that show a failed test's calls, and the cassettes that hold them."""
    from pytest_urlcontext.markers.causes import likely_causes
    from pytest_urlcontext.report.terminal import evidence_lines

    own = test.recording
    old_cassette_stays = own.file.stored and not own.policy.provisional
    cassettes = []
    for part in own.parts:
        info = part.file.info
        if part is own and own.policy.write and not old_cassette_stays and any(hop.response for hop in own.log.all):
            cassettes.append(f"{part.file.name} (being recorded)")
        elif part.suite_recorder:
            cassettes.append(f"kept by {part.suite_recorder}")
        elif info:
            cassettes.append(f"{info.path} ({origin(info)})")
    causes = likely_causes(result.calls, test.interception.unseen, test.item.stash.get(READ_BEFORE, ()))
    return evidence_lines(result.calls, cassettes, causes if _is_about_retrieval(test, result) else ())


def _is_about_retrieval(test: WatchedTest, result: Result) -> bool:
    """Say whether a test's failure may come from what the tool did, and not only from a budget or its own code."""
    calls = result.calls
    has_a_broken_marker = any(
        each.failure(calls, ()) and not each.breaks_a_limit(calls) for each in test.recording.expectations
    )
    has_lost_a_page = any(change.kind == "regression" for change in result.changes or ())
    was_let_down = test.broke_off and (
        test.unjudged_pages(result) or any(call.error and not call.was_mended for call in calls)
    )
    return bool(has_a_broken_marker or has_lost_a_page or was_let_down)


def _add_evidence_to(raised: BaseException, test: WatchedTest, result: Result, broken: list[str]) -> None:
    """Show what we know beneath the exception that the test's body raised."""
    if result.calls:
        lines = [*broken, *_evidence(test, result)]
        if any(call.error and source == "replayed" for call, source in zip(result.calls, result.sources, strict=True)):
            lines += [
                "The error is replayed. If it has passed, record again with:",
                f"  {commands.record(test.item, '--record-mode=rewrite')}",
            ]
        test.evidence = lines
    elif not test.recording.offline:
        if not has_gemini_key() and re.search("API key|api_key", str(raised)):
            raised.add_note("A live call needs a key: set GEMINI_API_KEY.")
    elif test.shared and test.recording.file.exists and PLACEHOLDER in map(os.getenv, GEMINI_KEY_VARIABLES):
        raised.add_note(
            "A class, module or session fixture gets a placeholder for a missing key only if it fails or skips "
            'without one. If this test needs such a key, have the fixture read it as os.environ["NAME"].'
        )


def amend(test: WatchedTest, report: pytest.TestReport, call: pytest.CallInfo[None]) -> None:
    """Correct and scrub the report of one phase of our test, and add the test's result and its JUnit properties."""
    is_a_subtest = report.when == "call" and not test.is_judged
    if report.failed or not is_a_subtest:
        _restore_what_is_hidden(test, report, call)
        _note_outcome(test, report)
    if report.when == "call" and report.failed and test.evidence:
        add_to_failure(report, test.evidence)
    scrub_report(report, test.recording.parts)
    if report.when == "teardown" and HAS_TRIES not in test.item.stash:
        test.keep_pending()
        result = test.final_result()
        earlier = test.item.stash.get(_EARLIER_RUNS, [])
        if test.went_live and test.outcome != "passed":
            test.item.stash[_EARLIER_RUNS] = [*earlier, result]
        if earlier:
            from pytest_urlcontext.report.tries import with_reruns

            result = with_reruns(result, earlier)
        attach(report, test, result)
    if report.when == "call" and getattr(test.config.option, "xmlpath", None):
        # JUnit takes properties from the teardown's report, or from the call's where both phases failed.
        report.user_properties += _junit_properties(test.recording.result())


def _restore_what_is_hidden(test: WatchedTest, report: pytest.TestReport, call: pytest.CallInfo[None]) -> None:
    """Undo what unittest, a skip or an xfail has done to hide our failure, a lack of evidence or a regression."""
    raised = call.excinfo.value if call.excinfo else None
    if report.when == "call" and raised is not None and raised is not test.verdict:
        # unittest replaces our failure with "Unexpected success", as if the markers had held too.
        if test.verdict and str(raised).startswith("Unexpected success"):
            report.longrepr = f"{test.verdict}\n\nunittest.expectedFailure covers only the body: use pytest.mark.xfail."
        else:  # unittest and subtests keep a body's exception from the call phase, and show it only here
            test.broke_off = True

    is_an_xfail = hasattr(report, "wasxfail")
    if not (is_an_xfail or (report.skipped and _has_asked(test.recording))):
        return
    result = test.recording.result()
    lines = explain(result.problem, test.recording, test.item) if result.problem else _regressions(test, result)
    if not lines:
        return
    message = "\n".join(map(visible, lines))
    vars(report).pop("wasxfail", None)
    report.outcome = "failed"
    if is_an_xfail and report.longrepr:
        report.sections.append(("urlcontext", message))
    else:
        report.longrepr = message


def _note_outcome(test: WatchedTest, report: pytest.TestReport) -> None:
    if report.failed:
        problem = test.recording.problem()
        outage = problem.outage if problem else None
        test.outcome = "inconclusive" if outage else "failed"
        if outage and outage.status == UNKNOWN_MODEL:
            test.item.session.shouldfail = "stopping, since the model to try is unknown or retired"
    elif report.skipped:
        test.outcome = "xfailed" if hasattr(report, "wasxfail") else "skipped"
    elif report.when == "call" and test.outcome is None:
        test.outcome = "passed"


def attach(report: pytest.TestReport, test: WatchedTest, result: Result) -> None:
    """Put the test's result on its last report, as text, which xdist and other plugins can carry."""
    of_calls = {"__all__": BULK_OF_A_CALL | {"gaps": True, "read_depth": True}}
    if not test.settings.compares and result.changes is None:
        of_calls["__all__"]["request_digest"] = True
    left_out: dict[str, Any] = {"calls": of_calls, "stored_calls": of_calls}
    if result.other_tries or result.controls:
        left_out = left_out | {name: {"__all__": left_out} for name in ("other_tries", "controls")}
    text = result.model_dump_json(exclude=left_out, exclude_defaults=True)
    for part in test.recording.parts:
        if part.file.filters.setting("filter_sensitive_data"):
            document = json.loads(text)
            to_run_on = {name: document.pop(name) for name in ("uses", "rerun") if name in document}
            text = json.dumps(map_strings(document, part.file.filters.hide) | to_run_on)
    report.urlcontext = text  # type: ignore[attr-defined]
    if getattr(test.config.option, "xmlpath", None):
        ours = _junit_properties(result)
        report.user_properties = [each for each in report.user_properties if each[0] not in dict(ours)] + ours


def add_to_failure(report: pytest.TestReport, lines: Sequence[str]) -> None:
    """Add lines to the text of a failure, which is all of it that JUnit keeps."""
    text = "\n".join(map(visible, lines))
    if hasattr(report.longrepr, "addsection"):
        report.longrepr.addsection("urlcontext", text)  # type: ignore[union-attr]
    else:
        report.longrepr = f"{report.longrepr}\n\n{text}"


def _junit_properties(result: Result) -> list[tuple[str, object]]:
    return [
        ("urlcontext_statuses", status_summary(result.calls)),
        ("urlcontext_tool_tokens", number(tool_tokens(result.calls)).replace(",", "")),
        ("urlcontext_sources", ", ".join(dict.fromkeys(result.sources))),
        *([("urlcontext_tries", f"{result.tries.verdict}: {result.tries}")] if result.tries else ()),
    ]


def scrub_report(report: pytest.TestReport, recordings: Sequence[Recording]) -> None:
    """Take the recordings' secrets out of a report.

    A traceback shows the SDK's arguments, and a log shows URLs: both hold the key.
    """
    if not (report.longrepr or report.sections):
        return
    files = [recording.file for recording in recordings]
    known = [*(file.scrubber.secrets for file in files), Secrets()]

    def scrub(text: str) -> str:
        for file in files:
            text = file.filters.hide(text)
        for secrets in known:
            text = secrets.scrub_output(text)
        return text

    report.longrepr = internals.map_text(report.longrepr, scrub)
    report.sections = internals.map_text(report.sections, scrub)
