"""The end of a watched test, when its cassette is written."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import pytest

from pytest_urlcontext.cassette.contents import CassetteError, Label
from pytest_urlcontext.expectations.expectation import counted
from pytest_urlcontext.plugin.collection import paths
from pytest_urlcontext.plugin.collection.items import matrix_model
from pytest_urlcontext.plugin.failures import failure
from pytest_urlcontext.plugin.markers import pinned_model
from pytest_urlcontext.plugin.one_test.judging import compare_with_cassette, missing_evidence
from pytest_urlcontext.plugin.one_test.watched import WatchedTest
from pytest_urlcontext.recording.log import calls_of
from pytest_urlcontext.wire.endpoint import names_model

__tracebackhide__ = True


def close(watch: WatchedTest) -> None:
    """Runs after the test's other function-scoped fixtures, whose calls are recorded too."""
    watch.stack.close()
    lacking = missing_evidence(watch)
    if watch.judged is not None and not lacking:
        _save(watch)
    elif watch.recorder.file.mode == "verify" and watch.recorder.log.outage():
        watch.changes = compare_with_cassette(watch, watch.calls())
    if watch.outcome == "passed":
        if lacking:  # it came about in a fixture's teardown, which may have swallowed it
            raise failure(*lacking)
        for doubt in _doubts(watch):
            watch.item.warn(pytest.PytestWarning(doubt))


def _save(watch: WatchedTest) -> None:
    recorder, file, other = watch.recorder, watch.recorder.file, watch.other_traffic
    if not file.writes:
        return
    entries = recorder.log.entries()
    judged = entries[: watch.judged]
    new = [replace(each.exchange, teardown=place >= len(judged)) for place, each in enumerate(entries) if each.exchange]
    new += other.recorded() if other else []
    if not new:
        return
    if watch.broke_off and (file.stored or watch.outcome == "skipped"):
        watch.kept_old = file.stored is not None
        return
    replaces = file.stored and file.mode == "rewrite"
    changes = compare_with_cassette(watch, [call for call, _ in calls_of(judged)]) if replaces else None
    label = Label(origin="recorded", sdk=recorder.sdk, test=paths.label_of(watch.item), model=watch.model)
    try:
        file.save(new, label, other.metadata if other else file.metadata)
    except CassetteError as error:
        raise failure(f"The cassette {error}.") from None
    watch.changes = changes
    for entry in entries:
        entry.source = "recorded" if entry.exchange else entry.source


def _doubts(watch: WatchedTest) -> Iterator[str]:
    """What is odd about a test that passed."""
    file = watch.recorder.file
    borrowed = set(map(id, file.borrowed))
    unplayed = [each for each in file.matcher.unplayed() if id(each) not in borrowed]
    if unplayed and not (watch.recorder.script or file.shared):
        yield (
            f"{file.name} holds {counted(len(unplayed), 'call')} that the test never made. "
            f"Record it again with: {watch.record_command()}"
        )
    model = pinned_model(watch.item) or matrix_model(watch.item)
    if (
        model
        and (called := {call.model for call in watch.calls()})
        and not any(names_model(model, each) for each in called)
    ):
        yield f"The test is for {model}, and never called it. Hand `url_context_model` to the code that does."
