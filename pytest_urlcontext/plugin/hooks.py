"""The hooks. They only decide whether a test is ours, and hand it on to a module that is loaded then."""

from __future__ import annotations

from collections.abc import Generator
from typing import TYPE_CHECKING, Any

import pytest

from pytest_urlcontext.plugin import internals
from pytest_urlcontext.plugin.decorators import WATCH_FIXTURE, is_marked, is_ours
from pytest_urlcontext.plugin.fixtures import ONE_MODEL_ONLY, RUNNING, SHARED, WATCH
from pytest_urlcontext.plugin.options import COLLECTED, TAKING_OVER, Settings
from pytest_urlcontext.real_disk import real_disk

if TYPE_CHECKING:
    from pytest_urlcontext.cassette.index import KnownTest
    from pytest_urlcontext.plugin.shared import SharedFixtures

__tracebackhide__ = True


class Hooks:
    """Our hooks, and what they gather in the course of one run."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._came_to_its_fixtures: pytest.Item | None = None
        """The last test that no marker skipped."""
        self._shared: SharedFixtures | None = None
        """None until a test of ours is collected."""
        self._workers_tests: dict[str, list[KnownTest]] = {}
        """What xdist's workers have collected."""
        self._results: dict[str, str] = {}
        """The `Result` of each finished test of ours, as JSON, by node id."""
        self._one_model_only: set[str] = set()
        """The node ids of the tests that ran with only the first of several models."""
        self._summary_lines: list[str] = []

    # Collection

    @pytest.hookimpl(wrapper=True)
    def pytest_generate_tests(self, metafunc: pytest.Metafunc) -> Generator[None, None, None]:
        """Run a test that takes `url_context_model` once for each model, and a saved folder's for each page too."""
        is_shared = False
        if "url_context_model" in metafunc.fixturenames:
            is_shared = internals.use_session_scope(metafunc)
        yield  # our parameter comes last, where it can be taken off the name again
        has_several_models = len(self._settings.models) > 1
        saved_pages = metafunc.definition.get_closest_marker("saved_pages")
        if saved_pages:
            from pytest_urlcontext.plugin.matrix import run_with
            from pytest_urlcontext.plugin.saved_pages import parametrize_pages

            run_with(metafunc, parametrize_pages(metafunc, saved_pages))
        elif (is_shared or has_several_models) and "_urlcontext_settings" in metafunc.fixturenames:
            from pytest_urlcontext.plugin.matrix import parametrize_models

            parametrize_models(metafunc, is_shared)

    @pytest.hookimpl(wrapper=True)
    def pytest_make_collect_report(
        self, collector: pytest.Collector
    ) -> Generator[None, pytest.CollectReport, pytest.CollectReport]:
        """Check our tests as they are collected, and note all that each collector found."""
        report = yield
        ours = [each for each in report.result if isinstance(each, pytest.Item) and is_ours(each)]
        if ours:
            from pytest_urlcontext.plugin.collection import check_items
            from pytest_urlcontext.plugin.paths import note_duplicates

            check_items(report, ours)
            note_duplicates(ours)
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
        from pytest_urlcontext.plugin.collection import take_from_cooperative_runner
        from pytest_urlcontext.plugin.shared import SharedFixtures

        if ours:
            take_from_cooperative_runner(ours)
            config = ours[0].config
            self._shared = config.stash[SHARED] = self._shared or SharedFixtures(config)
            self._shared.note_users(ours)

    # One test

    @pytest.hookimpl(tryfirst=True)
    def pytest_runtest_protocol(self, item: pytest.Item, nextitem: pytest.Item | None) -> bool | None:
        """Run a test of ours that may need several tries. They take the place of another plugin's reruns."""
        settings = self._settings
        if not (settings.update or (settings.verify and max(settings.tries, settings.times) > 1)):
            return None
        is_scripted = "url_context_stub" in getattr(item, "fixturenames", ())
        if is_scripted or not (isinstance(item, pytest.Function) and is_ours(item)) or item.config.option.setuponly:
            return None
        from pytest_urlcontext.plugin.tries import run

        run(item, nextitem)
        return True

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_setup(self, item: pytest.Item) -> Generator[None, None, None]:
        """Put the fixture that watches a test of ours ahead of the test's other function-scoped fixtures."""
        item.config.stash[RUNNING] = item
        if not (isinstance(item, pytest.Function) and is_ours(item)):
            return (yield)
        names = [name for name in item.fixturenames if name != WATCH_FIXTURE]
        names.insert(internals.first_of_function_scope(item, names), WATCH_FIXTURE)
        item.fixturenames = names
        try:
            return (yield)
        except internals.OUTCOMES as error:
            raised = error
        used = self._shared.used_by(item) if self._shared and self._came_to_its_fixtures is item else []
        if WATCH not in item.stash and any(fixture.recording for fixture in used):
            from pytest_urlcontext.plugin.watched import WatchedTest

            # The test never began, but the calls of its shared fixtures are still its calls.
            item.stash[WATCH] = WatchedTest(item, used, None)
        _end_phase(item, "setup", raised)

    @pytest.hookimpl(specname="pytest_runtest_setup")
    def pytest_runtest_setup_before_any_fixture(self, item: pytest.Item) -> None:
        """Refuse a test of ours that would overlap others, and ready the shared fixtures for any test."""
        self._came_to_its_fixtures = item
        if self._shared is None:
            return
        from pytest_urlcontext.plugin.collection import refuse_if_overlapping

        if is_ours(item):
            refuse_if_overlapping(item)
        self._shared.keys.prepare_for(item)

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_fixture_setup(self, fixturedef: Any, request: pytest.FixtureRequest) -> Generator[None, object, object]:
        """Record or replay the model calls of a fixture of wider scope than a function."""
        item = request.config.stash.get(RUNNING, None)
        if fixturedef.scope == "function" or self._shared is None or item is None:
            return (yield)
        test = item.stash.get(WATCH, None)
        try:
            with self._shared.setting_up(fixturedef, request, item, test.recording if test else None) as fixture:
                value = yield
        except internals.OUTCOMES:
            if not self._shared.keys.may_retry(fixturedef, item):
                raise
        else:
            if fixture and test:
                test.include([fixture])
            return value
        return self._shared.keys.retry(fixturedef)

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
        raised = yield from _caught()
        if WATCH in item.stash and self._shared:
            item.stash[WATCH].include(self._shared.used_by(item))  # the body may have asked for more
        _end_phase(item, "call", raised)
        if WATCH not in item.stash and is_marked(item):
            pytest.fail(
                "A urlcontext marker was added too late, or to no test function: nothing was seen.", pytrace=False
            )

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_teardown(self, item: pytest.Item) -> Generator[None, None, None]:
        """Fail a test of ours if a call in its teardown lacks its evidence."""
        if WATCH not in item.stash:
            return (yield)
        _end_phase(item, "teardown", (yield from _caught()))

    @pytest.hookimpl(specname="pytest_runtest_teardown", trylast=True)
    def pytest_runtest_teardown_after_its_fixtures(self) -> None:
        """Tear down the shared fixtures that the test's next try is to set up again."""
        if self._shared:
            self._shared.end_try()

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
                from pytest_urlcontext.plugin.outcome import amend

                amend(item.stash[WATCH], report, call)
            if report.when == "teardown":
                del item.stash[WATCH]
        elif report.failed and self._shared:
            from pytest_urlcontext.plugin.outcome import scrub_report

            used = [fixture.recording for fixture in self._shared.used_by(item) if fixture.recording]
            if used or is_ours(item):
                scrub_report(report, used)
        return report

    # The whole run

    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        """Gather the data that our tests put on their reports, which is how xdist carries it to the controller."""
        if hasattr(report, "urlcontext"):
            self._results[report.nodeid] = report.urlcontext
        if getattr(report, "urlcontext_one_model_only", False):
            self._one_model_only.add(report.nodeid)

    @pytest.hookimpl(optionalhook=True)
    def pytest_testnodedown(self, node: Any) -> None:
        """Take in what an xdist worker that has finished had collected."""
        self._workers_tests |= getattr(node, "workeroutput", {}).get("urlcontext", {})

    def pytest_sessionfinish(self, session: pytest.Session) -> None:
        """Finish a run that used the plugin. An xdist worker only hands what it collected to the controller."""
        settings, config = self._settings, session.config
        an_option_needs_a_summary = settings.prune or settings.reports or settings.verify or settings.pending
        if not (self._shared or self._results or self._one_model_only or an_option_needs_a_summary):
            return
        from pytest_urlcontext.plugin.collection import inventory

        index = inventory(config)
        index.tests |= self._workers_tests
        if hasattr(config, "workeroutput"):
            config.workeroutput["urlcontext"] = index.tests
        elif not config.getoption("collectonly"):
            from pytest_urlcontext.plugin.shared import forget_what_workers_shared
            from pytest_urlcontext.plugin.summary import Summary

            forget_what_workers_shared(config)
            summary = Summary(session, self._results, sorted(self._one_model_only))
            self._summary_lines = summary.finish(index, session.exitstatus == pytest.ExitCode.INTERRUPTED)
            if summary.failed and session.exitstatus == pytest.ExitCode.OK:
                session.exitstatus = pytest.ExitCode.TESTS_FAILED

    def pytest_terminal_summary(self, terminalreporter: Any) -> None:
        if self._summary_lines:
            terminalreporter.section("urlcontext")
            for line in self._summary_lines:
                terminalreporter.line(line, red=line.startswith(("regression", "NOTHING ", "The model reads less")))


def _caught() -> Generator[None, None, BaseException | None]:
    """Let a phase of a test run, and give the exception that it ends with, unless that is to end the whole run."""
    try:
        yield
    except (KeyboardInterrupt, pytest.exit.Exception):
        raise
    except BaseException as error:  # noqa: BLE001 (`_end_phase` raises it again)
        return error
    return None


def _end_phase(item: pytest.Item, when: str, raised: BaseException | None) -> None:
    if WATCH in item.stash:
        from pytest_urlcontext.plugin.outcome import decide

        raised = decide(item.stash[WATCH], when, raised)
    # Or pytest would add to a failure that shows no traceback that all its entries are hidden.
    __tracebackhide__ = getattr(raised, "pytrace", True)
    if raised is not None:
        raise raised
