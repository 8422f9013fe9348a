"""The end of a watched test, when its cassette is written."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import pytest

from pytest_urlcontext.expectations.expectation import counted
from pytest_urlcontext.plugin import places
from pytest_urlcontext.plugin.collection import matrix_model
from pytest_urlcontext.plugin.failures import failure
from pytest_urlcontext.plugin.judging import compare_with_cassette, missing_evidence
from pytest_urlcontext.plugin.markers import pinned_model
from pytest_urlcontext.plugin.watch import Watch
from pytest_urlcontext.recording.cassette import CassetteError, Label
from pytest_urlcontext.recording.ledger import calls_of
from pytest_urlcontext.wire.endpoint import names_model

__tracebackhide__ = True


def close(watch: Watch) -> None:
    """Runs after the test's other function-scoped fixtures, whose calls are recorded too."""
    watch.stack.close()
    lacking = missing_evidence(watch)
    if watch.judged is not None and not lacking:
        _save(watch)
    elif watch.recorder.tape.mode == "verify" and watch.recorder.ledger.outage():
        watch.changes = compare_with_cassette(watch, watch.calls())
    if watch.outcome == "passed":
        if lacking:  # it came about in a fixture's teardown, which may have swallowed it
            raise failure(*lacking)
        for doubt in _doubts(watch):
            watch.item.warn(pytest.PytestWarning(doubt))


def _save(watch: Watch) -> None:
    recorder, tape, other = watch.recorder, watch.recorder.tape, watch.other_traffic
    if not tape.writes:
        return
    entries = recorder.ledger.entries()
    judged = entries[: watch.judged]
    new = [replace(each.exchange, teardown=place >= len(judged)) for place, each in enumerate(entries) if each.exchange]
    new += other.recorded() if other else []
    if not new:
        return
    if watch.broke_off and (tape.stored or watch.outcome == "skipped"):
        watch.kept_old = tape.stored is not None
        return
    replaces = tape.stored and tape.mode == "rewrite"
    changes = compare_with_cassette(watch, [call for call, _ in calls_of(judged)]) if replaces else None
    label = Label(origin="recorded", sdk=recorder.sdk, test=places.label_of(watch.item), model=watch.model)
    try:
        tape.save(new, label, other.metadata if other else tape.metadata)
    except CassetteError as error:
        raise failure(f"The cassette {error}.") from None
    watch.changes = changes
    for entry in entries:
        entry.source = "recorded" if entry.exchange else entry.source


def _doubts(watch: Watch) -> Iterator[str]:
    """What is odd about a test that passed."""
    tape = watch.recorder.tape
    borrowed = set(map(id, tape.borrowed))
    unplayed = [each for each in tape.playback.unplayed() if id(each) not in borrowed]
    if unplayed and not (watch.recorder.script or tape.shared):
        yield (
            f"{tape.name} holds {counted(len(unplayed), 'call')} that the test never made. "
            f"Record it again with: {watch.record_command()}"
        )
    model = pinned_model(watch.item) or matrix_model(watch.item)
    if (
        model
        and (called := {call.model for call in watch.calls()})
        and not any(names_model(model, each) for each in called)
    ):
        yield f"The test is for {model}, and never called it. Hand `url_context_model` to the code that does."
