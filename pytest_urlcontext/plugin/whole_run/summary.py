"""The end of a run that used the plugin: reports, unused cassettes and the closing summary."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import pytest

from pytest_urlcontext.markers.expectation import counted
from pytest_urlcontext.plugin import commands
from pytest_urlcontext.plugin.collection import paths
from pytest_urlcontext.plugin.collection.inventory import Inventory
from pytest_urlcontext.plugin.one_test.summary import TestSummary
from pytest_urlcontext.plugin.options import SETTINGS
from pytest_urlcontext.plugin.whole_run.reach import notes_on_reach
from pytest_urlcontext.plugin.whole_run.unused import find_unused, first_without_a_cassette
from pytest_urlcontext.report.figures import total_lines
from pytest_urlcontext.report.text import listed, visible
from pytest_urlcontext.scrubbing.secrets import without_secrets

if TYPE_CHECKING:
    from pytest_urlcontext.plugin.whole_run.findings import Findings
    from pytest_urlcontext.report.document import Report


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
        findings = self._findings()
        reach = notes_on_reach(self._settings, tests, findings.results if findings else ())
        self.failed = any(note.fails for note in reach)
        notes_on_models = sorted({line for test in tests for line in test["served_by_others"]})
        notes_on_models += [note.text for note in reach]
        lines = self._total_lines()
        if findings:
            lines += findings.lines()
        lines += [*notes_on_models, *self._caveat_lines(), *self._list_or_prune_unused(inventory)]
        if findings and self._settings.reports:
            lines += self._write_reports(findings.report(notes_on_models))
        lines += self._resume_lines()
        if findings:
            lines += findings.step_lines()
        return list(map(visible, lines))

    def _findings(self) -> Findings | None:
        """Give what the results show, if there are any or a report is to be written."""
        tests = self._tests.values()
        if not self._settings.reports and not any(test["result"] for test in tests):
            return None
        from pytest_urlcontext.plugin.whole_run.findings import Findings

        return Findings(self._config, tests)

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
        return total_lines(counts, len(reconstructed))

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
            lines += listed(f"not replaced, because {reason}:", names)
        depths = dict.fromkeys(line for test in tests for line in test["depths"])
        lines += listed("read depth, as a lower bound:", list(depths))
        untried = sorted({url for test in tests for url in test["untried_urls"]})
        lines += listed(f"{counted(len(untried), 'URL')} mentioned in a request, and never tried:", untried)
        first, *others = self._settings.models
        heading = (
            f"ran only with {first}, and not {', '.join(others)}, since url_context_model is not among their arguments:"
        )
        return lines + listed(heading, list(map(without_secrets, self._one_model_only)))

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
