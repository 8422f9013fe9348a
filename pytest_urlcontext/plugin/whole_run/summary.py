"""The end of a run that used the plugin: reports, unused cassettes and the closing summary."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Mapping

import pytest

from pytest_urlcontext.compare.runs import compare_models, in_order
from pytest_urlcontext.evidence.redaction import redact_urls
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
from pytest_urlcontext.report.side_by_side import side_by_side
from pytest_urlcontext.report.text import visible


class Summary:
    """`tests` holds each watched test's, by node id. `one_model_only` are those that further models did not reach."""

    def __init__(self, session: pytest.Session, tests: Mapping[str, TestSummary], one_model_only: list[str]) -> None:
        self._config = session.config
        self._settings = session.config.stash[SETTINGS]
        self._stopped_early = bool(session.shouldfail or session.shouldstop)
        self._tests = dict(sorted(tests.items()))  # so that the order in which workers finish does not show
        self._one_model_only = one_model_only
        self.failed = False

    def finish(self, inventory: Inventory) -> list[str]:
        """Write the reports, prune if asked, and return the lines to show."""
        runs = [(each, Result.model_validate_json(each["result"])) for each in self._tests.values() if each["result"]]
        results = [result for _, result in runs]
        reach = notes_on_reach(self._settings, self._tests.values(), results)
        self.failed = any(note.fails for note in reach)
        notes = sorted({line for each in self._tests.values() for line in each["served_by_others"]})
        notes += [note.text for note in reach]
        steps = next_steps(self._config, runs)
        lines = [*self._totals(), *self._comparisons(results), *notes, *self._notes(), *self._unused(inventory)]
        lines += [*self._reports(results, notes, steps), *self._resume()]
        for step in steps:
            lines += [step.advice, f"  {step.command}"]
        return list(map(visible, lines))

    def _totals(self) -> list[str]:
        tallies = {
            fixture or nodeid: tally
            for nodeid, each in self._tests.items()
            for fixture, tally in each["tallies"].items()
        }
        counts: Counter[str] = Counter()
        for tally in tallies.values():
            counts.update(tally)
        reconstructed = {name for each in self._tests.values() for name in each["reconstructed"]}
        return terminal.total_lines(counts, len(reconstructed)) if self._tests else []

    def _comparisons(self, results: list[Result]) -> list[str]:
        lines = []
        if any(result.changes is not None for result in results):
            changes = in_order(change for result in results for change in result.changes or ())
            lines += ["", "against the cassettes:", *terminal.change_lines(changes)]
        models = self._settings.models
        if not self._settings.swaps and any(result.model in models[1:] for result in results):
            changes = compare_models(results, models, self._settings.token_tolerance)
            lines += ["", *terminal.matrix_lines(results, models)]
            lines += ["", f"against {models[0]}:", *terminal.change_lines(changes)]
        for comparison in side_by_side(results, models):
            lines += ["", *terminal.side_by_side_lines(comparison)]
        return lines

    def _notes(self) -> list[str]:
        tests, lines = self._tests.values(), []
        if drifted := {name for each in tests for name in each["drifted"]}:
            lines.append(
                f"{counted(len(drifted), 'cassette')} drifted: matched by the suite's rules, though the requests "
                "have changed since; --urlcontext-strict shows how"
            )
        not_replaced = {name: reason for each in tests for name, reason in each["not_replaced"].items()}
        for reason in sorted(set(not_replaced.values())):
            lines += terminal.listed(
                f"not replaced, because {reason}:", sorted(n for n in not_replaced if not_replaced[n] == reason)
            )
        untried = sorted({url for each in tests for url in each["untried_urls"]})
        lines += terminal.listed(f"{counted(len(untried), 'URL')} mentioned in a request, and never tried:", untried)
        first, *others = self._settings.models
        heading = (
            f"ran only with {first}, and not {', '.join(others)}, since url_context_model is not among their arguments:"
        )
        return lines + terminal.listed(heading, list(map(redact_urls, self._one_model_only)))

    def _unused(self, inventory: Inventory) -> list[str]:
        if self._settings.verify or any(self._config.getoption(flag, False) for flag in ("disable_recording", "lf")):
            return []
        unused = find_unused(self._config, inventory, self._tests)
        names = [paths.shown(self._config, path) for path in unused]
        if unused and (lacking := first_without_a_cassette(self._config, inventory, self._tests)):
            kept = f"{counted(len(names), 'unused cassette')} kept from pruning, since {lacking} has none, and may have been renamed:"
            return ["deleted 0 unused cassettes"] * self._settings.prune + terminal.listed(kept, names)
        if not self._settings.prune:
            return terminal.listed(f"{counted(len(names), 'unused cassette')}; --urlcontext-prune deletes:", names)
        lines = [f"deleted {counted(len(names), 'unused cassette')}"]
        for path, name in zip(unused, names, strict=True):
            try:
                path.unlink()
                lines.append(f"  {name}")
            except OSError as error:
                self.failed = True
                lines.append(f"  but not {name}: {error.strerror}")
        return lines

    def _reports(self, results: list[Result], notes: list[str], steps: list[NextStep]) -> list[str]:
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

    def _resume(self) -> list[str]:
        by_mode = defaultdict(list)
        for each in self._tests.values():
            if each["can_resume"]:
                by_mode[each["mode"]].append(each["address"])
        lines = []
        for mode, addresses in by_mode.items():
            lines.append(f"{counted(len(addresses), 'test')} inconclusive. Resume with:")
            lines.append(f"  {commands.resume(self._config, addresses, mode)}")
            if self._stopped_early and mode not in ("once", "new_episodes"):
                lines.append("The run stopped early, and that command leaves out the tests that it never reached.")
        return lines
