"""The hooks. They only decide whether a test is ours, and hand it on to a module that is loaded then."""

from __future__ import annotations

from collections.abc import Generator, Sequence
from typing import TYPE_CHECKING, Any

import pytest

from pytest_urlcontext.plugin.fixtures import WATCH
from pytest_urlcontext.plugin.marker_names import MARKERS
from pytest_urlcontext.plugin.options import Settings

if TYPE_CHECKING:
    from pytest_urlcontext.plugin.one_test.summary import TestSummary
    from pytest_urlcontext.plugin.whole_run.inventory import Inventory

_WATCH_FIXTURE = "_urlcontext_watch"
_OUR_FIXTURES = frozenset({_WATCH_FIXTURE, "url_context_model"})


def _is_marked(item: pytest.Item) -> bool:
    return any(mark.name in MARKERS for mark in item.iter_markers())


def _is_ours(item: pytest.Item) -> bool:
    return not _OUR_FIXTURES.isdisjoint(getattr(item, "fixturenames", ())) or _is_marked(item)


class Hooks:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._starting: pytest.Item | None = None
        self._collected: dict[pytest.Collector, Sequence[object]] = {}
        self._inventory: Inventory = {}
        self._briefs: dict[str, TestSummary] = {}
        self._any_ours = False
        self._summary: list[str] = []

    @pytest.hookimpl(wrapper=True)
    def pytest_generate_tests(self, metafunc: pytest.Metafunc) -> Generator[None, None, None]:
        yield  # our parameter comes last, where it can be taken off the name again
        if len(self._settings.models) > 1 and "_urlcontext_settings" in metafunc.fixturenames:
            from pytest_urlcontext.plugin.collection.items import parametrize_models

            parametrize_models(metafunc)

    @pytest.hookimpl(wrapper=True)
    def pytest_make_collect_report(
        self, collector: pytest.Collector
    ) -> Generator[None, pytest.CollectReport, pytest.CollectReport]:
        report = yield
        if ours := [each for each in report.result if isinstance(each, pytest.Item) and _is_ours(each)]:
            from pytest_urlcontext.plugin.collection.items import check_items, note_cassettes

            self._any_ours = True
            check_items(report, ours)
            note_cassettes(ours)
        if report.passed:
            self._collected[collector] = list(report.result)
        return report

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_setup(self, item: pytest.Item) -> Generator[None, None, None]:
        if isinstance(item, pytest.Function) and _is_ours(item):
            # pytest-recording's fixture is the first of function scope. Those of wider scope stay ahead of ours.
            names = [name for name in item.fixturenames if name != _WATCH_FIXTURE]
            names.insert(names.index("block_network") if "block_network" in names else 0, _WATCH_FIXTURE)
            item.fixturenames = names
            self._starting = item
        try:
            yield
        finally:
            self._starting = None

    @pytest.hookimpl(wrapper=True)
    def pytest_fixture_setup(self, fixturedef: Any) -> Generator[None, object, object]:
        # Once the test is watched, whatever it sets up is covered by that.
        if self._starting is None or fixturedef.scope == "function" or WATCH in self._starting.stash:
            return (yield)
        from pytest_urlcontext.plugin.one_test.shared_fixtures import setting_up

        with setting_up(self._starting, fixturedef.argname, fixturedef.scope):
            return (yield)

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_call(self, item: pytest.Item) -> Generator[None, None, None]:
        raised = None
        try:
            yield
        except (KeyboardInterrupt, pytest.exit.Exception):
            raise
        except BaseException as error:
            if WATCH not in item.stash:
                raise
            raised = error
        if WATCH in item.stash:
            from pytest_urlcontext.plugin.one_test.judging import judge

            if ending := judge(item.stash[WATCH], raised):
                raise ending
        elif _is_marked(item):
            pytest.fail("A urlcontext marker was added too late, or to no test function: nothing was seen.", False)

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_runtest_makereport(
        self, item: pytest.Item, call: pytest.CallInfo[None]
    ) -> Generator[None, pytest.TestReport, pytest.TestReport]:
        report = yield
        if WATCH in item.stash:
            from pytest_urlcontext.plugin.one_test.outcome import amend

            amend(item.stash[WATCH], report, call)
            if report.when == "teardown":
                del item.stash[WATCH]
        elif report.failed and _is_ours(item):  # a fixture of wider scope failed before the watch began
            from pytest_urlcontext.plugin.one_test.outcome import scrub_report

            scrub_report(report, None)
        return report

    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        if brief := getattr(report, "urlcontext", None):
            self._briefs[report.nodeid] = brief

    @pytest.hookimpl(optionalhook=True)
    def pytest_testnodedown(self, node: Any) -> None:
        self._inventory |= getattr(node, "workeroutput", {}).get("urlcontext", {})

    def pytest_sessionfinish(self, session: pytest.Session) -> None:
        if not (self._any_ours or self._briefs or self._settings.prune or self._settings.reports):
            return
        from pytest_urlcontext.plugin.whole_run.inventory import take_inventory

        self._inventory |= take_inventory(self._collected)
        if hasattr(session.config, "workeroutput"):
            session.config.workeroutput["urlcontext"] = self._inventory
        elif not session.config.getoption("collectonly"):
            from pytest_urlcontext.plugin.whole_run.summary import Summary

            summary = Summary(session, self._briefs)
            self._summary = summary.finish(self._inventory)
            if summary.failed and session.exitstatus == pytest.ExitCode.OK:
                session.exitstatus = pytest.ExitCode.TESTS_FAILED

    def pytest_terminal_summary(self, terminalreporter: Any) -> None:
        if self._summary:
            terminalreporter.section("urlcontext")
            for line in self._summary:
                terminalreporter.line(line, red=line.startswith("regression"))
