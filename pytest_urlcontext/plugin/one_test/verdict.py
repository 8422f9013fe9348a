"""The lines of a verdict. Nothing here changes a test's state."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from pytest_urlcontext.evidence.call import Call
from pytest_urlcontext.evidence.result import Change
from pytest_urlcontext.markers.api_error import ExpectApiError
from pytest_urlcontext.markers.expectation import counted
from pytest_urlcontext.plugin.collection.matrix import matrix_model
from pytest_urlcontext.plugin.markers import Marked, pinned_model, spelt
from pytest_urlcontext.plugin.one_test.owner import Owner
from pytest_urlcontext.providers.endpoint import names_model
from pytest_urlcontext.report.text import visible
from pytest_urlcontext.report.wording import change_line, origin


def broken_markers(marked: Sequence[Marked], calls: Sequence[Call], unseen: Sequence[str]) -> list[str]:
    """Give a line for each marker that does not hold. `unseen` are the ways by which a call left no evidence."""
    about_unseen = f", but one to {' and '.join(unseen)}" if unseen and not calls else ""
    lines = []
    for mark, expectation in marked:
        problem = expectation.verdict(calls)
        if problem:
            lines.append(f"{spelt(mark)} failed: {problem}{about_unseen}")
    return lines


def is_the_expected_error(raised: BaseException, marked: Sequence[Marked], calls: Sequence[Call]) -> bool:
    """Say whether the exception comes from an API error for which an `expect_api_error` marker holds."""
    if not isinstance(raised, Exception):
        return False
    for _, expectation in marked:
        if isinstance(expectation, ExpectApiError) and not expectation.verdict(calls) and expectation.explains(raised):
            return True
    return False


def failing_changes(changes: Sequence[Change]) -> list[str]:
    """Give a line for each change that fails a test under --urlcontext-verify."""
    failing = (change for change in changes if change.kind in ("regression", "inconclusive"))
    return [f"{change.kind} against the cassette: {change_line(change)}" for change in failing]


def evidence(owners: Sequence[Owner], calls: Sequence[Call], unseen: Sequence[str], will_write: bool) -> list[str]:
    """Give the lines that show a failed test's calls, and the cassettes that hold them.

    `owners` are the test's shared fixtures, and then the test. `will_write` is whether the test's cassette is still
    to be written.
    """
    from pytest_urlcontext.report.terminal import evidence_lines

    test = owners[-1]
    cassettes = []
    for owner in owners:
        recorder = owner.recorder
        if owner is test and will_write and any(entry.exchange for entry in recorder.log.entries()):
            cassettes.append(f"{owner.file.name} (being recorded)")
        elif recorder.suite.name:
            cassettes.append(f"kept by {recorder.suite.name}")
        else:
            info = owner.file.info
            if info:
                cassettes.append(f"{info.path} ({origin(info)})")
    return evidence_lines(calls, cassettes, unseen)


def beneath_an_exception(test: Owner, broken: list[str], evidence: list[str]) -> str:
    """Give the broken markers and the evidence, to show beneath the exception that the test's body raised."""
    lines = [*map(visible, broken), *evidence]
    if any(call.error and entry.source == "replayed" for call, entry in test.recorder.log.calls_with_entries()):
        lines += ["The error is replayed. If it has passed, record again with:", f"  {test.record_command()}"]
    return "\n".join(lines)


def doubts(test: Owner) -> Iterator[str]:
    """Give a warning for each thing that is odd about a test which passed."""
    file = test.file
    recorder = test.recorder
    should_play_all = not (recorder.stub or file.shared or file.saved or recorder.suite.name)
    unplayed = file.unplayed() if should_play_all else 0
    if unplayed:
        yield (
            f"{file.name} holds {counted(unplayed, 'call')} that the test never made. "
            f"Record it again with: {test.record_command()}"
        )
    model = pinned_model(test.item) or matrix_model(test.item)
    if model:
        called = {call.intended_model for call in recorder.log.calls()}
        if called and not any(names_model(model, each) for each in called):
            yield f"The test is for {model}, and never called it. Hand `url_context_model` to the code that does."
