"""Which fixtures of wider scope are recorded, and which tests use each."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

import pytest

from pytest_urlcontext.plugin.collection import fixture_graph
from pytest_urlcontext.plugin.collection.fixture_graph import FixtureDef
from pytest_urlcontext.plugin.collection.fixture_paths import home_of, parameters_of
from pytest_urlcontext.plugin.one_test.owner import Owner
from pytest_urlcontext.plugin.one_test.shared_fixture import SharedFixture

__tracebackhide__ = True

_SHARING = pytest.StashKey["Sharing"]()


class Sharing:
    """One for a run."""

    def __init__(self) -> None:
        self._users: dict[FixtureDef, list[pytest.Item]] = defaultdict(list)
        self._active: dict[FixtureDef, SharedFixture] = {}

    @classmethod
    def of(cls, config: pytest.Config) -> Sharing:
        if _SHARING not in config.stash:
            config.stash[_SHARING] = cls()
        return config.stash[_SHARING]

    def note_users(self, ours: Sequence[pytest.Item]) -> None:
        for item in ours:
            for definition in fixture_graph.shared_fixtures(item):
                self._users[definition].append(item)

    def used_by(self, item: pytest.Item) -> list[SharedFixture]:
        """In the order in which they were set up."""
        wanted = fixture_graph.shared_fixtures(item) + fixture_graph.asked_for_so_far(item) if self._active else []
        return [fixture for definition, fixture in self._active.items() if definition in wanted]

    @contextmanager
    def setting_up(
        self, definition: FixtureDef, request: pytest.FixtureRequest, item: pytest.Item, test: Owner | None
    ) -> Iterator[SharedFixture | None]:
        """`test` is the one of ours that is running, if one is. Gives None for a fixture that is left alone."""
        fixture = self._fixture(definition, request, item, test) if fixture_graph.may_be_shared(definition) else None
        if fixture is None:
            yield None
            return
        self._active[definition] = fixture
        # Finalizers run backwards, so these two stand around the fixture's own.
        request.addfinalizer(lambda: self._active.pop(definition).end_teardown())
        try:
            with fixture.setting_up():
                yield fixture
        finally:
            request.addfinalizer(fixture.begin_phase)

    def _fixture(
        self, definition: FixtureDef, request: pytest.FixtureRequest, item: pytest.Item, test: Owner | None
    ) -> SharedFixture | None:
        needs = fixture_graph.dependencies(item, definition)
        in_scope = [user for user in self._users.get(definition, ()) if request.node in user.listchain()]
        users = [user for user in in_scope if _same(parameters_of(user, needs), parameters_of(item, needs))]
        takes_model = "url_context_model" in needs
        model = str(fixture_graph.value_for_the_test(item, "url_context_model")) if takes_model else None
        home = home_of(definition, request.node.nodeid, item, users)
        needed = [fixture for each, fixture in self._active.items() if each.argname in needs]
        fixture = SharedFixture(home, model, item, users or [item], needed)
        if in_scope or fixture.path.exists():
            return fixture
        # A test of ours has asked for it at run time. If that test has a cassette to replay, the calls are in there.
        return fixture if test and not test.file.playable else None


def _same(ours: dict[str, object], theirs: dict[str, object]) -> bool:
    with suppress(ValueError):  # an array's `==` is no truth value
        return ours == theirs
    return False
