"""Giving a wide fixture placeholder keys for the tests that replay, and the true environment for all others.

A fixture to which that made a difference is torn down, and so set up again, before a test of the other kind.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import NamedTuple

import pytest

from pytest_urlcontext.client.environment import has_any_credential
from pytest_urlcontext.client.key_use import KeyUse
from pytest_urlcontext.plugin.collection import fixture_graph
from pytest_urlcontext.plugin.collection.fixture_graph import FixtureDef
from pytest_urlcontext.plugin.one_test.on_disk import CassettesOnDisk, variables_in
from pytest_urlcontext.plugin.one_test.setup import mode_of
from pytest_urlcontext.plugin.one_test.shared_fixture import SharedFixture
from pytest_urlcontext.plugin.one_test.trying import trial_of, would_be_tried
from pytest_urlcontext.plugin.our_tests import is_ours
from pytest_urlcontext.real_disk import real_disk

__tracebackhide__ = True


class _SetUp(NamedTuple):
    """A fixture that is set up, and that depends on whether it had placeholders."""

    request: pytest.FixtureRequest
    had_placeholders: bool


class WideKeys:
    """Which of a run's wide fixtures depend on the keys, and how each was set up."""

    def __init__(self) -> None:
        self._depending: dict[FixtureDef, _SetUp] = {}
        self._on_disk = CassettesOnDisk()

    def prepare_for(self, item: pytest.Item) -> None:
        """Tear down each of the test's fixtures that was set up for the other kind of test."""
        if not self._depending:
            return
        replays = self._replays(item)
        may_ask_for_any = not replays and fixture_graph.may_ask_at_run_time(item)
        for definition in list(self._depending) if may_ask_for_any else fixture_graph.shared_fixtures(item):
            set_up = self._depending.get(definition)
            if set_up and set_up.had_placeholders != replays:
                definition.finish(set_up.request)

    @contextmanager
    def setting_up(
        self,
        definition: FixtureDef,
        request: pytest.FixtureRequest,
        item: pytest.Item,
        owner: SharedFixture | None,
        users: Sequence[pytest.Item],
    ) -> Iterator[None]:
        """Watch a fixture's set-up, which runs inside the context, and later its teardown.

        `owner` has the fixture's model calls, if they are recorded. `users` are the tests of ours that use it.
        """
        with real_disk():
            is_recorded = owner is not None and owner.path.exists() and mode_of(item.config, {}) in ("none", "once")
            variables = self._on_disk.variables([item, *users]).union(variables_in(owner.path) if owner else ())
            use = KeyUse(is_recorded or self._replays(item), variables)
        teardown = ExitStack()
        # Finalizers run backwards, so these stand around the fixture's own.
        request.addfinalizer(lambda: self._depending.pop(definition, None))
        request.addfinalizer(teardown.close)
        failed = True
        try:
            with use.watching():
                yield
            failed = False
        finally:
            if use.lends:
                request.addfinalizer(lambda: teardown.enter_context(use.watching()))
            value = None if failed else definition.cached_result[0]
            called_a_model = owner is not None and owner.is_used  # and so is the same for every test
            if not called_a_model and (use.mattered(value) or (failed and not use.lends)):
                self._depending[definition] = _SetUp(request, use.lends)

    @real_disk()
    def _replays(self, item: pytest.Item) -> bool:
        """Say whether the test, or a shared fixture of it, is to be replayed.

        The test's own fixtures do not exist yet, so the command line and the files alone decide.
        """
        if "url_context_stub" in getattr(item, "fixturenames", ()) and not has_any_credential():
            return True
        mode = mode_of(item.config, {})
        if mode == "none" and is_ours(item):
            return True
        trial = trial_of(item.config)
        if mode not in ("none", "once") and trial is None:
            return False
        files = self._on_disk.of_fixtures(item)
        if is_ours(item):
            files += self._on_disk.of_test(item)
        if trial and any(would_be_tried(trial, path) for path in files):
            return False
        return bool(files)
