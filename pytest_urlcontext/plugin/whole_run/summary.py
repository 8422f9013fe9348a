"""The end of a run that used the plugin: reports, unused cassettes and the closing summary."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Mapping
from pathlib import Path

import pytest

from pytest_urlcontext.compare.runs import compare_models, in_order
from pytest_urlcontext.evidence.result import Result
from pytest_urlcontext.expectations.expectation import counted
from pytest_urlcontext.plugin import commands
from pytest_urlcontext.plugin.collection import paths
from pytest_urlcontext.plugin.one_test.summary import TestSummary
from pytest_urlcontext.plugin.options import SETTINGS
from pytest_urlcontext.plugin.whole_run.inventory import Inventory, find_unused
from pytest_urlcontext.report import terminal
from pytest_urlcontext.report.text import visible

_MOST_LISTED = 20


class Summary:
    """`briefs` holds each watched test's, by node id."""

    def __init__(self, session: pytest.Session, briefs: Mapping[str, TestSummary]) -> None:
        self._config = session.config
        self._settings = session.config.stash[SETTINGS]
        self._stopped_early = bool(session.shouldfail or session.shouldstop)
        self._briefs = dict(sorted(briefs.items()))  # so that the order in which workers finish does not show
        self.failed = False

    def finish(self, inventory: Inventory) -> list[str]:
        """Write the reports, prune if asked, and return the lines to show."""
        briefs = self._briefs.values()
        results = [Result.model_validate_json(each["result"]) for each in briefs if each["result"]]
        counts: Counter[str] = Counter()
        for each in briefs:
            counts.update(each["tally"])
        reconstructed = {each["path"] for each in briefs if each["reconstructed"]}
        lines = terminal.total_lines(counts, len(reconstructed)) if briefs else []
        if any(result.changes is not None for result in results):
            changes = in_order(change for result in results for change in result.changes or ())
            lines += ["", "against the cassettes:", *terminal.change_lines(changes)]
        if self._settings.verify and results and not any(result.cassette for result in results):
            lines.append("NOTHING WAS COMPARED: no test has a cassette. Check the model and the cassette folder.")
        models = self._settings.models
        if any(result.model in models[1:] for result in results):
            changes = compare_models(results, models, self._settings.token_tolerance)
            lines += ["", *terminal.matrix_lines(results, models)]
            lines += ["", f"against {models[0]}:", *terminal.change_lines(changes)]
        kept = [paths.shown(self._config, Path(each["path"])) for each in briefs if each["kept_old"]]
        lines += _listed("not replaced, because the test's body did not run to its end:", sorted(kept))
        return list(map(visible, lines + self._unused(inventory) + self._reports(results) + self._resume()))

    def _unused(self, inventory: Inventory) -> list[str]:
        if self._settings.verify or any(self._config.getoption(flag, False) for flag in ("disable_recording", "lf")):
            return []
        unused = find_unused(self._config, inventory, self._briefs)
        names = [paths.shown(self._config, path) for path in unused]
        if not self._settings.prune:
            return _listed(f"{counted(len(names), 'unused cassette')}; --urlcontext-prune deletes:", names)
        lines = [f"deleted {counted(len(names), 'unused cassette')}"]
        for path, name in zip(unused, names, strict=True):
            try:
                path.unlink()
                lines.append(f"  {name}")
            except OSError as error:
                self.failed = True
                lines.append(f"  but not {name}: {error.strerror}")
        return lines

    def _reports(self, results: list[Result]) -> list[str]:
        if not self._settings.reports:
            return []
        from pytest_urlcontext.report.document import build_report
        from pytest_urlcontext.report.files import write_report

        report = build_report(results, self._settings.models, self._settings.token_tolerance)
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
        for each in self._briefs.values():
            if each["outcome"] == "inconclusive":
                by_mode[each["mode"]].append(each["address"])
        lines = []
        for mode, addresses in by_mode.items():
            lines.append(f"{counted(len(addresses), 'test')} inconclusive. Resume with:")
            lines.append(f"  {commands.resume(self._config, addresses, mode)}")
            if self._stopped_early and mode not in ("once", "new_episodes"):
                lines.append("The run stopped early, and that command leaves out the tests that it never reached.")
        return lines


def _listed(heading: str, names: list[str]) -> list[str]:
    more = [f"  ... and {len(names) - _MOST_LISTED:,} more"] if names[_MOST_LISTED:] else []
    return [heading, *(f"  {name}" for name in names[:_MOST_LISTED]), *more] if names else []
