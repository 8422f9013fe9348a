"""The end of a recording: whether it replaces the cassette, and how it differs from it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from pytest_urlcontext.cassette.contents import Label
from pytest_urlcontext.compare.runs import compare_test, in_order
from pytest_urlcontext.evidence.result import Change, Result
from pytest_urlcontext.live import clock
from pytest_urlcontext.recording.log import LogEntry
from pytest_urlcontext.recording.recorder import Recorder


def keep(recorder: Recorder, test: str | None, model: str | None, in_body: int, broke_off: bool) -> str | None:
    """Write the cassette, if there is anything new, or say why the old one stays. Raises CassetteError.

    The requests after the first `in_body` came in a teardown.
    """
    file, vcr, entries = recorder.file, recorder.vcr, recorder.log.entries()
    if not file.writes:
        return None
    new = [replace(each.exchange, teardown=place >= in_body) for place, each in enumerate(entries) if each.exchange]
    new += vcr.recorded() if vcr else []
    if not new:
        return None
    if file.stored and broke_off and not file.provisional:
        return "the test's body did not run to its end"
    if file.mode == "rewrite" and _is_newly_rejected(recorder, entries):
        return "a request that it holds an answer to was rejected; delete the file if that is meant"
    label = Label(
        origin="recorded",
        date=clock.now().date(),
        sdk=recorder.sdk,
        test=test,
        model=model,
        ignore=tuple(each.pattern for each in file.ignored.patterns) or None,
        broke_off=broke_off or None,
    )
    file.save(new, label, vcr.metadata if vcr else file.metadata)
    for entry in entries:
        entry.source = "recorded" if entry.exchange else entry.source
    return None


def _is_newly_rejected(recorder: Recorder, entries: Sequence[LogEntry]) -> bool:
    """A rejection that the test did not ask for may be the account's fault, in words that we do not know."""
    accepted = {entry.request.key for entry in entries if entry.error is None}
    return any(
        entry.exchange and recorder.file.had_accepted(entry.exchange.model_request)
        for entry in entries
        if entry.error and entry.error.kind == "rejected" and not entry.error.expected
        if entry.request.key not in accepted
    )


def changes_since_stored(
    recorder: Recorder, test: str, model: str | None, in_body: int, tolerance: float
) -> list[Change]:
    file = recorder.file
    judged = set(map(id, recorder.log.entries()[:in_body]))
    calls = [call for call, entry in recorder.log.for_comparison(file.ignored) if id(entry) in judged]
    if file.stored is None and not calls:
        return []
    new = Result(test=test, model=model, calls=tuple(calls))
    before = file.stored.calls_to_compare(file.scrubber, file.ignored, teardown=False) if file.stored else []
    if file.shared:
        made = {call.steady_digest for call in calls}
        before = [call for call in before if call.steady_digest in made]
    old = new.model_copy(update={"calls": tuple(before)}) if file.stored else None
    return in_order(compare_test(old, new, tolerance))
