"""Fixtures of wider scope than a function. Each has a cassette of its own, whichever test sets it up."""

from __future__ import annotations

import hashlib
import json
import threading
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import pytest

from pytest_urlcontext.cassette.file import CassetteFile
from pytest_urlcontext.cassette.filters import Filters, default_settings
from pytest_urlcontext.cassette.names import slug, with_model
from pytest_urlcontext.client.environment import has_any_credential
from pytest_urlcontext.evidence.redaction import redact_urls
from pytest_urlcontext.plugin.collection import fixture_graph, paths
from pytest_urlcontext.plugin.collection.fixture_graph import FixtureDef
from pytest_urlcontext.plugin.one_test import setup
from pytest_urlcontext.plugin.one_test.owner import Owner

__tracebackhide__ = True

_SHARED = pytest.StashKey["SharedFixtures"]()


class _Home(NamedTuple):
    """`label` is None for a fixture that belongs to no one module, whose cassette is never taken for unused."""

    module: Path
    stem: str
    label: str | None


class SharedFixture(Owner):
    """From its set-up to its teardown. `tests` are those of ours that use it, and `item` is setting it up."""

    def __init__(self, definition: FixtureDef, scope: Any, item: pytest.Item, tests: Sequence[pytest.Item]) -> None:
        needs = fixture_graph.dependencies(item, definition)
        self._home = _home_of(definition, scope, item, needs)
        model = (
            str(fixture_graph.value_for_the_test(item, "url_context_model")) if "url_context_model" in needs else None
        )
        self._name = f"{with_model(self._home.stem, model)}.yaml"
        folder = paths.module_folder(item.config, self._home.module)
        alike = [test for test in tests if _parameters(test, needs) == _parameters(item, needs)] or tests
        super().__init__(alike, paths.shown(item.config, folder / self._name))
        self.model, self._folder, self._setting_up = model, folder, item
        self._ignored = setup.ignored_by(tests)._replace(folder=None)
        self._vcr_config: dict[str, Any] = {}
        self._mode = setup.mode_of(self.config, {})
        self._file: CassetteFile | None = None
        self._opening = threading.RLock()
        self._phase = ExitStack()
        self._in_set_up: int | None = None
        self._broke_off = False
        self._has_a_cassette = self._mode == "once" and ((folder / self._name).exists() or _has_cassette(item))

    @property
    def is_used(self) -> bool:
        """Whether it has made a model request."""
        return self._file is not None

    @property
    def file(self) -> CassetteFile:
        """It is opened by the first model request, so that a fixture which makes none changes nothing."""
        with self._opening:
            if self._file is None:
                if self._in_set_up is None:
                    self.take_settings(self._setting_up)
                self._file = self._opened()
            return self._file

    def take_settings(self, item: pytest.Item) -> None:
        """Those of a test that is being set up: the suite's scrubbing holds for this cassette too."""

        def fixture(name: str) -> Any:
            return fixture_graph.value_for_the_test(item, name)

        if self._file is None:
            self._vcr_config = setup.vcr_config_of(item, fixture)
            self._mode = setup.mode_of(self.config, self._vcr_config, fixture)
            if self._home.module == item.path:
                self._folder = paths.folder_of(item, fixture)

    @contextmanager
    def setting_up(self) -> Iterator[None]:
        self._broke_off = True
        self._begin()
        try:
            yield
            self._broke_off = False
        finally:
            self._in_set_up = len(self.recorder.log.entries())
            self._end()

    def begin_teardown(self) -> None:
        self._begin()

    def end_teardown(self) -> None:
        if len(self.recorder.log.entries()) == self._in_set_up:
            self._phase.close()
        else:
            self._end()

    def _begin(self) -> None:
        # The test's own fixtures do not exist yet, so the command line alone says whether a client needs a key.
        scripted = "url_context_stub" in getattr(self._setting_up, "fixturenames", ())
        offline = self._mode == "none" or (self._mode == "once" and self._has_a_cassette)
        self._phase.enter_context(self.answering(with_placeholders=offline or (scripted and not has_any_credential())))
        if self.recorder.sent_once:
            self._phase.enter_context(self.recorder.sent_once.lock)

    def _end(self) -> None:
        with self._phase:
            if self._file is None or self._in_set_up is None:
                return
            name = self._home.label or self._name
            if self._file.mode == "verify":
                self._compare(name, self._in_set_up)
            elif not self.recorder.missing_evidence():
                self._keep(name, self._home.label, self._in_set_up, self._broke_off)

    def _opened(self) -> CassetteFile:
        vcr = None
        if setup.has_recording(self.config) and any(test.get_closest_marker("vcr") for test in self._tests):
            self.config.hook.pytest_recording_configure(config=self.config, vcr=(vcr := default_settings()))
        path = self._folder / self._name
        again = self._mode != "none" and self._share_with_other_workers(path)
        file = CassetteFile(
            path, paths.shown(self.config, path), self._mode, Filters(self._vcr_config, vcr), self._ignored
        )
        setup.load(file, self.config)
        if again:  # what this run has written may still lack the teardown
            file.record_again()
        return file

    def _share_with_other_workers(self, path: Path) -> bool:
        """Returns whether this run has set the fixture up, live, before."""
        from pytest_urlcontext.live.sent_once import SentOnce

        name = hashlib.sha256(bytes(path)).hexdigest()[:16]
        once = self.recorder.sent_once = SentOnce(
            fixture_graph.folder_of_the_run(self.config) / "urlcontext-sent" / name
        )
        self._phase.enter_context(once.lock)
        return once.begun


class SharedFixtures:
    """Those of one run."""

    def __init__(self) -> None:
        self._users: dict[FixtureDef, list[pytest.Item]] = defaultdict(list)
        self._active: dict[FixtureDef, SharedFixture] = {}

    @classmethod
    def of(cls, config: pytest.Config) -> SharedFixtures:
        if _SHARED not in config.stash:
            config.stash[_SHARED] = cls()
        return config.stash[_SHARED]

    def note_users(self, ours: Sequence[pytest.Item]) -> None:
        for item in ours:
            for definition in fixture_graph.shared_fixtures(item):
                self._users[definition].append(item)

    def used_by(self, item: pytest.Item) -> list[SharedFixture]:
        """In the order in which they were set up."""
        wanted = fixture_graph.shared_fixtures(item) if self._active else []
        return [fixture for definition, fixture in self._active.items() if definition in wanted]

    @contextmanager
    def setting_up(
        self, definition: FixtureDef, request: pytest.FixtureRequest, item: pytest.Item
    ) -> Iterator[SharedFixture | None]:
        """Gives None for a fixture that no test of ours uses."""
        tests = [test for test in self._users.get(definition, ()) if request.node in test.listchain()]
        if not tests:
            yield None
            return
        fixture = self._active[definition] = SharedFixture(definition, request.node, item, tests)
        # Finalizers run backwards, so these two stand around the fixture's own.
        request.addfinalizer(lambda: self._active.pop(definition).end_teardown())
        try:
            with fixture.setting_up():
                yield fixture
        finally:
            request.addfinalizer(fixture.begin_teardown)


def _home_of(definition: FixtureDef, scope: Any, item: pytest.Item, needs: Sequence[str]) -> _Home:
    """Beside the module of its tests, or else beside the conftest.py that defines it."""
    parameters = "-".join(_parameters(item, [name for name in needs if name != "url_context_model"]))
    name = f"fixture.{definition.argname}" + (f"[{parameters}]" if parameters else "")
    # Of two fixtures of one name, the one that is overridden has a number.
    chain = list(fixture_graph.definitions(item, [definition.argname]))
    depth = chain[::-1].index(definition) if definition in chain else 0
    is_of_a_module = definition.scope in ("class", "module")
    defined_in, _, inner = (scope.nodeid if is_of_a_module else definition.baseid).partition("::")
    stem = slug(".".join(filter(None, [inner.replace("::", "."), str(depth or ""), name])))
    if is_of_a_module or defined_in.endswith(".py"):
        return _Home(item.path, stem, redact_urls(f"{item.path.name}::{name}"))
    return _Home(item.config.rootpath / defined_in / "conftest.py", stem, None)


def _parameters(item: pytest.Item, names: Sequence[str]) -> list[str]:
    """By value where that is plain data, since a place in the list changes when one is added."""
    spec = getattr(item, "callspec", None)
    found = []
    for name in (name for name in names if spec and name in spec.params):
        assert spec is not None
        value, text = spec.params[name], f"{name}{spec.indices[name]}"
        with suppress(TypeError, ValueError):
            text = value if isinstance(value, str) else json.dumps(value, sort_keys=True)
        found.append(text)
    return found


def _has_cassette(item: pytest.Item) -> bool:
    stem, folder = paths.own_stem(item), paths.module_folder(item.config, item.path)
    return any(path.stem.partition("@")[0] == stem for path in folder.glob("*.yaml"))
