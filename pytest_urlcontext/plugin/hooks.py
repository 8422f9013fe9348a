"""The hooks. They only decide whether a test is ours, and hand it on to a module that is loaded then."""

from __future__ import annotations

from collections.abc import Generator
from typing import TYPE_CHECKING, Any

import pytest

from pytest_urlcontext.plugin.collection.fixture_graph import first_of_function_scope, widen_ours
from pytest_urlcontext.plugin.fixtures import ONE_MODEL_ONLY, WATCH
from pytest_urlcontext.plugin.options import Settings
from pytest_urlcontext.plugin.our_tests import COLLECTED, TAKING_OVER, WATCH_FIXTURE, is_marked, is_ours
from pytest_urlcontext.real_disk import real_disk

if TYPE_CHECKING:
    from pytest_urlcontext.plugin.collection.inventory import Inventory
    from pytest_urlcontext.plugin.one_test.sharing import Sharing
    from pytest_urlcontext.plugin.one_test.summary import TestSummary


class Hooks:
    """Our hooks, and what they gather in the course of one run."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._running: pytest.Item | None = None
        """The test whose set-up began last."""
        self._came_to_its_fixtures: pytest.Item | None = None
        """The last test that no marker skipped."""
        self._sharing: Sharing | None = None
        """None until a test of ours is collected."""
        self._inventory: Inventory = {}
        self._tests: dict[str, TestSummary] = {}
        """The summary of each finished test of ours, by node id."""
        self._one_model_only: set[str] = set()
        """The node ids of the tests that ran with only the first of several models."""
        self._summary_lines: list[str] = []

    # Collection

    @pytest.hookimpl(wrapper=True)
    def pytest_generate_tests(self, metafunc: pytest.Metafunc) -> Generator[None, None, None]:
        """Run a test that takes `url_context_model` once for each model, and a saved folder's for each page too."""
        widened = False
        if "url_context_model" in metafunc.fixturenames:
            widened = widen_ours(metafunc)
        yield  # our parameter comes last, where it can be taken off the name again
        has_several_models = len(self._settings.models) > 1
        saved_pages = metafunc.definition.get_closest_marker("saved_pages")
        if saved_pages:
            from pytest_urlcontext.plugin.collection.matrix import run_with
            from pytest_urlcontext.plugin.collection.saved_pages import parametrize_pages

            run_with(metafunc, parametrize_pages(metafunc, saved_pages))
        elif (widened or has_several_models) and "_urlcontext_settings" in metafunc.fixturenames:
            from pytest_urlcontext.plugin.collection.matrix import parametrize_models

            parametrize_models(metafunc, widened)

    @pytest.hookimpl(wrapper=True)
    def pytest_make_collect_report(
        self, collector: pytest.Collector
    ) -> Generator[None, pytest.CollectReport, pytest.CollectReport]:
        """Check our tests as they are collected, and note all that each collector found."""
        report = yield
        ours = [each for each in report.result if isinstance(each, pytest.Item) and is_ours(each)]
        if ours:
            from pytest_urlcontext.plugin.collection.items import check_items, note_twins

            check_items(report, ours)
            note_twins(ours)
            self._take_on(ours if report.passed else [])
        if report.passed:
            collector.config.stash[COLLECTED][collector] = list(report.result)
        return report

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_collection_modifyitems(self, items: list[pytest.Item]) -> Generator[None, None, None]:
        """Note the tests that become ours during this hook, in which a conftest.py may add our markers."""
        were_not_ours = [item for item in items if not is_ours(item)]
        yield
        became_ours = [item for item in were_not_ours if is_ours(item)]
        if became_ours:
            self._take_on(became_ours)

    def _take_on(self, ours: list[pytest.Item]) -> None:
        from pytest_urlcontext.plugin.collection.runners import take_from_cooperative_runner
        from pytest_urlcontext.plugin.one_test.sharing import Sharing

        if ours:
            take_from_cooperative_runner(ours)
            self._sharing = Sharing.of(ours[0].config)
            self._sharing.note_users(ours)

    # One test

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_setup(self, item: pytest.Item) -> Generator[None, None, None]:
        """Put the fixture that watches a test of ours ahead of the test's other function-scoped fixtures."""
        self._running = item
        if not (isinstance(item, pytest.Function) and is_ours(item)):
            return (yield)
        names = [name for name in item.fixturenames if name != WATCH_FIXTURE]
        names.insert(first_of_function_scope(item, names), WATCH_FIXTURE)
        item.fixturenames = names
        try:
            return (yield)
        except (Exception, pytest.fail.Exception, pytest.skip.Exception):
            if WATCH in item.stash or self._came_to_its_fixtures is not item:
                raise
            from pytest_urlcontext.plugin.one_test.watched import WatchedTest

            # The test never began, but the calls of its shared fixtures are still its calls.
            test = WatchedTest(item)
            if any(fixture.is_used for fixture in test.shared):
                item.stash[WATCH] = test
            lines = test.missing_evidence()
            if not lines:
                raise
        raise test.failure(*lines)

    @pytest.hookimpl(specname="pytest_runtest_setup")
    def pytest_runtest_setup_before_any_fixture(self, item: pytest.Item) -> None:
        """Refuse a test of ours that would overlap others, and ready the wide fixtures for any test."""
        self._came_to_its_fixtures = item
        if self._sharing is None:
            return
        from pytest_urlcontext.plugin.collection.runners import refuse_if_overlapping

        if is_ours(item):
            refuse_if_overlapping(item)
        self._sharing.keys.prepare_for(item)

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_fixture_setup(self, fixturedef: Any, request: pytest.FixtureRequest) -> Generator[None, object, object]:
        """Record or replay the model calls of a fixture of wider scope than a function."""
        item = self._running
        if fixturedef.scope == "function" or self._sharing is None or item is None:
            return (yield)
        test = item.stash.get(WATCH, None)
        with self._sharing.setting_up(fixturedef, request, item, test) as fixture:
            value = yield
        if fixture and test:
            test.include([fixture])
        return value

    @pytest.hookimpl(wrapper=True, optionalhook=True)
    def pytest_recording_configure(self, config: pytest.Config, vcr: object) -> Generator[None, object, object]:
        """Take over the suite's vcrpy settings once its own hooks have run, if a test of ours is waiting for them."""
        results = yield
        take_over = config.stash.get(TAKING_OVER, None)
        if take_over:
            take_over(vcr)
        return results

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_call(self, item: pytest.Item) -> Generator[None, None, None]:
        """Give the verdict on a test of ours, once its body has run."""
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
            exception = item.stash[WATCH].judge(raised)
            if exception is not None:
                raise exception
        elif is_marked(item):
            pytest.fail(
                "A urlcontext marker was added too late, or to no test function: nothing was seen.", pytrace=False
            )

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_runtest_makereport(
        self, item: pytest.Item, call: pytest.CallInfo[None]
    ) -> Generator[None, pytest.TestReport, pytest.TestReport]:
        """Add what we know to the report of a test's phase, and take the secrets out of it."""
        report = yield
        if ONE_MODEL_ONLY in item.stash:
            report.urlcontext_one_model_only = True  # type: ignore[attr-defined]
        if WATCH in item.stash:
            with real_disk():
                from pytest_urlcontext.plugin.one_test.outcome import amend

                amend(item.stash[WATCH], report, call)
            if report.when == "teardown":
                del item.stash[WATCH]
        elif report.failed and self._sharing:
            from pytest_urlcontext.plugin.one_test.outcome import scrub_report

            used = [fixture for fixture in self._sharing.used_by(item) if fixture.is_used]
            if used or is_ours(item):
                scrub_report(report, used)
        return report

    # The whole run

    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        """Gather the data that our tests put on their reports, which is how xdist carries it to the controller."""
        summary = getattr(report, "urlcontext", None)
        if summary:
            self._tests[report.nodeid] = summary
        if getattr(report, "urlcontext_one_model_only", False):
            self._one_model_only.add(report.nodeid)

    @pytest.hookimpl(optionalhook=True)
    def pytest_testnodedown(self, node: Any) -> None:
        """Take in the inventory of an xdist worker that has finished."""
        self._inventory |= getattr(node, "workeroutput", {}).get("urlcontext", {})

    def pytest_sessionfinish(self, session: pytest.Session) -> None:
        """Finish a run that used the plugin. An xdist worker only hands its inventory to the controller."""
        settings = self._settings
        verifies_given_models = settings.verify and settings.models_were_given
        an_option_needs_a_summary = settings.prune or settings.reports or settings.swaps or verifies_given_models
        if not (self._sharing or self._tests or self._one_model_only or an_option_needs_a_summary):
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
            self._summary_lines = summary.finish(self._inventory)
            if summary.failed and session.exitstatus == pytest.ExitCode.OK:
                session.exitstatus = pytest.ExitCode.TESTS_FAILED

    def pytest_terminal_summary(self, terminalreporter: Any) -> None:
        if self._summary_lines:
            terminalreporter.section("urlcontext")
            for line in self._summary_lines:
                terminalreporter.line(line, red=line.startswith(("regression", "NOTHING WAS")))
