"""The end of a watched test: its cassette, and its result for the run's summary."""

from __future__ import annotations

import json

import pytest

from pytest_urlcontext.evidence.redaction import redact_urls
from pytest_urlcontext.evidence.result import Result
from pytest_urlcontext.expectations.expectation import counted
from pytest_urlcontext.plugin import commands, places
from pytest_urlcontext.plugin.judging import compare_with_cassette, missing_evidence
from pytest_urlcontext.plugin.watch import Watch, failure
from pytest_urlcontext.recording.cassette import CassetteError, Label
from pytest_urlcontext.recording.ledger import calls_of
from pytest_urlcontext.recording.scrubbing import map_strings
from pytest_urlcontext.report.text import number
from pytest_urlcontext.report.wording import status_summary, tool_tokens

__tracebackhide__ = True

_WITHOUT_RAW = {"calls": {"__all__": {"raw"}}}


def close(watch: Watch) -> None:
    """Runs after the test's other function-scoped fixtures, whose calls are recorded too."""
    watch.stack.close()
    lacking = missing_evidence(watch)
    entries = watch.recorder.ledger.entries()
    try:
        if watch.judged and not lacking:
            _save(watch)
    finally:
        found = calls_of(entries)
        calls = [call for call, _ in found]
        if watch.changes is None and watch.recorder.ledger.outage() and watch.recorder.tape.mode == "verify":
            watch.changes = compare_with_cassette(watch, calls)
        watch.item.user_properties += [
            ("urlcontext_statuses", status_summary(calls)),
            ("urlcontext_tool_tokens", number(tool_tokens(calls)).replace(",", "")),
            ("urlcontext_sources", ", ".join(dict.fromkeys(source for _, source in found))),
        ]
    if watch.outcome == "passed":
        if lacking:  # it came about in a fixture's teardown, which may have swallowed it
            raise failure(*lacking)
        _warn_of_unplayed(watch)


def _save(watch: Watch) -> None:
    recorder, tape = watch.recorder, watch.recorder.tape
    if not tape.writes:
        return
    fresh = [entry for entry in recorder.ledger.entries() if entry.exchange]
    other = watch.other_traffic
    new = [entry.exchange for entry in fresh if entry.exchange] + (other.recorded() if other else [])
    if not new:
        return
    if not watch.body_finished and (tape.stored or watch.outcome == "skipped"):
        watch.kept_old = tape.stored is not None
        return
    replaces = tape.stored and tape.mode == "rewrite"
    changes = compare_with_cassette(watch, [call for call, _ in calls_of(fresh)]) if replaces else None
    label = Label(origin="recorded", sdk=recorder.sdk, test=places.label_of(watch.item), model=watch.model)
    try:
        tape.save(new, label, other.metadata if other else tape.metadata)
    except CassetteError as error:
        raise failure(f"The cassette {error}.") from None
    watch.changes = changes
    for entry in fresh:
        entry.source = "recorded"


def _warn_of_unplayed(watch: Watch) -> None:
    tape = watch.recorder.tape
    borrowed = set(map(id, tape.borrowed))
    if not watch.recorder.script and (
        unplayed := [each for each in tape.playback.unplayed() if id(each) not in borrowed]
    ):
        watch.item.warn(
            pytest.PytestWarning(
                f"{tape.name} holds {counted(len(unplayed), 'call')} that the test never made. "
                f"Record it again with: {watch.record_command()}"
            )
        )


def payload(watch: Watch) -> dict[str, str]:
    """Plain data, which xdist can carry to the controller."""
    tape = watch.recorder.tape
    found = calls_of(watch.recorder.ledger.entries())
    result = Result(
        test=watch.test,
        nodeid=redact_urls(watch.item.nodeid),
        model=watch.model,
        outcome=watch.outcome,
        calls=tuple(call for call, _ in found),
        sources=tuple(source for _, source in found),
        cassette=watch.cassette,
        changes=None if watch.changes is None else tuple(watch.changes),
    )
    data = result.model_dump(mode="json", exclude=_WITHOUT_RAW, exclude_defaults=True)
    return {
        "result": json.dumps(map_strings(data, tape.filters.hide) if tape.filters.hides else data),
        "mode": tape.mode,
        "address": commands.address(watch.item),
        "path": "" if tape.mode == "live" else str(tape.path),
        "kept_old": tape.name if watch.kept_old else "",
    }
