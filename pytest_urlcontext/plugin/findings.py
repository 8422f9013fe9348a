"""What a run's results show: the changes, the tries, the models side by side and the saved pages."""

from __future__ import annotations

from collections.abc import Sequence

import pytest

from pytest_urlcontext.check import terminal as pages_terminal
from pytest_urlcontext.check.summary import PagesSummary
from pytest_urlcontext.evidence.result import NextStep, Result
from pytest_urlcontext.plugin import commands
from pytest_urlcontext.plugin.options import SETTINGS
from pytest_urlcontext.report import terminal
from pytest_urlcontext.report.compare import compare_models, most_serious_first
from pytest_urlcontext.report.document import Report, build_report
from pytest_urlcontext.report.side_by_side import side_by_side
from pytest_urlcontext.report.tries import blaming_no_page, poor_models, too_few_tries, tries_lines


class Findings:
    """The results of a run that compared, tried or reports on its tests. A plain replay has none."""

    def __init__(self, config: pytest.Config, results: Sequence[Result]) -> None:
        self._config = config
        self._settings = config.stash[SETTINGS]
        self._tolerance = self._settings.token_tolerance
        self.results = blaming_no_page(results)
        self._pages = PagesSummary([result for result in self.results if result.page])
        poor = poor_models(results)
        self.fails_the_run = bool(poor)
        tried = dict.fromkeys(call.model for result in results for call in result.calls if call.in_place_of)
        doubts = (too_few_tries(results, model, self._settings.times) for model in tried if model and model not in poor)
        self.notes = [*poor.values(), *filter(None, doubts)]

    def lines(self) -> list[str]:
        """Give the terminal's lines about the tests, and then those about the pages."""
        return [*self._comparison_lines(), *self._page_lines(), *tries_lines(self.results)]

    def report(self, notes: list[str], steps: Sequence[NextStep]) -> Report:
        """Build the run's report, with the summary's `notes` on the models."""
        if len(self._pages.results) < len(self.results):  # the report is then about tests
            notes = [*notes, *self._pages.count_lines()]
        return build_report(self.results, self._settings.models, self._tolerance, notes, steps)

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
        caveats = pages.caveats(lambda folder: commands.shown(self._config, self._config.rootpath / folder))
        return [*lines, *pages.count_lines(), *caveats]
