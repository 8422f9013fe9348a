"""What we change in pytest's report of each phase of a watched test."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import pytest

from pytest_urlcontext.cassette.file import CassetteFile
from pytest_urlcontext.plugin.one_test.judging import missing_evidence, serious_changes
from pytest_urlcontext.plugin.one_test.summary import brief, junit_properties
from pytest_urlcontext.plugin.one_test.watched import WatchedTest
from pytest_urlcontext.report.text import visible
from pytest_urlcontext.scrubbing.secrets import Secrets


def amend(watch: WatchedTest, report: pytest.TestReport, call: pytest.CallInfo[None]) -> None:
    # unittest and subtests keep a body's exception from the call phase, and show it only here.
    if report.when == "call" and call.excinfo and call.excinfo.value is not watch.verdict:
        watch.broke_off = True
    # xfail expects a wrong result. It covers neither the lack of one, nor a regression since it was recorded.
    if hasattr(report, "wasxfail") and (lines := missing_evidence(watch) or serious_changes(watch)):
        del report.wasxfail
        report.outcome = "failed"
        report.longrepr = report.longrepr or "\n".join(map(visible, lines))
    if report.failed:
        watch.outcome = "inconclusive" if watch.recorder.log.outage() and not watch.problems else "failed"
    elif report.skipped:
        watch.outcome = "xfailed" if hasattr(report, "wasxfail") else "skipped"
    elif report.when == "call":
        watch.outcome = watch.outcome or "passed"
    if report.longrepr or report.sections:
        scrub_report(report, watch.recorder.file)
    if report.when == "teardown":
        report.urlcontext = brief(watch)  # type: ignore[attr-defined]
    if report.when != "setup" and getattr(watch.item.config.option, "xmlpath", None):
        # JUnit takes them from the teardown's report, or from the call's where both phases failed.
        report.user_properties += junit_properties(watch)


def scrub_report(report: pytest.TestReport, file: CassetteFile | None) -> None:
    """A traceback shows the SDK's arguments, and a log shows URLs: both hold the key."""
    secrets = (file.scrubber.secrets if file else Secrets()).for_output()

    def scrub(text: str) -> str:
        return secrets.scrub_output(file.filters.hide(text) if file else text)

    report.longrepr, report.sections = _scrubbed(report.longrepr, scrub), _scrubbed(report.sections, scrub)


def _scrubbed(value: Any, scrub: Callable[[str], str]) -> Any:
    """pytest's representation of a failure is a tree of plain objects, with its text at the leaves."""
    if isinstance(value, str):
        return scrub(value)
    if type(value) in (list, tuple):
        return type(value)(_scrubbed(each, scrub) for each in value)
    if type(value).__module__.startswith("_pytest") and hasattr(value, "__dict__"):
        vars(value).update({name: _scrubbed(each, scrub) for name, each in vars(value).items()})
    return value
