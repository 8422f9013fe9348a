"""Whether the models that the command line named were really asked. Where an option did not apply, a note says so."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import NamedTuple

from pytest_urlcontext.evidence.models import Swap, same_model
from pytest_urlcontext.evidence.result import Result
from pytest_urlcontext.markers.expectation import counted
from pytest_urlcontext.plugin.one_test.summary import TestSummary
from pytest_urlcontext.plugin.options import Settings
from pytest_urlcontext.recording.trial import Trial

_NOTHING_COMPARED = "NOTHING WAS COMPARED: no test has a cassette. Check the model and the cassette folder."


class Note(NamedTuple):
    """A line for the summary and the reports, and whether what it says fails the run."""

    text: str
    fails: bool = False


def notes_on_reach(settings: Settings, tests: Collection[TestSummary], results: Sequence[Result]) -> list[Note]:
    """Give the notes on how far --urlcontext-try, --urlcontext-model and --urlcontext-verify reached."""
    if settings.swaps:
        return _notes_on_the_trial(settings.swaps, results)
    notes = _notes_on_given_models(settings, tests) if settings.models_were_given else []
    if settings.verify and results and not any(result.cassette or result.stored_calls for result in results):
        notes.append(Note(_NOTHING_COMPARED))
    return notes


def _notes_on_the_trial(swaps: Sequence[Swap], results: Sequence[Result]) -> list[Note]:
    tried = [result for result in results if any(call.in_place_of for call in result.calls)]
    counts = f"{counted(len(tried), 'test')} tried"
    if len(tried) < len(results):
        counts += f"; {len(results) - len(tried):,} not tried, with no call to take"
    notes = [Note(counts)]
    calls = [call for result in results for call in result.calls]
    asked = sorted({call.intended_model for call in calls if call.intended_model and not call.scripted})
    for swap in Trial(swaps).unused(calls):
        wanted = f"asked {swap.old}" if swap.old else "had the tool on that model's service"
        why = f"no call {wanted}. The tests asked: {', '.join(asked)}" if asked else "no test made a call to a model"
        notes.append(Note(f"NOTHING WAS TRIED by --urlcontext-try {swap}: {why}.", fails=True))
    if tried and not any(result.stored_calls for result in tried):
        text = "NOTHING WAS COMPARED: no tried test has a cassette of its calls. Record on the old model first."
        notes.append(Note(text, fails=True))
    return notes


def _notes_on_given_models(settings: Settings, tests: Collection[TestSummary]) -> list[Note]:
    def asked_any_of(test: TestSummary, models: Sequence[str]) -> bool:
        return any(same_model(model, asked) for model in models for asked in test["models_asked"])

    notes = []
    unreached = [test for test in tests if test["models_asked"] and not asked_any_of(test, settings.models)]
    if unreached:
        notes.append(
            Note(
                f"--urlcontext-model did not reach {counted(len(unreached), 'test')}, whose model is pinned or named "
                f"in the app. --urlcontext-try {settings.models[-1]} changes it on the wire"
            )
        )
    if not settings.verify:
        return notes
    for model in settings.models:
        if not any(asked_any_of(test, [model]) for test in tests):
            text = f"NOTHING WAS VERIFIED on {model}: no test asked it. To try it, use --urlcontext-try {model}"
            notes.append(Note(text, fails=True))
    return notes
