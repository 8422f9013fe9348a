"""The end of a run that used the plugin: reports, unused cassettes and the closing summary."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Mapping
from pathlib import Path

import pytest

from pytest_urlcontext.compare.runs import compare_models, most_serious_first
from pytest_urlcontext.evidence.result import Result
from pytest_urlcontext.expectations.expectation import counted
from pytest_urlcontext.plugin import commands
from pytest_urlcontext.plugin.collection import paths
from pytest_urlcontext.plugin.collection.inventory import Inventory
from pytest_urlcontext.plugin.one_test.summary import TestSummary
from pytest_urlcontext.plugin.options import SETTINGS
from pytest_urlcontext.plugin.whole_run.next_steps import next_steps
from pytest_urlcontext.plugin.whole_run.reach import notes_on_reach
from pytest_urlcontext.plugin.whole_run.unused import find_unused, first_without_a_cassette
from pytest_urlcontext.report import terminal
from pytest_urlcontext.report.document import NextStep, build_report
from pytest_urlcontext.report.pages import terminal as pages_terminal
from pytest_urlcontext.report.pages.summary import PagesSummary
from pytest_urlcontext.report.side_by_side import side_by_side
from pytest_urlcontext.report.text import visible
from pytest_urlcontext.scrubbing.variables import without_secrets


class Summary:
    """The last work of a run, and the lines that report it in the terminal.

    `tests` holds the summary of each test of ours, by node id. `one_model_only` are the node ids of the tests that ran
    with only the first of several models.
    """

    def __init__(self, session: pytest.Session, tests: Mapping[str, TestSummary], one_model_only: list[str]) -> None:
        self._config = session.config
        self._settings = session.config.stash[SETTINGS]
        self._stopped_early = bool(session.shouldfail or session.shouldstop)
        self._tests = dict(sorted(tests.items()))  # so that the order in which workers finish does not show
        self._one_model_only = one_model_only
        self.failed = False
        """Whether `finish` has met something that fails the run, even if every test passed."""

    def finish(self, inventory: Inventory) -> list[str]:
        """Write the reports, prune if asked, and give the lines to show."""
        tests = self._tests.values()
        tests_and_results = [(test, Result.model_validate_json(test["result"])) for test in tests if test["result"]]
        results = [result for _, result in tests_and_results]
        reach = notes_on_reach(self._settings, tests, results)
        self.failed = any(note.fails for note in reach)
        notes_on_models = sorted({line for test in tests for line in test["served_by_others"]})
        notes_on_models += [note.text for note in reach]
        steps = next_steps(self._config, tests_and_results)
        pages = PagesSummary([result for result in results if result.page])
        lines = [*self._total_lines(), *self._comparison_lines(results), *_page_lines(pages)]
        lines += [*notes_on_models, *self._caveat_lines()]
        if len(pages.results) < len(results):  # the report is then about tests
            notes_on_models += pages.count_lines()
        lines += self._list_or_prune_unused(inventory)
        lines += self._write_reports(results, notes_on_models, steps)
        lines += self._resume_lines()
        for step in steps:
            lines += [step.advice, f"  {step.command}"]
        return list(map(visible, lines))

    def _total_lines(self) -> list[str]:
        if not self._tests:
            return []
        # A shared fixture's tally comes with each test that uses the fixture, and must count only once.
        tallies = {}
        for nodeid, test in self._tests.items():
            for fixture, tally in test["tallies"].items():
                tallies[fixture or nodeid] = tally
        counts: Counter[str] = Counter()
        for tally in tallies.values():
            counts.update(tally)
        reconstructed = {name for test in self._tests.values() for name in test["reconstructed"]}
        return terminal.total_lines(counts, len(reconstructed))

    def _comparison_lines(self, results: list[Result]) -> list[str]:
        lines = []
        others = [result for result in results if result.page is None]
        if any(result.changes is not None for result in others):
            changes = most_serious_first(change for result in others for change in result.changes or ())
            lines += ["", "against the cassettes:", *terminal.change_lines(changes)]
        models = self._settings.models
        further_models = models[1:]
        if not self._settings.swaps and any(result.model in further_models for result in others):
            changes = compare_models(others, models, self._settings.token_tolerance)
            lines += ["", *terminal.matrix_lines(others, models)]
            lines += ["", f"against {models[0]}:", *terminal.change_lines(changes)]
        for comparison in side_by_side(results, models):
            lines += ["", *terminal.side_by_side_lines(comparison)]
        return lines

    def _caveat_lines(self) -> list[str]:
        """Tell of cassettes that drifted or were not replaced, URLs never tried, and tests that missed a model."""
        tests = self._tests.values()
        lines = []
        drifted = {name for test in tests for name in test["drifted"]}
        if drifted:
            lines.append(
                f"{counted(len(drifted), 'cassette')} drifted: matched by the suite's rules, though the requests "
                "have changed since; --urlcontext-strict shows how"
            )
        not_replaced = {name: reason for test in tests for name, reason in test["not_replaced"].items()}
        for reason in sorted(set(not_replaced.values())):
            names = sorted(name for name in not_replaced if not_replaced[name] == reason)
            lines += terminal.listed(f"not replaced, because {reason}:", names)
        depths = dict.fromkeys(line for test in tests for line in test["depths"])
        lines += terminal.listed("read depth, as a lower bound:", list(depths))
        untried = sorted({url for test in tests for url in test["untried_urls"]})
        lines += terminal.listed(f"{counted(len(untried), 'URL')} mentioned in a request, and never tried:", untried)
        first, *others = self._settings.models
        heading = (
            f"ran only with {first}, and not {', '.join(others)}, since url_context_model is not among their arguments:"
        )
        return lines + terminal.listed(heading, list(map(without_secrets, self._one_model_only)))

    def _list_or_prune_unused(self, inventory: Inventory) -> list[str]:
        """Name the cassettes that no test uses. Under --urlcontext-prune, delete them if that is safe."""
        if self._settings.verify or any(self._config.getoption(flag, False) for flag in ("disable_recording", "lf")):
            return []
        unused = find_unused(self._config, inventory, self._tests)
        names = [paths.shown(self._config, path) for path in unused]
        how_many = counted(len(names), "unused cassette")
        lacking = first_without_a_cassette(self._config, inventory, self._tests) if unused else None
        if lacking:
            heading = f"{how_many} kept from pruning, since {lacking} has none, and may have been renamed:"
            lines = terminal.listed(heading, names)
            if self._settings.prune:
                lines.insert(0, "deleted 0 unused cassettes")
            return lines
        if not self._settings.prune:
            return terminal.listed(f"{how_many}; --urlcontext-prune deletes:", names)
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

    def _write_reports(self, results: list[Result], notes: list[str], steps: list[NextStep]) -> list[str]:
        """Write each report that was asked for, and give a line for each. One that cannot be written fails the run."""
        if not self._settings.reports:
            return []
        from pytest_urlcontext.report.files import write_report

        report = build_report(results, self._settings.models, self._settings.token_tolerance, notes, steps)
        lines = []
        for path in self._settings.reports:
            try:
                write_report(report, path)
                lines.append(f"report: {paths.shown(self._config, path)}")
            except OSError as error:
                self.failed = True
                lines.append(f"the report {paths.shown(self._config, path)} was not written: {error.strerror}")
        return lines

    def _resume_lines(self) -> list[str]:
        """Give the commands that run the inconclusive tests again, with one command for each mode."""
        by_mode = defaultdict(list)
        for test in self._tests.values():
            if test["can_resume"]:
                by_mode[test["mode"]].append(test["address"])
        lines = []
        for mode, addresses in by_mode.items():
            lines.append(f"{counted(len(addresses), 'test')} inconclusive. Resume with:")
            lines.append(f"  {commands.resume(self._config, addresses, mode)}")
            if self._stopped_early and mode not in ("once", "new_episodes"):
                lines.append("The run stopped early, and that command leaves out the tests that it never reached.")
        return lines


def _page_lines(pages: PagesSummary) -> list[str]:
    """Say what changed for the pages of saved folders, and how many were read."""
    lines = [] if pages.changes is None else ["", "since the pages were saved:", *pages_terminal.change_lines(pages)]
    return [*lines, *pages.count_lines(), *pages.caveats()]
