"""What we add to, and take out of, pytest's report of each phase of a test."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import pytest

from pytest_urlcontext.plugin.one_test.owner import Owner
from pytest_urlcontext.plugin.one_test.summary import junit_properties, summary_of
from pytest_urlcontext.plugin.one_test.watched import WatchedTest
from pytest_urlcontext.scrubbing.secrets import Secrets


def amend(test: WatchedTest, report: pytest.TestReport, call: pytest.CallInfo[None]) -> None:
    """Correct and scrub the report of one phase of our test, and add the test's summary and its JUnit properties."""
    test.note_report(report, call)
    scrub_report(report, test.owners)
    if report.when == "teardown":
        report.urlcontext = summary_of(test)  # type: ignore[attr-defined]
    if report.when != "setup" and getattr(test.config.option, "xmlpath", None):
        # JUnit takes properties from the teardown's report, or from the call's where both phases failed.
        report.user_properties += junit_properties(test)


def scrub_report(report: pytest.TestReport, owners: Sequence[Owner]) -> None:
    """Take the owners' secrets out of a report.

    A traceback shows the SDK's arguments, and a log shows URLs: both hold the key.
    """
    if not (report.longrepr or report.sections):
        return
    files = [owner.file for owner in owners]
    known = [*(file.scrubber.secrets for file in files), Secrets()]

    def scrub(text: str) -> str:
        for file in files:
            text = file.filters.hide(text)
        for secrets in known:
            text = secrets.scrub_output(text)
        return text

    report.longrepr = _scrubbed(report.longrepr, scrub)
    report.sections = _scrubbed(report.sections, scrub)


def _scrubbed(value: Any, scrub: Callable[[str], str]) -> Any:
    """Give a part of a report with `scrub` applied to all its text.

    pytest's representation of a failure is a tree of plain objects, with its text at the leaves.
    """
    if isinstance(value, str):
        return scrub(value)
    if type(value) in (list, tuple):
        return type(value)(_scrubbed(each, scrub) for each in value)
    if type(value).__module__.startswith("_pytest") and hasattr(value, "__dict__"):
        vars(value).update({name: _scrubbed(each, scrub) for name, each in vars(value).items()})
    return value
