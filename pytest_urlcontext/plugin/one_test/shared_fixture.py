"""A fixture of wider scope than a function. It has a cassette of its own, whichever test sets it up."""

from __future__ import annotations

import hashlib
import shutil
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pytest

from pytest_urlcontext.cassette.siblings import own_or_latest
from pytest_urlcontext.evidence.call import ApiError
from pytest_urlcontext.plugin.collection import fixture_graph, paths
from pytest_urlcontext.plugin.collection.fixture_paths import Home
from pytest_urlcontext.plugin.one_test import setup
from pytest_urlcontext.plugin.one_test.owner import Owner
from pytest_urlcontext.plugin.one_test.trying import has_nothing_to_try, uploads_for_a_tried_test
from pytest_urlcontext.real_disk import real_disk
from pytest_urlcontext.recording.cassette_file import CassetteFile
from pytest_urlcontext.recording.ending import Ending
from pytest_urlcontext.vcr_compat.filters import Filters, default_settings, merged_config

if TYPE_CHECKING:
    from pytest_urlcontext.recording.quota import SentOnce

__tracebackhide__ = True

_SENT_FOLDER = "urlcontext-sent"
_SET_UP_BEFORE = pytest.StashKey[dict[Path, bool]]()
"""Each cassette whose fixture this process has set up, and whether that recorded a set-up which failed."""


class SharedFixture(Owner):
    """A shared fixture as the owner of its calls, which it makes in two phases: its set-up and its teardown.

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
        self._needs = needs
        self._home = home
        self._set_up_by = item
        self._mode = setup.mode_of(item.config, {})
        self.model = model
        self.path = self._path_in(paths.module_folder(item.config, home.module))
        self.name = paths.shown(item.config, self.path)
        super().__init__(tests, self.name)
        self.model = model
        self._vcr_config: dict[str, Any] = {}
        self._file: CassetteFile | None = None
        self._opening_lock = threading.RLock()
        self._phase = ExitStack()
        """What is to be undone when the present phase ends."""
        self._requests_in_set_up: int | None = None
        """None until the set-up has ended."""
        self._broke_off = False
        self._had_all_evidence = True
        """Whether the fixture had all its evidence when the present phase began."""

    @property
    def is_used(self) -> bool:
        """Whether the fixture has made a model request."""
        return self._file is not None

    @property
    def went_live(self) -> bool:
        """Whether the fixture has made a model request in a mode that reaches the service."""
        return self._file is not None and self._file.live

    def expected_outages(self) -> list[ApiError]:
        """Give the outages that count as results, since one of the fixture's users asked for them."""
        errors = [call.error for call in self.recorder.log.calls() if call.error and not call.scripted]
        return [error for error in errors if error.expected and error.kind != "rejected"]

    @property
    def file(self) -> CassetteFile:
        """The fixture's cassette. The first model request opens it, so a fixture that makes none changes nothing."""
        with self._opening_lock:
            if self._file is None:
                if self._requests_in_set_up is None:
                    self.take_settings(self._set_up_by)
                self._file = self._open_file()
            return self._file

    @real_disk()
    def take_settings(self, item: pytest.Item) -> None:
        """Take the suite's settings, the mode and the folder from a test that is being set up.

        What any user of the fixture scrubs is scrubbed from this cassette too. Once the cassette is open, this does
        nothing.
        """
        if self._file is not None:
            return

        def get_fixture(name: str) -> Any:
            return fixture_graph.value_for_the_test(item, name)

        self._vcr_config = merged_config([setup.vcr_config_of(item, get_fixture), self._vcr_marker_options])
        self._mode = setup.mode_of(self.config, self._vcr_config, get_fixture)
        if self._home.module == item.path:
            self.path = self._path_in(paths.folder_of(item, get_fixture))
        else:
            self.path = self._path_in(self.path.parent)

    @real_disk()
    def compare_if_it_made_no_call(self) -> None:
        """In a verify, compare the cassette of a fixture that has stopped making its calls.

        A set-up that follows another of this run may rightly reuse what that one fetched.
        """
        if self._file is not None or self._mode != "verify" or self.path in self.config.stash.get(_SET_UP_BEFORE, {}):
            return
        if not self.path.exists():
            return
        with self._phase:
            is_live = self.file.mode == "verify"
            sent_once = self.recorder.service.sent_once
            if not is_live or (sent_once and sent_once.begun):
                return
            self._compare(self._name_in_comparisons, in_body=0)
        if self.comparison:
            advice = f"if the fixture is meant to make no call, delete {self.file.name}"
            changes = [
                each.model_copy(update={"detail": f"{each.detail}; {advice}"}) for each in self.comparison.changes
            ]
            self.comparison = self.comparison._replace(changes=changes)

    def _path_in(self, folder: Path) -> Path:
        return self._home.path_in(folder, self.model, only_to_read=self._mode in ("none", "verify"))

    @cached_property
    def _vcr_marker_options(self) -> dict[str, Any]:
        """The options of the `vcr` markers on all the tests that use the fixture."""
        return merged_config([mark.kwargs for test in self._tests for mark in test.iter_markers("vcr")])

    @contextmanager
    def setting_up(self) -> Iterator[None]:
        """Answer the calls of the fixture's set-up, which runs inside the context, and then store or compare them."""
        self._broke_off = True
        self.begin_phase()
        try:
            yield
            self._broke_off = False
        finally:
            self._requests_in_set_up = len(self.recorder.log.entries())
            with self._phase:
                self._conclude(Ending(self._requests_in_set_up, self._broke_off, teardown_to_come=True))

    @real_disk()
    def begin_phase(self) -> None:
        """Start to answer the fixture's calls, ahead of its set-up or its teardown."""
        self._phase.enter_context(self.answering())
        if self.recorder.service.sent_once:
            self._phase.enter_context(self.recorder.service.sent_once.lock)
        self._had_all_evidence = self._file is None or not self.recorder.missing_evidence()

    @real_disk()
    def end_teardown(self) -> None:
        """Stop answering, and store the teardown's calls. Fail the teardown if one of them lacks its evidence."""
        with self._phase:
            if self._file is None or self._requests_in_set_up is None or not self._had_all_evidence:
                return
            lacking = self.recorder.missing_evidence()
            if lacking:
                if self._file.saved and self._file.stored is None:
                    # Mark the new cassette as broken off, so that the next `once` completes it.
                    ending = Ending(self._requests_in_set_up, broke_off=True, teardown_to_come=True)
                    self._keep(self._name_in_comparisons, self._home.label, ending)
                raise self.failure(*lacking)
            if self._file.mode != "verify":
                self._conclude(Ending(self._requests_in_set_up, self._broke_off))

    @property
    def _identity(self) -> object:
        return self.path

    @property
    def _name_in_comparisons(self) -> str:
        return self._home.label or self.path.name

    @real_disk()
    def _conclude(self, ending: Ending) -> None:
        """End a phase: compare its calls with the cassette in a verify, and otherwise store them if they are sound."""
        if self._file is None:
            return
        if self._file.mode == "verify":
            self._compare(self._name_in_comparisons, ending.in_body)
        elif not self.recorder.missing_evidence() and self._may_record(went_wrong=ending.broke_off):
            self._keep(self._name_in_comparisons, self._home.label, ending)
            self.config.stash[_SET_UP_BEFORE][self.path] = bool(self._file.saved) and ending.broke_off

    @real_disk()
    def _open_file(self) -> CassetteFile:
        vcr = None
        if setup.has_recording(self.config) and any(test.get_closest_marker("vcr") for test in self._tests):
            vcr = default_settings()
            self.config.hook.pytest_recording_configure(config=self.config, vcr=vcr)
        set_up_before = self.config.stash.setdefault(_SET_UP_BEFORE, {})
        is_first_in_this_process = self.path not in set_up_before
        record_again = set_up_before.setdefault(self.path, False)
        if is_first_in_this_process and self._mode != "none" and hasattr(self.config, "workerinput"):
            sent_once = self._share_with_other_workers()
            # What another worker has just written may still lack the teardown.
            record_again = sent_once.begun
        ignored = setup.ignored_by(self._tests)._replace(folder=None)
        path = own_or_latest(self.path, self.model) if self._mode == "verify" else self.path
        file = CassetteFile(path, paths.shown(self.config, path), self._mode, Filters(self._vcr_config, vcr), ignored)
        setup.load(file, self.config)
        if has_nothing_to_try(file, self.config, self.model) and not self._is_needed_live(file):
            file.mode = "none"
        if record_again:
            file.record_again()
        return file

    def _is_needed_live(self, file: CassetteFile) -> bool:
        """Say whether the fixture must go live under --urlcontext-try, though it has nothing to try by itself."""
        return any(each.went_live for each in self._needs) or uploads_for_a_tried_test(file, self._tests)

    def _share_with_other_workers(self) -> SentOnce:
        """Have the fixture's live responses shared among xdist's workers, and hold their lock until the phase ends."""
        from pytest_urlcontext.recording.quota import SentOnce

        name = hashlib.sha256(bytes(self.path)).hexdigest()[:16]
        sent_once = SentOnce(fixture_graph.folder_of_the_run(self.config) / _SENT_FOLDER / name)
        self.recorder.service.sent_once = sent_once
        self._phase.enter_context(sent_once.lock)
        return sent_once


def forget_what_workers_shared(config: pytest.Config) -> None:
    """Delete the live responses that xdist's workers shared.

    They have not been through a suite's serializer, so they must not outlast the run.
    """
    if config.pluginmanager.hasplugin("dsession"):
        shutil.rmtree(fixture_graph.folder_of_the_run(config) / _SENT_FOLDER, ignore_errors=True)
