"""Which fixtures of wider scope are recorded, and which tests use each."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress

import pytest

from pytest_urlcontext.plugin.collection import fixture_graph
from pytest_urlcontext.plugin.collection.fixture_graph import FixtureDef
from pytest_urlcontext.plugin.collection.fixture_paths import home_of, parameters_of
from pytest_urlcontext.plugin.one_test.owner import Owner
from pytest_urlcontext.plugin.one_test.shared_fixture import SharedFixture
from pytest_urlcontext.plugin.one_test.wide_keys import WideKeys
from pytest_urlcontext.real_disk import real_disk

__tracebackhide__ = True

_SHARING = pytest.StashKey["Sharing"]()


class Sharing:
    """A run's record of which tests use each shared fixture, and of the shared fixtures that are set up at present."""

    def __init__(self) -> None:
        self._users: dict[FixtureDef, list[pytest.Item]] = defaultdict(list)
        self._active: dict[FixtureDef, SharedFixture] = {}
        self._asked_for_by: dict[FixtureDef, list[FixtureDef]] = {}
        """What each shared fixture asked for at run time. pytest shows that only to the test that sets it up."""
        self.keys = WideKeys()

    @classmethod
    def of(cls, config: pytest.Config) -> Sharing:
        """Give the run's one instance, which is made on first use."""
        if _SHARING not in config.stash:
            config.stash[_SHARING] = cls()
        return config.stash[_SHARING]

    def note_users(self, ours: Sequence[pytest.Item]) -> None:
        """Note each of the tests as a user of its shared fixtures."""
        for item in ours:
            for definition in fixture_graph.shared_fixtures(item):
                self._users[definition].append(item)

    def used_by(self, item: pytest.Item) -> list[SharedFixture]:
        """Give the active shared fixtures that the test uses, in the order in which they were set up."""
        if not self._active:
            return []
        wanted = fixture_graph.shared_fixtures(item) + fixture_graph.asked_for_so_far(item)
        wanted += [inner for outer in wanted for inner in self._asked_for_by.get(outer, ())]
        return [fixture for definition, fixture in self._active.items() if definition in wanted]

    @contextmanager
    def setting_up(
        self, definition: FixtureDef, request: pytest.FixtureRequest, item: pytest.Item, test: Owner | None
    ) -> Iterator[SharedFixture | None]:
        """Answer the calls of a fixture's set-up, which runs inside the context, and later those of its teardown.

        The context gives the fixture as an owner of calls, or None if the fixture is left alone. `item` is the test
        that is running, and `test` is the owner of that test's calls, if it has one yet.
        """
        fixture = self._owner_for(definition, request, item, test)
        with ExitStack() as stack:
            if fixture or (test and fixture_graph.may_be_shared(definition)) or definition in self._users:
                users = self._users.get(definition, ())
                stack.enter_context(self.keys.setting_up(definition, request, item, fixture, users))
            if fixture:
                stack.enter_context(self._recording(definition, request, fixture))
            before = fixture_graph.asked_for_so_far(item)
            yield fixture
            if fixture_graph.may_be_shared(definition):
                asked_for = [each for each in fixture_graph.asked_for_so_far(item) if each not in before]
                through_others = [inner for each in asked_for for inner in self._asked_for_by.get(each, ())]
                self._asked_for_by[definition] = asked_for + through_others

    @contextmanager
    def _recording(
        self, definition: FixtureDef, request: pytest.FixtureRequest, fixture: SharedFixture
    ) -> Iterator[None]:
        self._active[definition] = fixture
        # Finalizers run backwards, so these two stand around the fixture's own.
        request.addfinalizer(lambda: self._active.pop(definition).end_teardown())
        try:
            with fixture.setting_up():
                yield
        finally:
            request.addfinalizer(fixture.begin_phase)

    @real_disk()
    def _owner_for(
        self, definition: FixtureDef, request: pytest.FixtureRequest, item: pytest.Item, test: Owner | None
    ) -> SharedFixture | None:
        """Make the owner of a fixture's calls, or give None if the fixture is to have no cassette of its own."""
        if not fixture_graph.may_be_shared(definition):
            return None
        needs = fixture_graph.dependencies(item, definition)
        in_scope = [user for user in self._users.get(definition, ()) if request.node in user.listchain()]
        parameters = parameters_of(item, needs)
        users = [user for user in in_scope if _are_equal(parameters_of(user, needs), parameters)]
        model = None
        if "url_context_model" in needs:
            model = str(fixture_graph.value_for_the_test(item, "url_context_model"))
        home = home_of(definition, request.node.nodeid, item, users)
        needed_fixtures = [fixture for each, fixture in self._active.items() if each.argname in needs]
        fixture = SharedFixture(home, model, item, users or [item], needed_fixtures)
        if in_scope or fixture.path.exists():
            return fixture
        # A test of ours has asked for it at run time. If that test has a cassette to replay, the calls are in there.
        if test and not test.file.playable:
            return fixture
        return None


def _are_equal(parameters: dict[str, object], others: dict[str, object]) -> bool:
    with suppress(ValueError):  # an array's `==` is no truth value
        return parameters == others
    return False
