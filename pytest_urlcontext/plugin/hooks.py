"""The hooks. They only decide whether a test is ours, and hand it on to a module that is loaded then."""

from __future__ import annotations

from collections.abc import Generator
from typing import TYPE_CHECKING, Any

import pytest

from pytest_urlcontext.plugin.collection.fixture_graph import first_of_function_scope, widen_ours
from pytest_urlcontext.plugin.fixtures import ONE_MODEL_ONLY, WATCH
from pytest_urlcontext.plugin.options import Settings
from pytest_urlcontext.plugin.our_tests import COLLECTED, TAKING_OVER, WATCH_FIXTURE, is_marked, is_ours

if TYPE_CHECKING:
    from pytest_urlcontext.plugin.collection.inventory import Inventory
    from pytest_urlcontext.plugin.one_test.sharing import Sharing
    from pytest_urlcontext.plugin.one_test.summary import TestSummary


class Hooks:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._running: pytest.Item | None = None
        self._shared: Sharing | None = None
        """None until a test of ours is collected."""
        self._inventory: Inventory = {}
        self._tests: dict[str, TestSummary] = {}
        self._one_model_only: set[str] = set()
        self._summary: list[str] = []

    # Collection

    @pytest.hookimpl(wrapper=True)
    def pytest_generate_tests(self, metafunc: pytest.Metafunc) -> Generator[None, None, None]:
        widened = "url_context_model" in metafunc.fixturenames and widen_ours(metafunc)
        yield  # our parameter comes last, where it can be taken off the name again
        if (widened or self._settings.models[1:]) and "_urlcontext_settings" in metafunc.fixturenames:
            from pytest_urlcontext.plugin.collection.matrix import parametrize_models

            parametrize_models(metafunc, widened)

    @pytest.hookimpl(wrapper=True)
    def pytest_make_collect_report(
        self, collector: pytest.Collector
    ) -> Generator[None, pytest.CollectReport, pytest.CollectReport]:
        report = yield
        if ours := [each for each in report.result if isinstance(each, pytest.Item) and is_ours(each)]:
            from pytest_urlcontext.plugin.collection.items import check_items, note_cassettes

            check_items(report, ours)
            note_cassettes(ours)
            self._note_shared_fixtures(ours if report.passed else [])
        if report.passed:
            collector.config.stash[COLLECTED][collector] = list(report.result)
        return report

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_collection_modifyitems(self, items: list[pytest.Item]) -> Generator[None, None, None]:
        """A conftest.py may add our markers here."""
        were_not_ours = [item for item in items if not is_ours(item)]
        yield
        if ours := list(filter(is_ours, were_not_ours)):
            self._note_shared_fixtures(ours)

    def _note_shared_fixtures(self, ours: list[pytest.Item]) -> None:
        from pytest_urlcontext.plugin.one_test.sharing import Sharing

        if ours:
            self._shared = Sharing.of(ours[0].config)
            self._shared.note_users(ours)

    # One test

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_setup(self, item: pytest.Item) -> Generator[None, None, None]:
        self._running = item
        if not (isinstance(item, pytest.Function) and is_ours(item)):
            return (yield)
        names = [name for name in item.fixturenames if name != WATCH_FIXTURE]
        names.insert(first_of_function_scope(item, names), WATCH_FIXTURE)
        item.fixturenames = names
        try:
            return (yield)
        except (Exception, pytest.fail.Exception):
            if WATCH in item.stash:
                raise
            from pytest_urlcontext.plugin.one_test.watched import WatchedTest

            test = WatchedTest(item)
            if not (lines := test.missing_evidence()):
                raise
        item.stash[WATCH] = test  # a shared fixture has no evidence, and so neither has this test
        raise test.failure(*lines)

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_fixture_setup(self, fixturedef: Any, request: pytest.FixtureRequest) -> Generator[None, object, object]:
        item = self._running
        if fixturedef.scope == "function" or self._shared is None or item is None:
            return (yield)
        test = item.stash.get(WATCH, None)
        with self._shared.setting_up(fixturedef, request, item, test) as fixture:
            value = yield
        if fixture and test:
            test.include([fixture])
        return value

    @pytest.hookimpl(wrapper=True, optionalhook=True)
    def pytest_recording_configure(self, config: pytest.Config, vcr: object) -> Generator[None, object, object]:
        results = yield
        if take_over := config.stash.get(TAKING_OVER, None):
            take_over(vcr)
        return results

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
            if ending := item.stash[WATCH].judge(raised):
                raise ending
        elif is_marked(item):
            pytest.fail("A urlcontext marker was added too late, or to no test function: nothing was seen.", False)

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_runtest_makereport(
        self, item: pytest.Item, call: pytest.CallInfo[None]
    ) -> Generator[None, pytest.TestReport, pytest.TestReport]:
        report = yield
        if ONE_MODEL_ONLY in item.stash:
            report.urlcontext_one_model_only = True  # type: ignore[attr-defined]
        if WATCH in item.stash:
            from pytest_urlcontext.plugin.one_test.outcome import amend

            amend(item.stash[WATCH], report, call)
            if report.when == "teardown":
                del item.stash[WATCH]
        elif report.failed and self._shared:
            from pytest_urlcontext.plugin.one_test.outcome import scrub_report

            used = [fixture for fixture in self._shared.used_by(item) if fixture.is_used]
            if used or is_ours(item):
                scrub_report(report, used)
        return report

    # The whole run

    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        if summary := getattr(report, "urlcontext", None):
            self._tests[report.nodeid] = summary
        if getattr(report, "urlcontext_one_model_only", False):
            self._one_model_only.add(report.nodeid)

    @pytest.hookimpl(optionalhook=True)
    def pytest_testnodedown(self, node: Any) -> None:
        self._inventory |= getattr(node, "workeroutput", {}).get("urlcontext", {})

    def pytest_sessionfinish(self, session: pytest.Session) -> None:
        settings = self._settings
        must_answer = (
            settings.prune or settings.reports or settings.swaps or (settings.verify and settings.models_were_given)
        )
        if not (self._shared or self._tests or self._one_model_only or must_answer):
            return
        from pytest_urlcontext.plugin.collection.inventory import take_inventory

        self._inventory |= take_inventory(session.config)
        if hasattr(session.config, "workeroutput"):
            session.config.workeroutput["urlcontext"] = self._inventory
        elif not session.config.getoption("collectonly"):
            from pytest_urlcontext.plugin.one_test.shared_fixture import forget_what_workers_shared
            from pytest_urlcontext.plugin.whole_run.summary import Summary

            forget_what_workers_shared(session.config)
            summary = Summary(session, self._tests, sorted(self._one_model_only))
            self._summary = summary.finish(self._inventory)
            if summary.failed and session.exitstatus == pytest.ExitCode.OK:
                session.exitstatus = pytest.ExitCode.TESTS_FAILED

    def pytest_terminal_summary(self, terminalreporter: Any) -> None:
        if self._summary:
            terminalreporter.section("urlcontext")
            for line in self._summary:
                terminalreporter.line(line, red=line.startswith(("regression", "NOTHING WAS")))
