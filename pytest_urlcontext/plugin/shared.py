"""Fixtures of wider scope than a function. Each has a cassette of its own, whichever test sets it up."""

from __future__ import annotations

import hashlib
import shutil
import threading
import uuid
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pytest

from pytest_urlcontext.cassette.contents import CassetteError
from pytest_urlcontext.cassette.index import own_or_latest
from pytest_urlcontext.plugin.commands import failure
from pytest_urlcontext.plugin.decorators import is_ours
from pytest_urlcontext.plugin.fixture_paths import Home, home_of, parameters_of
from pytest_urlcontext.plugin.internals import FixtureDef
from pytest_urlcontext.plugin.keys import SharedKeys
from pytest_urlcontext.plugin.markers import expectations_of
from pytest_urlcontext.real_disk import real_disk
from pytest_urlcontext.recording.file import CassetteFile
from pytest_urlcontext.recording.recording import Ending, Recording
from pytest_urlcontext.transport.interception import Interception
from pytest_urlcontext.transport.patching import intercepting
from pytest_urlcontext.vcr_compat.filters import Filters, default_settings, merged_config

__tracebackhide__ = True

from pytest_urlcontext.plugin import commands, internals, opening, paths

if TYPE_CHECKING:
    from pytest_urlcontext.recording.quota import SentOnce

_SENT_FOLDER = "urlcontext-sent"
_SET_UP_BEFORE = pytest.StashKey[dict[Path, bool]]()
"""Each cassette whose fixture this process has set up, and whether that recorded a set-up which failed."""
_WENT_LIVE = pytest.StashKey[set[Path]]()
"""The cassettes of the fixtures that this process has set up live."""


class SharedFixture:
    """A shared fixture as the holder of a recording, which has two phases: the set-up and the teardown.

    `item` is the test that sets it up, `tests` are the tests that use it, and `needs` are the shared fixtures that it
    depends on.
    """

    def __init__(
        self,
        home: Home,
        model: str | None,
        item: pytest.Item,
        tests: Sequence[pytest.Item],
        needs: Sequence[SharedFixture],
    ) -> None:
        self._home = home
        self._model = model
        self._item = item
        self._tests = tests
        self._needs = needs
        self._config = item.config
        self._policy = opening.policy_of(item.config)
        self.path = self._path_in(paths.index_of(item.config).folder_of(home.module))
        self.name = commands.shown(item.config, self.path)
        self.recording: Recording | None = None
        """The first model request opens it, so a fixture that makes none changes nothing."""
        self.interception = Interception(self._open)
        self._vcr_config: dict[str, Any] = {}
        self._sent_once: SentOnce | None = None
        self._set_up: str | None = None
        self._opening_lock = threading.RLock()
        self._phase = ExitStack()
        """What is to be undone when the present phase ends."""
        self._is_set_up = False
        self._broke_off = True
        self._had_all_evidence = True
        """Whether the fixture had all its evidence when the present phase began."""

    @property
    def went_live(self) -> bool:
        """Whether the fixture has made a model request under a policy that reaches the service."""
        return self.recording is not None and self.recording.policy.send

    @real_disk()
    def take_settings(self, item: pytest.Item) -> None:
        """Take the suite's settings, the policy and the folder from a test that is being set up.

        What any user of the fixture scrubs is scrubbed from this cassette too. Once that is open, this does nothing.
        """
        if self.recording:
            return
        get_fixture = partial(internals.value_for_the_test, item)
        self._vcr_config = merged_config([opening.vcr_config_of(item, get_fixture), self._vcr_marker_options])
        self._policy = opening.policy_of(self._config, self._vcr_config, get_fixture)
        is_beside_the_test = self._home.module == item.path
        self.path = self._path_in(paths.folder_of(item, get_fixture) if is_beside_the_test else self.path.parent)

    @real_disk()
    def compare_if_it_made_no_call(self) -> None:
        """In a verify, compare the cassette of a fixture that has stopped making its calls.

        A set-up that follows another of this run may rightly reuse what that one fetched.
        """
        is_new = self.recording is None and self.path not in self._config.stash.get(_SET_UP_BEFORE, {})
        if not (is_new and self._policy.compare and self.path.exists()):
            return
        with self._phase:
            recording = self._open()
            if recording.policy.compare and not (self._sent_once and self._sent_once.begun):
                recording.compare()
        if recording.comparison:
            advice = f"if the fixture is meant to make no call, delete {recording.file.name}"
            changes = recording.comparison.changes
            changes[:] = [each.model_copy(update={"detail": f"{each.detail}; {advice}"}) for each in changes]

    def _path_in(self, folder: Path) -> Path:
        return self._home.path_in(folder, self._model, only_to_read=self._policy.has_a_file and not self._policy.write)

    @cached_property
    def _vcr_marker_options(self) -> dict[str, Any]:
        """The options of the `vcr` markers on all the tests that use the fixture."""
        return merged_config([mark.kwargs for test in self._tests for mark in test.iter_markers("vcr")])

    @contextmanager
    def setting_up(self) -> Iterator[None]:
        """Answer the calls of the fixture's set-up, which runs inside the context, and then store or compare them."""
        self.begin_phase()
        try:
            yield
            self._broke_off = False
        except pytest.fail.Exception:
            problem = self.recording.problem() if self.recording else None
            if self.recording is None or problem is None:
                raise
            raise failure(*opening.explain(problem, self.recording, self._tests[0])) from None
        finally:
            self._is_set_up = True
            with self._phase, real_disk():
                if self.recording:
                    self.recording.end_body()
                    self._finish(self.recording, Ending(self._broke_off, teardown_to_come=True))

    @real_disk()
    def begin_phase(self) -> None:
        """Start to answer the fixture's calls, ahead of its set-up or its teardown."""
        self._phase.enter_context(intercepting(self.interception))
        if self._sent_once:
            self._phase.enter_context(self._sent_once.lock)
        self._had_all_evidence = self.recording is None or self.recording.problem() is None

    @real_disk()
    def end_teardown(self) -> None:
        """Stop answering, and store the teardown's calls. Fail the teardown if one of them lacks its evidence."""
        recording = self.recording
        with self._phase:
            if recording is None or not self._had_all_evidence:
                return
            problem = recording.problem()
            if problem is None:
                if recording.policy.send:
                    self._finish(recording, Ending(self._broke_off))
                return
            if recording.file.saved and recording.file.stored is None:
                with suppress(CassetteError):  # marked as broken off, it is completed by the next `once`
                    recording.write(Ending(broke_off=True, teardown_to_come=True))
            raise failure(*opening.explain(problem, recording, self._tests[0]))

    def _finish(self, recording: Recording, ending: Ending) -> None:
        """End a phase: compare its calls with the cassette in a verify, and otherwise store them if they are sound."""
        if recording.policy.compare and ending.teardown_to_come:
            recording.compare()
        # Only the fixture's tests can tell whether its new recording is any good.
        waits = recording.policy.write and any(map(is_ours, set(self._tests) & set(self._item.session.items)))
        try:
            recording.finish(ending._replace(waits=waits))
        except CassetteError as error:
            raise failure(f"The cassette {error}.") from None
        if recording.file.saved:
            self._config.stash[_SET_UP_BEFORE][self.path] = ending.broke_off
        if recording.pending:  # now with its teardown
            recording.keep_pending(opening.pending_folder(self._config))

    def _open(self) -> Recording:
        with self._opening_lock, real_disk():
            if self.recording is None:
                if not self._is_set_up:
                    self.take_settings(self._item)
                file = self._open_file()
                sender = opening.sender_for(file, self._config)
                if sender:
                    sender.sent_once = self._sent_once
                self.recording = Recording(
                    file,
                    name=self._home.label or self.path.name,
                    failure=partial(pytest.fail.Exception, pytrace=False),
                    sender=sender,
                    label=self._home.label,
                    model=self._model,
                    expectations=[each for test in self._tests for each in expectations_of(test)],
                    fixture=self.name,
                    trial=opening.trial_for(file, self._config),
                    set_up=self._set_up,
                )
                if self._is_set_up:
                    self.recording.end_body()
            return self.recording

    def _open_file(self) -> CassetteFile:
        config, policy = self._config, self._policy
        vcr = None
        if opening.has_recording(config) and any(test.get_closest_marker("vcr") for test in self._tests):
            vcr = default_settings()
            config.hook.pytest_recording_configure(config=config, vcr=vcr)
        set_up_before = config.stash.setdefault(_SET_UP_BEFORE, {})
        record_again = set_up_before.setdefault(self.path, False)
        went_live = config.stash.setdefault(_WENT_LIVE, set())
        if policy.send and self.path in went_live:
            self._set_up = uuid.uuid4().hex
        elif policy.send and hasattr(config, "workerinput"):
            # What another worker has just written may still lack the teardown.
            record_again = self._share_with_other_workers().begun
        path = own_or_latest(self.path, self._model) if policy.compare else self.path
        path = opening.pending_path(config, path) or path
        file = CassetteFile(
            path,
            commands.shown(config, path),
            policy.after_a_bad_try() if record_again else policy,
            Filters(self._vcr_config, vcr),
            opening.ignored_by(self._tests)._replace(folder=None),
        )
        if opening.has_nothing_to_try(file, config, self._model) and not self._is_needed_live(file):
            file.policy = file.policy.only_playing()
        if file.policy.send:
            went_live.add(self.path)
        file.own_path = self.path
        return file

    def _is_needed_live(self, file: CassetteFile) -> bool:
        """Say whether the fixture must go live under --urlcontext-try, though it has nothing to try by itself."""
        return any(each.went_live for each in self._needs) or opening.uploads_for_a_tried_test(file, self._tests)

    def _share_with_other_workers(self) -> SentOnce:
        """Have the fixture's live responses shared among xdist's workers, and hold their lock until the phase ends."""
        from pytest_urlcontext.recording.quota import SentOnce

        name = hashlib.sha256(bytes(self.path)).hexdigest()[:16]
        sent_once = SentOnce(internals.folder_of_the_run(self._config) / _SENT_FOLDER / name)
        self._sent_once = sent_once
        self._phase.enter_context(sent_once.lock)
        return sent_once


class SharedFixtures:
    """A run's record of which tests use each shared fixture, and of the shared fixtures that are set up at present."""

    def __init__(self, config: pytest.Config) -> None:
        self._users: dict[FixtureDef, list[pytest.Item]] = defaultdict(list)
        self._active: dict[FixtureDef, SharedFixture] = {}
        self._requests: dict[FixtureDef, pytest.FixtureRequest] = {}
        self.to_set_up_again: Sequence[SharedFixture] = ()
        """Those that are to be torn down with the running test."""
        self._asked_for_by: dict[FixtureDef, list[FixtureDef]] = {}
        """What each shared fixture asked for at run time. pytest shows that only to the test that sets it up."""
        self.keys = SharedKeys(paths.index_of(config))

    def note_users(self, ours: Sequence[pytest.Item]) -> None:
        """Note each of the tests as a user of its shared fixtures."""
        for item in ours:
            for definition in internals.shared_fixtures(item):
                self._users[definition].append(item)

    def used_by(self, item: pytest.Item) -> list[SharedFixture]:
        """Give the active shared fixtures that the test uses, in the order in which they were set up."""
        if not self._active:
            return []
        wanted = internals.shared_fixtures(item) + internals.asked_for_so_far(item)
        wanted += [inner for outer in wanted for inner in self._asked_for_by.get(outer, ())]
        return [fixture for definition, fixture in self._active.items() if definition in wanted]

    def end_try(self) -> None:
        """Tear down the fixtures that are `to_set_up_again`, with those that depend on them."""
        fixtures, self.to_set_up_again = self.to_set_up_again, ()
        for definition, fixture in reversed(list(self._active.items())) if fixtures else ():
            if fixture in fixtures and definition in self._active:
                request = self._requests[definition]
                internals.tear_down(definition, request)
                # Its next set-up is compared like a first one, so that an answer from the app's cache is no pass.
                request.config.stash[_SET_UP_BEFORE].pop(fixture.path, None)

    @contextmanager
    def setting_up(
        self, definition: FixtureDef, request: pytest.FixtureRequest, item: pytest.Item, test: Recording | None
    ) -> Iterator[SharedFixture | None]:
        """Answer the calls of a fixture's set-up, which runs inside the context, and later those of its teardown.

        The context gives the fixture as the holder of a recording, or None if the fixture is left alone. `item` is the test
        that is running, and `test` is that test's recording, if it has one yet.
        """
        fixture = self._holder_for(definition, request, item, test)
        with ExitStack() as stack:
            if fixture or (test and internals.may_be_shared(definition)) or definition in self._users:
                users = [item, *self._users.get(definition, ())]
                stack.enter_context(
                    self.keys.environment(definition, request, users, fixture.path if fixture else None)
                )
            if fixture:
                stack.enter_context(self._recording(definition, request, fixture))
            before = internals.asked_for_so_far(item)
            yield fixture
            if internals.may_be_shared(definition):
                asked_for = [each for each in internals.asked_for_so_far(item) if each not in before]
                through_others = [inner for each in asked_for for inner in self._asked_for_by.get(each, ())]
                self._asked_for_by[definition] = asked_for + through_others

    @contextmanager
    def _recording(
        self, definition: FixtureDef, request: pytest.FixtureRequest, fixture: SharedFixture
    ) -> Iterator[None]:
        self._active[definition] = fixture
        self._requests[definition] = request
        # Finalizers run backwards, so these two stand around the fixture's own.
        request.addfinalizer(lambda: self._active.pop(definition).end_teardown())
        try:
            with fixture.setting_up():
                yield
        finally:
            request.addfinalizer(fixture.begin_phase)

    @real_disk()
    def _holder_for(
        self, definition: FixtureDef, request: pytest.FixtureRequest, item: pytest.Item, test: Recording | None
    ) -> SharedFixture | None:
        """Make the holder of a fixture's recording, or give None if the fixture is to have no cassette of its own."""
        if not internals.may_be_shared(definition):
            return None
        needs = internals.dependencies(item, definition)
        in_scope = [user for user in self._users.get(definition, ()) if request.node in user.listchain()]
        parameters = parameters_of(item, needs)
        users = [user for user in in_scope if _are_equal(parameters_of(user, needs), parameters)]
        model = None
        if "url_context_model" in needs:
            model = str(internals.value_for_the_test(item, "url_context_model"))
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


def forget_what_workers_shared(config: pytest.Config) -> None:
    """Delete the live responses that xdist's workers shared.

    They have not been through a suite's serializer, so they must not outlast the run.
    """
    if config.pluginmanager.hasplugin("dsession"):
        shutil.rmtree(internals.folder_of_the_run(config) / _SENT_FOLDER, ignore_errors=True)
