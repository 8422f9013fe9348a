"""One watched test, from its first function-scoped fixture to its last."""

from __future__ import annotations

import sys
import threading
from contextlib import ExitStack, nullcontext
from typing import TYPE_CHECKING
from weakref import proxy

import pytest

from pytest_urlcontext.client.credentials import placeholders
from pytest_urlcontext.evidence.call import ApiError, Call
from pytest_urlcontext.evidence.redaction import redact_urls
from pytest_urlcontext.evidence.result import CassetteInfo, Change, Outcome
from pytest_urlcontext.expectations.api_error import ExpectApiError
from pytest_urlcontext.intercept.patches import intercepting
from pytest_urlcontext.plugin import commands
from pytest_urlcontext.plugin.collection.items import without_matrix
from pytest_urlcontext.plugin.failures import failure, outage_line
from pytest_urlcontext.plugin.markers import expectations_of
from pytest_urlcontext.plugin.one_test.setup import set_up
from pytest_urlcontext.plugin.options import SETTINGS
from pytest_urlcontext.recording.log import calls_of
from pytest_urlcontext.recording.recorder import Recorder
from pytest_urlcontext.report.text import visible
from pytest_urlcontext.stub.script import UrlContextStub

if TYPE_CHECKING:
    from pytest_urlcontext.live.quota import Quota

__tracebackhide__ = True

_ANNOUNCING = threading.Lock()


class WatchedTest:
    """The host of a test's recorder. It holds what the later phases need to know."""

    def __init__(self, request: pytest.FixtureRequest) -> None:
        self.item: pytest.Item = request.node
        self.settings = request.config.stash[SETTINGS]
        self.problems: list[tuple[str, ...]] = []
        """Why the test has no evidence: a miss, a damaged cassette, a missing key."""
        self.judged: int | None = None
        """How many requests the test had made when its body ended."""
        self.verdict: BaseException | None = None
        self.broke_off = False
        self.kept_old = False
        self.outcome: Outcome | None = None
        self.changes: list[Change] | None = None
        self.stack = ExitStack()
        self._stub: UrlContextStub | None = None

        takes_model, scripted = (name in request.fixturenames for name in ("url_context_model", "url_context_stub"))
        self.model = str(request.getfixturevalue("url_context_model")) if takes_model else None
        file, self.other_traffic, repeats, damage = set_up(request, self.model, scripted)
        if damage:
            self.refuse(f"The cassette {damage}.", "It was left as it is: restore it, or delete it and record again.")
        # A weak host lets the test's evidence be freed at once, and not by the garbage collector.
        self.recorder = Recorder(file, proxy(self), self.other_traffic is not None, repeats)
        if scripted:
            self.script()
        if not self.recorder.offline:
            self._folder = request.getfixturevalue("tmp_path_factory").getbasetemp()

    def start(self) -> None:
        if self.recorder.offline:
            self.stack.enter_context(placeholders())
        self.stack.enter_context(intercepting(self.recorder))

    def script(self) -> UrlContextStub:
        """From now on the stub answers."""
        self._stub = self._stub or UrlContextStub()
        self.recorder.script = self._stub._respond
        return self._stub

    @property
    def test(self) -> str:
        """Its name in comparisons and reports, the same for every model."""
        return redact_urls(without_matrix(self.item.nodeid, self.item))

    @property
    def cassette(self) -> CassetteInfo | None:
        file = self.recorder.file
        return file.stored.info(file.name) if file.stored else None

    def calls(self) -> list[Call]:
        return [call for call, _ in calls_of(self.recorder.log.entries())]

    def expects(self, error: ApiError) -> bool:
        marked = expectations_of(self.item)
        return any(isinstance(each, ExpectApiError) and each.asks_for(error) for _, each in marked)

    def quota(self) -> Quota:
        from pytest_urlcontext.live.quota import Quota

        # xdist puts each worker's folder inside the run's.
        shared = self._folder.parent if hasattr(self.item.config, "workerinput") else self._folder
        return Quota(shared / "urlcontext-quota", self.settings.rpm)

    def announce(self, message: str) -> None:
        capture = self.item.config.pluginmanager.getplugin("capturemanager")
        with _ANNOUNCING, capture.global_and_fixture_disabled() if capture else nullcontext():
            print(f"\nurlcontext: {visible(message)}", file=sys.stderr, flush=True)

    def record_command(self) -> str:
        file = self.recorder.file
        mode = "rewrite" if file.stored or file.borrowed else "once"
        return commands.rerun(self.item.config, [commands.address(self.item)], f"--record-mode={mode}")

    def refuse(self, *lines: str) -> BaseException:
        self.problems.append(lines)
        return failure(*lines)

    def halt(self, error: ApiError) -> BaseException:
        return failure(outage_line(error))
