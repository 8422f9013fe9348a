"""The end of a run that used the plugin: reports, unused cassettes and the closing summary."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import pytest

from pytest_urlcontext.cassette.contents import CassetteError
from pytest_urlcontext.cassette.index import Index
from pytest_urlcontext.evidence.call import Call
from pytest_urlcontext.evidence.models import Swap, same_model
from pytest_urlcontext.evidence.result import Result
from pytest_urlcontext.evidence.turn import untried_mentions
from pytest_urlcontext.markers.expectation import counted
from pytest_urlcontext.plugin import commands, opening
from pytest_urlcontext.plugin.options import SETTINGS, Settings
from pytest_urlcontext.plugin.steps import accept_those_that_waited, next_steps
from pytest_urlcontext.recording.trial import Trial
from pytest_urlcontext.report.figures import total_lines
from pytest_urlcontext.report.text import listed, visible
from pytest_urlcontext.report.wording import depth_lines, served_by_others
from pytest_urlcontext.scrubbing.secrets import without_secrets

if TYPE_CHECKING:
    from pytest_urlcontext.plugin.findings import Findings
    from pytest_urlcontext.report.document import Report


class Summary:
    """The last work of a run, and the lines that report it in the terminal.

    `results` holds each test's `Result` as JSON, by node id. `one_model_only` are the node ids of the tests that ran
    with only the first of several models.
    """

    def __init__(self, session: pytest.Session, results: Mapping[str, str], one_model_only: list[str]) -> None:
        self._config = session.config
        self._settings = session.config.stash[SETTINGS]
        self._stopped_early = bool(session.shouldfail or session.shouldstop)
        # Sorted, so that the order in which workers finish does not show.
        self._by_id = {nodeid: Result.model_validate_json(text) for nodeid, text in sorted(results.items())}
        self._results = list(self._by_id.values())
        self._one_model_only = one_model_only
        self.failed = False
        """Whether `finish` has met something that fails the run, even if every test passed."""

    def finish(self, index: Index, was_interrupted: bool) -> list[str]:
        """Settle the recordings that waited, write the reports, prune if asked, and give the lines to show."""
        lines = [] if was_interrupted else self._settle_recordings()
        findings = self._findings()
        reach = _notes_on_reach(self._settings, self._results)
        fails_as_a_whole = any(note.fails for note in reach) or bool(findings and findings.fails_the_run)
        self.failed |= fails_as_a_whole
        notes = served_by_others(call for result in self._results for call in _served(result))
        notes += [*(note.text for note in reach), *(findings.notes if findings else ())]
        steps = next_steps(self._config, self._results, fails_as_a_whole, self._stopped_early)

        lines += self._total_lines()
        if findings:
            lines += findings.lines()
        lines += [*notes, *self._caveat_lines(), *self._pending_lines(), *self._list_or_prune_unused(index)]
        if findings and self._settings.reports:
            lines += self._write_reports(findings.report(notes, steps))
        lines += [line for step in steps for line in (step.advice, f"  {step.command}")]
        return list(map(visible, lines))

    def _settle_recordings(self) -> list[str]:
        if any(use.waits for result in self._results for use in result.uses):
            try:
                self._results = accept_those_that_waited(self._config, self._results)
            except CassetteError as error:
                self.failed = True
                return [f"The cassette {error}."]
        return []

    def _pending_lines(self) -> list[str]:
        """Say what could not be left pending, and under --urlcontext-pending what the live run had found."""
        settings = self._settings
        by_reason = defaultdict(list)
        for result in self._results:
            for use in result.uses:
                if use.not_kept:
                    by_reason[f"not kept as pending: {use.not_kept}"].append(result.test)
                elif use.recorder and (settings.update or settings.pending or settings.verify):
                    by_reason[
                        f"{use.recorder} holds the file, so we cannot update it or keep a recording pending"
                    ].append(result.test)
        lines = [line for reason, tests in by_reason.items() for line in listed(f"{reason}:", sorted(set(tests)))]
        if not settings.pending:
            return lines

        from pytest_urlcontext.report.terminal import change_lines

        try:
            by_file = opening.pending_folder(self._config).by_file
        except CassetteError:  # each test has said so
            return lines
        used = [result for result in self._results if any(Path(use.path) in by_file for use in result.uses)]
        if not used:
            self.failed = True
            return [*lines, "NOTHING WAS PENDING for these tests. Copy .urlcontext/ from the live run to the rootdir."]
        nodeids = {result.nodeid for result in used}
        notes = {note.test: note for note in by_file.values() if note.test in nodeids}
        changes = [change for note in notes.values() for change in note.changes]
        lines.append(f"{counted(len(used), 'test')} replayed from pending recordings")
        if changes:
            lines += ["as the live run found them, against the cassettes:", *change_lines(changes)]
        if any(result.outcome == "passed" for result in used) and any(each.kind == "regression" for each in changes):
            lines.append("A regression does not fail a replay: only markers and assertions do.")
        return lines

    def _findings(self) -> Findings | None:
        """Give what the results show, unless the run is a plain replay or recording of tests."""
        if not (
            self._settings.compares
            or any(each.page or each.tries or each.changes is not None for each in self._results)
        ):
            return None
        from pytest_urlcontext.plugin.findings import Findings

        return Findings(self._config, self._results)

    def _total_lines(self) -> list[str]:
        reconstructed = {use.name for result in self._results for use in result.uses if use.is_reconstructed}
        return total_lines(self._results, len(reconstructed)) if self._results else []

    def _caveat_lines(self) -> list[str]:
        """Tell of cassettes that drifted or were not replaced, URLs never tried, and tests that missed a model."""
        uses = [use for result in self._results for use in result.uses]
        lines = []
        drifted = {use.name for use in uses if use.has_drifted}
        if drifted:
            heading = (
                f"{counted(len(drifted), 'cassette')} drifted: matched by the suite's rules, though the requests "
                "have changed since; --urlcontext-strict shows how"
            )
            lines += listed(heading, sorted(drifted))
        not_replaced = {use.name: use.not_replaced for use in uses if use.not_replaced}
        for reason in sorted(set(not_replaced.values())):
            names = sorted(name for name in not_replaced if not_replaced[name] == reason)
            lines += listed(f"not replaced, because {reason}:", names)
        unread = sorted({f"{result.test}: {each}" for result in self._results for each in result.unjudged})
        lines += listed(
            f"{counted(len(unread), 'page')} not read, in tests that passed with no marker about status:", unread
        )
        depths = dict.fromkeys(line for result in self._results for line in depth_lines(result.calls))
        lines += listed("read depth, as a lower bound:", list(depths))
        untried = sorted({url for result in self._results for url in untried_mentions(result.calls)})
        lines += listed(f"{counted(len(untried), 'URL')} mentioned in a request, and never tried:", untried)
        first, *others = self._settings.models
        heading = (
            f"ran only with {first}, and not {', '.join(others)}, since url_context_model is not among their arguments:"
        )
        return lines + listed(heading, list(map(without_secrets, self._one_model_only)))

    def _list_or_prune_unused(self, index: Index) -> list[str]:
        """Name the cassettes that no test uses. Under --urlcontext-prune, delete them if that is safe."""
        if (
            self._settings.verify
            or self._settings.pending
            or any(self._config.getoption(flag, False) for flag in ("disable_recording", "lf"))
        ):
            return []
        unused = index.unused(self._by_id, self._settings.models)
        names = [commands.shown(self._config, path) for path in unused]
        how_many = counted(len(names), "unused cassette")
        lacking = index.first_without_a_cassette(self._by_id) if unused else None
        if lacking:
            heading = (
                f"{how_many}, kept while {without_secrets(lacking)} has none. If you renamed it, move its cassette:"
            )
            lines = listed(heading, names)
            if self._settings.prune:
                lines.insert(0, "deleted 0 unused cassettes")
            return lines
        if not self._settings.prune:
            return listed(f"{how_many}; --urlcontext-prune deletes:", names)
        return [f"deleted {how_many}", *self._delete(unused, names)]

    def _delete(self, unused: list[Path], names: list[str]) -> list[str]:
        """Delete the cassettes, and give a line for each. One that cannot be deleted fails the run."""
        lines = []
        for path, name in zip(unused, names, strict=True):
            try:
                path.unlink()
                lines.append(f"  {name}")
            except OSError as error:
                self.failed = True
                lines.append(f"  but not {name}: {error.strerror}")
        return lines

    def _write_reports(self, report: Report) -> list[str]:
        """Write each report that was asked for, and give a line for each. One that cannot be written fails the run."""
        from pytest_urlcontext.check.reports import write_report

        lines = []
        for path in self._settings.reports:
            try:
                write_report(report, path)
                lines.append(f"report: {commands.shown(self._config, path)}")
            except OSError as error:
                self.failed = True
                lines.append(f"the report {commands.shown(self._config, path)} was not written: {error.strerror}")
        return lines


def _served(result: Result) -> list[Call]:
    """Give the calls that a service answered. A reconstructed response only names the model whose figures it has."""
    is_reconstructed = any(use.is_reconstructed for use in result.uses)
    calls = zip(result.calls, result.sources, strict=True)
    return [call for call, source in calls if not (is_reconstructed and source == "replayed")]


class _Note(NamedTuple):
    """A line for the summary and the reports, and whether what it says fails the run."""

    text: str
    fails: bool = False


def _notes_on_reach(settings: Settings, results: Sequence[Result]) -> list[_Note]:
    """Give the notes on how far --urlcontext-try, --urlcontext-model and --urlcontext-verify reached."""
    if settings.swaps:
        return _notes_on_the_trial(settings.swaps, results)
    if settings.update and (outdated := _replayed_on_a_replaced_fixture(results)):
        text = f"{counted(len(outdated), 'test')} replayed before a shared fixture was recorded again, such as {outdated[0]}"
        return [_Note(f"{text}. Run this command once more.", fails=True)]
    is_live = settings.verify or any(source in ("live", "recorded") for each in results for source in each.sources)
    notes = _notes_on_given_models(settings, results, is_live) if settings.models_were_given else []
    if not settings.verify or any(note.fails for note in notes):
        return notes

    compared = [result for result in results if result.changes is not None]
    if not any("live" in result.sources for result in results):
        text = "NOTHING WAS VERIFIED: no test asked the service. If the tests skip without a key, set one."
        notes.append(_Note(text, fails=True))
    elif compared and not any(result.cassette or result.stored_calls for result in compared):
        text = "NOTHING WAS COMPARED: no test has a cassette. Check the model and the cassette folder."
        notes.append(_Note(text, fails=True))
    return notes


def _replayed_on_a_replaced_fixture(results: Sequence[Result]) -> list[str]:
    """Give the tests whose own calls may quote an answer that a shared fixture's cassette no longer has."""
    sources = [
        {(call.fixture, source) for call, source in zip(each.calls, each.sources, strict=True)} for each in results
    ]
    replaced = {fixture for own in sources for fixture, source in own if fixture and source == "recorded"}
    return [
        result.test
        for result, own in zip(results, sources, strict=True)
        if any(not call.fixture for call in result.calls) and any((each, "replayed") in own for each in replaced)
    ]


def _notes_on_the_trial(swaps: Sequence[Swap], results: Sequence[Result]) -> list[_Note]:
    tried = [result for result in results if any(call.in_place_of for call in result.calls)]
    counts = f"{counted(len(tried), 'test')} tried"
    if len(tried) < len(results):
        counts += f"; {len(results) - len(tried):,} not tried, with no call to take"
    notes = [_Note(counts)]
    calls = [call for result in results for call in result.calls]
    asked = sorted({call.intended_model for call in calls if call.intended_model and not call.scripted})
    for swap in Trial(swaps).unused(calls):
        wanted = f"asked {swap.old}" if swap.old else "had the tool on that model's service"
        why = f"no call {wanted}. The tests asked: {', '.join(asked)}" if asked else "no test made a call to a model"
        notes.append(_Note(f"NOTHING WAS TRIED by --urlcontext-try {swap}: {why}.", fails=True))
    if tried and not any(result.stored_calls for result in tried):
        text = "NOTHING WAS COMPARED: no tried test has a cassette of its calls. Record on the old model first."
        notes.append(_Note(text, fails=True))
    return notes


def _notes_on_given_models(settings: Settings, results: Sequence[Result], is_live: bool) -> list[_Note]:
    def asked_any_of(test: set[str], models: Sequence[str]) -> bool:
        return any(same_model(model, asked) for model in models for asked in test)

    tests = [{call.model for call in result.calls if call.model and not call.scripted} for result in results]
    notes = []
    unreached = [test for test in tests if test and not asked_any_of(test, settings.models)]
    if unreached:
        notes.append(
            _Note(
                f"--urlcontext-model did not reach {counted(len(unreached), 'test')}, whose model is pinned or named "
                f"in the app. --urlcontext-try {settings.models[-1]} changes it on the wire"
            )
        )
    unasked = [model for model in settings.models if not any(asked_any_of(test, [model]) for test in tests)]
    if settings.verify or (is_live and len(unasked) == len(settings.models)):
        done = "VERIFIED" if settings.verify else "RUN"
        for model in unasked:
            text = f"NOTHING WAS {done} on {model}: no test asked it. To try it, use --urlcontext-try {model}"
            notes.append(_Note(text, fails=True))
    return notes
