"""What a test and a shared fixture have in common as the owners of a recorder."""

from __future__ import annotations

import sys
import threading
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from typing import TYPE_CHECKING
from weakref import proxy

import pytest

from pytest_urlcontext.cassette.contents import CassetteError
from pytest_urlcontext.evidence.call import ApiError
from pytest_urlcontext.markers.api_error import ExpectApiError
from pytest_urlcontext.plugin import commands
from pytest_urlcontext.plugin.collection.fixture_graph import folder_of_the_run
from pytest_urlcontext.plugin.collection.paths import shown
from pytest_urlcontext.plugin.failures import failure
from pytest_urlcontext.plugin.markers import expectations_of
from pytest_urlcontext.plugin.one_test.trying import trial_of
from pytest_urlcontext.plugin.options import SETTINGS
from pytest_urlcontext.providers.request import ModelRequest
from pytest_urlcontext.recording.cassette_file import CassetteFile
from pytest_urlcontext.recording.ending import Ending, write_cassette
from pytest_urlcontext.recording.recorder import Recorder
from pytest_urlcontext.report.text import visible
from pytest_urlcontext.transport.patching import intercepting

if TYPE_CHECKING:
    from pytest_urlcontext.recording.comparison import Comparison, Rule
    from pytest_urlcontext.recording.quota import Quota

__tracebackhide__ = True

_ANSWERING = pytest.StashKey[list[Recorder]]()
"""The recorders that are taking requests, with the innermost last."""
_REGRESSED: pytest.StashKey[dict[object, Comparison]] = pytest.StashKey()
"""Each owner's latest comparison that found a regression, which a rerun must not hide."""
_ANNOUNCING_LOCK = threading.Lock()


class Owner(ABC):
    """A test or a shared fixture, with the recorder of its calls. It gives what `RecorderOwner` asks for.

    `tests` are the tests whose markers speak for its calls. The first is the one that a printed command runs.
    `fixture` is the name of the owner's cassette, if the owner is a shared fixture.
    """

    def __init__(self, tests: Sequence[pytest.Item], fixture: str | None = None) -> None:
        self.item = tests[0]
        self._tests = tests
        self.config = self.item.config
        self.settings = self.config.stash[SETTINGS]
        # A weak owner lets the evidence be freed at once, and not by the garbage collector.
        self.recorder = Recorder(proxy(self), fixture, self.settings.strict, trial_of(self.config))
        self.model: str | None = None
        self.comparison: Comparison | None = None
        """How the calls differ from the cassette's, where the run verified or replaced the cassette."""
        self.not_replaced: str | None = None
        """Why the old cassette stays."""
        self._rule_of_comparison: Rule | None = None

    @property
    @abstractmethod
    def file(self) -> CassetteFile:
        """The owner's cassette."""

    @contextmanager
    def answering(self) -> Iterator[None]:
        """Hand model requests to the owner's recorder, for as long as the context lasts."""
        with ExitStack() as stack:
            stack.enter_context(intercepting(self.recorder))
            recorders = self.config.stash.setdefault(_ANSWERING, [])
            recorders.append(self.recorder)
            stack.callback(recorders.remove, self.recorder)
            yield

    def _compare(self, name: str, in_body: int) -> None:
        """Compare the first `in_body` requests with the cassette, and set `comparison`."""
        from pytest_urlcontext.recording.comparison import compare_with_stored

        if self.settings.swaps and self.recorder.suite.name and not self.recorder.log.outage():
            return  # the suite's own recorder replayed it, since it had nothing to try
        regressed = self.config.stash.setdefault(_REGRESSED, {})
        earlier = regressed.get(self._identity)
        tolerance = self.settings.token_tolerance
        self.comparison = compare_with_stored(
            self.recorder, name, in_body, tolerance, earlier, self._rule_of_comparison
        )
        if self.comparison.regressions:
            regressed[self._identity] = self.comparison

    @property
    def _identity(self) -> object:
        """What is the same in each of a plugin's reruns of the owner."""
        return self.item.nodeid

    def _keep(self, name: str, label: str | None, ending: Ending) -> None:
        """Write the cassette if there is anything new, and compare the calls with a cassette that this replaces."""
        file = self.file
        try:
            with self._lock_on_the_file():
                self.not_replaced = write_cassette(self.recorder, label, self.model, ending)
        except CassetteError as error:
            raise failure(f"The cassette {error}.") from None
        if file.saved and file.stored and file.mode == "rewrite" and not file.provisional:
            self._compare(name, ending.in_body)
        elif self.comparison is None:  # a rerun may only have replayed what its first try recorded
            self.comparison = self.config.stash.get(_REGRESSED, {}).get(self._identity)

    def _lock_on_the_file(self) -> AbstractContextManager[object]:
        """Give a lock that keeps xdist's other workers from writing the cassette, if they could."""
        if not (self.file.named_by and self.file.writes and hasattr(self.config, "workerinput")):
            return nullcontext()
        from filelock import FileLock

        return FileLock(folder_of_the_run(self.config) / "urlcontext-shared-cassettes.lock")

    def _may_record(self, went_wrong: bool) -> bool:
        """Say whether the calls may be stored. If something went wrong, the suite's `record_on_exception` decides."""
        return not went_wrong or bool(self.file.filters.setting("record_on_exception", True))

    def expects(self, error: ApiError, from_the_suite: bool) -> bool:
        """Say whether an API error counts as a result, and not as an outage.

        `from_the_suite` is whether the error is replayed from a recording that the suite had without us.
        """
        expectations = [marked.expectation for test in self._tests for marked in expectations_of(test)]
        if any(isinstance(each, ExpectApiError) and each.asks_for(error) for each in expectations):
            return True
        # A suite may have recorded an outage on purpose, and with no marker to judge it nothing passes on it.
        return from_the_suite and not expectations

    def quota(self) -> Quota:
        """Give the pace and the stops that live requests keep to, which all of xdist's workers share."""
        from pytest_urlcontext.recording.quota import Quota

        return Quota(folder_of_the_run(self.config) / "urlcontext-quota", self.settings.rpm)

    def announce(self, message: str) -> None:
        """Show the user a message at once, past pytest's capture of output."""
        capture = self.config.pluginmanager.getplugin("capturemanager")
        uncaptured = capture.global_and_fixture_disabled() if capture else nullcontext()
        with _ANNOUNCING_LOCK, uncaptured:
            print(f"\nurlcontext: {visible(message)}", file=sys.stderr, flush=True)

    def failure(self, *lines: str) -> BaseException:
        """Make the exception that fails the test with these lines."""
        return failure(*lines)

    def record_command(self) -> str:
        """Give the command line that records the owner's calls."""
        mode = "rewrite" if self.file.exists else "once"
        return commands.rerun(self.config, [commands.address(self.item)], f"--record-mode={mode}")

    def lost_cassette(self, request: ModelRequest) -> list[str]:
        """Give the lines that name an unused cassette with this request in it, and the command that moves it."""
        from pytest_urlcontext.plugin.one_test.lost import find_lost

        lost = find_lost(self.config, self.file.path, request, self.file.ignored)
        if lost is None:
            return []
        return [
            f"{shown(self.config, lost)} holds this very request, and no test uses it. If it is this test's, move it:",
            f"  {commands.move(self.config, lost, self.file.path)}",
        ]


def open_recorders(config: pytest.Config) -> list[Recorder]:
    """Give the recorders that are taking requests, with the innermost last."""
    return list(config.stash.get(_ANSWERING, ()))


def current_recorder(config: pytest.Config) -> Recorder:
    """Give the recorder of the shared fixture or the test that is running."""
    recorders = open_recorders(config)
    if not recorders:
        raise failure("url_context was used outside a test of ours, and outside a fixture that one uses.")
    return recorders[-1]
