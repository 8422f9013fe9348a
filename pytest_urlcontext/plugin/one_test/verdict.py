"""The lines of a verdict. Nothing here changes a test's state."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from pytest_urlcontext.evidence.call import Call
from pytest_urlcontext.evidence.result import Change
from pytest_urlcontext.expectations.api_error import ExpectApiError
from pytest_urlcontext.expectations.expectation import counted
from pytest_urlcontext.plugin.collection.matrix import matrix_model
from pytest_urlcontext.plugin.markers import Marked, pinned_model, spelt
from pytest_urlcontext.plugin.one_test.owner import Owner
from pytest_urlcontext.report.terminal import evidence_lines
from pytest_urlcontext.report.wording import change_line, origin
from pytest_urlcontext.wire.apis.endpoint import names_model


def broken_markers(marked: Sequence[Marked], calls: Sequence[Call], unseen: Sequence[str]) -> list[str]:
    named = f", but one to {' and '.join(unseen)}" if unseen and not calls else ""
    verdicts = ((mark, check.verdict(calls)) for mark, check in marked)
    return [f"{spelt(mark)} failed: {problem}{named}" for mark, problem in verdicts if problem]


def is_the_expected_error(raised: BaseException, marked: Sequence[Marked], calls: Sequence[Call]) -> bool:
    return isinstance(raised, Exception) and any(
        isinstance(check, ExpectApiError) and not check.verdict(calls) and check.explains(raised) for _, check in marked
    )


def serious(changes: Sequence[Change]) -> list[str]:
    """What fails a test under --urlcontext-verify."""
    failing = (each for each in changes if each.kind in ("regression", "inconclusive"))
    return [f"{each.kind} against the cassette: {change_line(each)}" for each in failing]


def evidence(owners: Sequence[Owner], calls: Sequence[Call], unseen: Sequence[str], will_write: bool) -> list[str]:
    """`owners` are the test's shared fixtures, and then the test."""
    cassettes = []
    for owner in owners:
        file, recorder = owner.file, owner.recorder
        if owner is owners[-1] and will_write and any(entry.exchange for entry in recorder.log.entries()):
            cassettes.append(f"{file.name} (being recorded)")
        elif recorder.suite.name:
            cassettes.append(f"kept by {recorder.suite.name}")
        elif info := file.info:
            cassettes.append(f"{info.path} ({origin(info)})")
    return evidence_lines(calls, cassettes, unseen)


def doubts(test: Owner) -> Iterator[str]:
    """What is odd about a test that passed."""
    file, recorder = test.file, test.recorder
    if not (recorder.stub or file.shared or file.saved or recorder.suite.name) and (unplayed := file.unplayed()):
        yield (
            f"{file.name} holds {counted(unplayed, 'call')} that the test never made. "
            f"Record it again with: {test.record_command()}"
        )
    model = pinned_model(test.item) or matrix_model(test.item)
    called = {call.intended_model for call in recorder.log.calls()} if model else ()
    if model and called and not any(names_model(model, each) for each in called):
        yield f"The test is for {model}, and never called it. Hand `url_context_model` to the code that does."
