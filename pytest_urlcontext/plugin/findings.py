"""What a run's results show: the changes, the models side by side, the saved pages and the steps to take next."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import pytest

from pytest_urlcontext.check import terminal as pages_terminal
from pytest_urlcontext.check.summary import PagesSummary
from pytest_urlcontext.evidence.models import same_model
from pytest_urlcontext.evidence.result import Rerun, Result
from pytest_urlcontext.markers.expectation import counted
from pytest_urlcontext.plugin import commands
from pytest_urlcontext.plugin.options import SETTINGS
from pytest_urlcontext.report import terminal
from pytest_urlcontext.report.compare import compare_models, most_serious_first
from pytest_urlcontext.report.document import NextStep, Report, build_report
from pytest_urlcontext.report.side_by_side import side_by_side

_MOST_FUNCTIONS_NAMED = 10


class Findings:
    """The results of a run that compared, tried or reports on its tests. A plain replay has none."""

    def __init__(self, config: pytest.Config, results: Sequence[Result]) -> None:
        self._settings = config.stash[SETTINGS]
        self._tolerance = self._settings.token_tolerance
        self.results = results
        self._steps = _next_steps(config, results)
        self._pages = PagesSummary([result for result in results if result.page])

    def lines(self) -> list[str]:
        """Give the terminal's lines about the tests, and then those about the pages."""
        return [*self._comparison_lines(), *self._page_lines()]

    def step_lines(self) -> list[str]:
        return [line for step in self._steps for line in (step.advice, f"  {step.command}")]

    def report(self, notes: list[str]) -> Report:
        """Build the run's report, with the summary's `notes` on the models."""
        if len(self._pages.results) < len(self.results):  # the report is then about tests
            notes = [*notes, *self._pages.count_lines()]
        return build_report(self.results, self._settings.models, self._tolerance, notes, self._steps)

    def _comparison_lines(self) -> list[str]:
        lines = []
        others = [result for result in self.results if result.page is None]
        if any(result.changes is not None for result in others):
            changes = most_serious_first(change for result in others for change in result.changes or ())
            lines += ["", "against the cassettes:", *terminal.change_lines(changes)]
        models = self._settings.models
        further_models = models[1:]
        if not self._settings.swaps and any(result.model in further_models for result in others):
            changes = compare_models(others, models, self._tolerance)
            lines += ["", *terminal.matrix_lines(others, models)]
            lines += ["", f"against {models[0]}:", *terminal.change_lines(changes)]
        for comparison in side_by_side(self.results, models):
            lines += ["", *terminal.side_by_side_lines(comparison)]
        return lines

    def _page_lines(self) -> list[str]:
        """Say what changed for the pages of saved folders, and how many were read."""
        pages = self._pages
        lines = []
        if pages.changes is not None:
            lines = ["", "since the pages were saved:", *pages_terminal.change_lines(pages)]
        return [*lines, *pages.count_lines(), *pages.caveats()]


def _next_steps(config: pytest.Config, results: Sequence[Result]) -> list[NextStep]:
    """Give the steps to take for the tests that were compared across models.

    After an outage there are none, since the step to take is to resume.
    """
    moved = [(result.rerun, result) for result in results if result.rerun and _moves(result)]
    regressed = [(rerun, result) for rerun, result in moved if _has_change(result, "regression")]
    if regressed:
        return _verify_the_old_model(config, regressed)
    if any(result.outcome == "inconclusive" or _has_change(result, "inconclusive") for _, result in moved):
        return []
    return _record_on_the_new_model(config, moved)


def _stored_model(result: Result) -> str | None:
    """Give the model whose cassette the test was compared with, if it has no cassette for its own model."""
    own = result.rerun.model if result.rerun else None
    stored = [call.model for call in result.stored_calls if call.model and call.tool_enabled]
    if own is None or any(call.in_place_of for call in result.calls) or any(same_model(own, each) for each in stored):
        return None
    return next(iter(stored), None)


def _moves(result: Result) -> set[tuple[str, str]]:
    """Give each old model of the test, with the new one that was asked in its place."""
    stored_model = _stored_model(result)
    if stored_model and result.model:
        return {(stored_model, result.model)}
    tried = {(call.in_place_of, call.model) for call in result.calls if call.in_place_of and call.model}
    return {(old, new) for old, new in tried if not same_model(old, new)}


def _has_change(result: Result, kind: str) -> bool:
    return any(change.kind == kind for change in result.changes or ())


def _verify_the_old_model(config: pytest.Config, regressed: Sequence[tuple[Rerun, Result]]) -> list[NextStep]:
    by_model = defaultdict(list)
    for test, result in regressed:
        # --urlcontext-model can ask for the old model only where it decides the test's model.
        old_model = _stored_model(result) if test.follows_the_option or test.saved_in else None
        by_model[old_model].append(test.address)
    advice = "To tell a worse model from a broken page, ask the old model again:"
    return [
        NextStep(advice=advice, command=commands.rerun(config, addresses, "--urlcontext-verify", model=model))
        for model, addresses in by_model.items()
    ]


def _record_on_the_new_model(config: pytest.Config, moved: Sequence[tuple[Rerun, Result]]) -> list[NextStep]:
    """Give the commands that record on the new model. Some tests move by an option, and others need an edit first."""
    by_option = defaultdict(list)
    by_an_edit = defaultdict(list)
    saved_folders = set()
    for test, result in moved:
        for old, new in sorted(_moves(result)):
            if test.saved_in:
                saved_folders.add((test.saved_in, new))
            elif test.follows_the_option and test.model in (old, new):
                by_option[new].append(test.address)
            elif _stored_model(result):  # the pin is changed already
                by_option[""].append(test.address)
            else:
                by_an_edit[old, new].append(test.address)
    steps = [
        NextStep(
            advice=f"To save the pages on {new} too:", command=commands.check(config, Path(folder), f"--model={new}")
        )
        for folder, new in sorted(saved_folders)
    ]
    for new, addresses in by_option.items():
        command = commands.rerun(config, _selection(addresses), "--record-mode=once", model=new)
        advice = f"To record {counted(len(addresses), 'test')} on {new or 'the new model'}:"
        steps.append(NextStep(advice=advice, command=command))
    for (old, new), addresses in by_an_edit.items():
        command = commands.rerun(config, _selection(addresses), "--record-mode=rewrite")
        advice = f"To move {counted(len(addresses), 'test')} to {new}, put it where the app or a pin names {old}. Then:"
        steps.append(NextStep(advice=advice, command=command))
    return steps


def _selection(addresses: Sequence[str]) -> list[str]:
    """Give the arguments that select the tests: their functions if those are few, and otherwise their modules.

    A test's parameters are left out, since one of them may be the old model.
    """
    functions = list(dict.fromkeys(address.partition("[")[0] for address in addresses))
    if len(functions) <= _MOST_FUNCTIONS_NAMED:
        return functions
    return [function.partition("::")[0] for function in functions]
