"""A fixture of wider scope than a function. It has a cassette of its own, whichever test sets it up."""

from __future__ import annotations

import hashlib
import shutil
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

import pytest

from pytest_urlcontext.cassette.names import with_model
from pytest_urlcontext.cassette.siblings import own_or_latest
from pytest_urlcontext.client.environment import has_any_credential
from pytest_urlcontext.plugin.collection import fixture_graph, paths
from pytest_urlcontext.plugin.collection.fixture_paths import Home
from pytest_urlcontext.plugin.one_test import setup
from pytest_urlcontext.plugin.one_test.owner import Owner
from pytest_urlcontext.plugin.one_test.trying import has_nothing_to_try, uploads_for_a_tried_test
from pytest_urlcontext.recording.cassette_file import CassetteFile
from pytest_urlcontext.recording.ending import Ending
from pytest_urlcontext.suite_vcr.filters import Filters, combined, default_settings

__tracebackhide__ = True

_SENT_FOLDER = "urlcontext-sent"
_SET_UP_BEFORE = pytest.StashKey[dict[Path, bool]]()
"""Each cassette whose fixture this process has set up, and whether that recorded a set-up which failed."""


class SharedFixture(Owner):
    """From its set-up to its teardown. `tests` are those that use it, and `item` is setting it up.

    `needs` are the shared fixtures that it depends on.
    """

    def __init__(
        self,
        home: Home,
        model: str | None,
        item: pytest.Item,
        tests: Sequence[pytest.Item],
        needs: Sequence[SharedFixture],
    ) -> None:
        self._needs = needs
        self._home, self._setting_up = home, item
        self.path = paths.module_folder(item.config, home.module) / f"{with_model(home.stem, model)}.yaml"
        self.name = paths.shown(item.config, self.path)
        super().__init__(tests, self.name)
        self.model = model
        self._vcr_config: dict[str, Any] = {}
        self._mode = setup.mode_of(self.config, {})
        self._file: CassetteFile | None = None
        self._opening = threading.RLock()
        self._phase = ExitStack()
        self._in_set_up: int | None = None
        self._broke_off = False
        self._was_whole = True
        """Whether it had all its evidence when the present phase began."""

    @property
    def is_used(self) -> bool:
        """Whether it has made a model request."""
        return self._file is not None

    @property
    def went_live(self) -> bool:
        return self._file is not None and self._file.live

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
        """From a test that is being set up. What any user of the fixture scrubs is scrubbed from this cassette too."""

        def fixture(name: str) -> Any:
            return fixture_graph.value_for_the_test(item, name)

        if self._file is None:
            self._vcr_config = combined([setup.vcr_config_of(item, fixture), self._marked])
            self._mode = setup.mode_of(self.config, self._vcr_config, fixture)
            if self._home.module == item.path:
                self.path = paths.folder_of(item, fixture) / self.path.name

    @cached_property
    def _marked(self) -> dict[str, Any]:
        return combined([mark.kwargs for test in self._tests for mark in test.iter_markers("vcr")])

    @contextmanager
    def setting_up(self) -> Iterator[None]:
        self._broke_off = True
        self.begin_phase()
        try:
            yield
            self._broke_off = False
        finally:
            self._in_set_up = len(self.recorder.log.entries())
            with self._phase:
                self._conclude(Ending(self._in_set_up, self._broke_off, teardown_to_come=True))

    def begin_phase(self) -> None:
        # The test's own fixtures do not exist yet, so the command line alone says whether a client needs a key.
        scripted = "url_context_stub" in getattr(self._setting_up, "fixturenames", ())
        offline = self._mode == "none" or (
            self._mode == "once" and (self.path.exists() or _has_cassette(self._setting_up))
        )
        if self.settings.swaps and self.path.exists():  # only the cassette tells whether it is tried
            offline = not self.file.live
        self._phase.enter_context(self.answering(with_placeholders=offline or (scripted and not has_any_credential())))
        if self.recorder.service.sent_once:
            self._phase.enter_context(self.recorder.service.sent_once.lock)
        self._was_whole = not (self._file and self.recorder.missing_evidence())

    def end_teardown(self) -> None:
        with self._phase:
            if self._file is None or self._in_set_up is None or not self._was_whole:
                return
            if lacking := self.recorder.missing_evidence():
                if self._file.saved and self._file.stored is None:  # so that the next `once` completes it
                    self._keep(self._name, self._home.label, Ending(self._in_set_up, True, teardown_to_come=True))
                raise self.failure(*lacking)
            if self._file.mode != "verify":
                self._conclude(Ending(self._in_set_up, self._broke_off))

    @property
    def _name(self) -> str:
        return self._home.label or self.path.name

    def _conclude(self, ending: Ending) -> None:
        if self._file is None:
            return
        if self._file.mode == "verify":
            self._compare(self._name, ending.in_body)
        elif not self.recorder.missing_evidence() and self._records(went_wrong=ending.broke_off):
            self._keep(self._name, self._home.label, ending)
            self.config.stash[_SET_UP_BEFORE][self.path] = bool(self._file.saved) and ending.broke_off

    def _opened(self) -> CassetteFile:
        vcr = None
        if setup.has_recording(self.config) and any(test.get_closest_marker("vcr") for test in self._tests):
            self.config.hook.pytest_recording_configure(config=self.config, vcr=(vcr := default_settings()))
        before = self.config.stash.setdefault(_SET_UP_BEFORE, {})
        shares = self._mode != "none" and hasattr(self.config, "workerinput") and self.path not in before
        # What another worker has just written may still lack the teardown.
        again = before.setdefault(self.path, False) or (shares and self._share_with_other_workers())
        ignored = setup.ignored_by(self._tests)._replace(folder=None)
        path = own_or_latest(self.path, self.model) if self._mode == "verify" else self.path
        file = CassetteFile(path, paths.shown(self.config, path), self._mode, Filters(self._vcr_config, vcr), ignored)
        setup.load(file, self.config)
        if has_nothing_to_try(file, self.config, self.model) and not self._is_needed_live(file):
            file.mode = "none"
        if again:
            file.record_again()
        return file

    def _is_needed_live(self, file: CassetteFile) -> bool:
        return any(each.went_live for each in self._needs) or uploads_for_a_tried_test(file, self._tests)

    def _share_with_other_workers(self) -> bool:
        """Returns whether one of them has set the fixture up, live, before."""
        from pytest_urlcontext.live.sent_once import SentOnce

        name = hashlib.sha256(bytes(self.path)).hexdigest()[:16]
        once = self.recorder.service.sent_once = SentOnce(
            fixture_graph.folder_of_the_run(self.config) / _SENT_FOLDER / name
        )
        self._phase.enter_context(once.lock)
        return once.begun


def forget_what_workers_shared(config: pytest.Config) -> None:
    """Those responses have not been through a suite's serializer, so they must not outlast the run."""
    if config.pluginmanager.hasplugin("dsession"):
        shutil.rmtree(fixture_graph.folder_of_the_run(config) / _SENT_FOLDER, ignore_errors=True)


def _has_cassette(item: pytest.Item) -> bool:
    stem, folder = paths.own_stem(item), paths.module_folder(item.config, item.path)
    return any(path.stem.partition("@")[0] == stem for path in folder.glob("*.yaml"))
