"""What we change in pytest's report of each phase of a watched test."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import pytest

from pytest_urlcontext.plugin.brief import brief, junit_properties
from pytest_urlcontext.plugin.judging import missing_evidence
from pytest_urlcontext.plugin.watch import Watch


def amend(watch: Watch, report: pytest.TestReport, call: pytest.CallInfo[None]) -> None:
    # unittest keeps a body's exception to itself until now, so the call phase could not see it.
    if report.when == "call" and call.excinfo and call.excinfo.value is not watch.verdict:
        watch.body_finished = False
    if hasattr(report, "wasxfail") and missing_evidence(watch):
        # xfail expects a wrong result, and this is no result at all.
        del report.wasxfail
        report.outcome = "failed"
        report.longrepr = report.longrepr or "\n".join(missing_evidence(watch))
    if report.failed:
        watch.outcome = "inconclusive" if watch.recorder.ledger.outage() and not watch.problems else "failed"
    elif report.skipped:
        watch.outcome = "xfailed" if hasattr(report, "wasxfail") else "skipped"
    elif report.when == "call":
        watch.outcome = watch.outcome or "passed"
    if report.longrepr or report.sections:
        # A traceback shows the SDK's arguments, and a log shows URLs: both hold the key.
        watch.recorder.tape.scrubber.secrets.learn_environment()
        report.longrepr = _scrubbed(report.longrepr, watch.scrub)
        report.sections = _scrubbed(report.sections, watch.scrub)
    if report.when == "teardown":
        report.urlcontext = brief(watch)  # type: ignore[attr-defined]
    if report.when != "setup" and getattr(watch.item.config.option, "xmlpath", None):
        # JUnit takes them from the teardown's report, or from the call's where both phases failed.
        report.user_properties += junit_properties(watch)


def _scrubbed(value: Any, scrub: Callable[[str], str]) -> Any:
    """pytest's representation of a failure is a tree of plain objects, with its text at the leaves."""
    if isinstance(value, str):
        return scrub(value)
    if type(value) in (list, tuple):
        return type(value)(_scrubbed(each, scrub) for each in value)
    if type(value).__module__.startswith("_pytest") and hasattr(value, "__dict__"):
        vars(value).update({name: _scrubbed(each, scrub) for name, each in vars(value).items()})
    return value
