"""The end of a watched test, when its cassette is written."""

from __future__ import annotations

import pytest

from pytest_urlcontext.expectations.expectation import counted
from pytest_urlcontext.plugin import places
from pytest_urlcontext.plugin.judging import compare_with_cassette, missing_evidence
from pytest_urlcontext.plugin.watch import Watch, failure
from pytest_urlcontext.recording.cassette import CassetteError, Label
from pytest_urlcontext.recording.ledger import calls_of

__tracebackhide__ = True


def close(watch: Watch) -> None:
    """Runs after the test's other function-scoped fixtures, whose calls are recorded too."""
    watch.stack.close()
    lacking = missing_evidence(watch)
    if watch.judged and not lacking:
        _save(watch)
    elif watch.recorder.tape.mode == "verify" and watch.recorder.ledger.outage():
        watch.changes = compare_with_cassette(watch, [call for call, _ in calls_of(watch.recorder.ledger.entries())])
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
