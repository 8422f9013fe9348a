"""One watched test, from its first function-scoped fixture to its last."""

from __future__ import annotations

import sys
import threading
from contextlib import ExitStack, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast, get_args
from weakref import proxy

import pytest
from pytest_recording import network

from pytest_urlcontext.client.credentials import placeholders
from pytest_urlcontext.evidence.call import ApiError
from pytest_urlcontext.evidence.redaction import redact_urls
from pytest_urlcontext.evidence.result import CassetteInfo, Change, Outcome
from pytest_urlcontext.expectations.api_error import ExpectApiError
from pytest_urlcontext.plugin import commands, places
from pytest_urlcontext.plugin.collection import without_matrix
from pytest_urlcontext.plugin.markers import expectations_of
from pytest_urlcontext.plugin.options import SETTINGS
from pytest_urlcontext.recording.cassette import CassetteError
from pytest_urlcontext.recording.filters import Filters
from pytest_urlcontext.recording.other_traffic import OtherTraffic
from pytest_urlcontext.recording.recorder import Recorder
from pytest_urlcontext.recording.scrubbing import Scrubber
from pytest_urlcontext.recording.tape import Mode, Tape
from pytest_urlcontext.recording.transports import intercepting
from pytest_urlcontext.report.text import excerpt, visible
from pytest_urlcontext.stub.script import UrlContextStub

if TYPE_CHECKING:
    from pytest_urlcontext.recording.quota import Quota

__tracebackhide__ = True

_ANNOUNCING = threading.Lock()


class Watch:
    """Sets a test's recorder up, serves as its host, and holds what the later phases need to know."""

    def __init__(self, request: pytest.FixtureRequest) -> None:
        self.item: pytest.Item = request.node
        self.settings = request.config.stash[SETTINGS]
        self.problems: list[tuple[str, ...]] = []
        """Why the test has no evidence: a miss, a damaged cassette, a missing key."""
        self.judged = False
        self.verdict: BaseException | None = None
        self.kept_old = False
        self.body_finished = False
        self.outcome: Outcome | None = None
        self.changes: list[Change] | None = None
        self.other_traffic: OtherTraffic | None = None
        self.stack = ExitStack()
        self._stub: UrlContextStub | None = None

        if not request.config.pluginmanager.hasplugin("recording"):
            raise failure("pytest-urlcontext needs the pytest-recording plugin: run pytest with `-p recording`.")
        takes_model = "url_context_model" in request.fixturenames
        self.model = str(request.getfixturevalue("url_context_model")) if takes_model else None
        self.recorder = self._recorder(request)
        if "url_context_stub" in request.fixturenames:
            self.script()
        if not self.recorder.offline:
            self._folder = request.getfixturevalue("tmp_path_factory").getbasetemp()

    def start(self) -> None:
        if self.recorder.offline:
            self.stack.enter_context(placeholders())
        self.stack.enter_context(intercepting(self.recorder))

    def _recorder(self, request: pytest.FixtureRequest) -> Recorder:
        marks = list(self.item.iter_markers("vcr"))
        config = dict(request.getfixturevalue("vcr_config"))
        for mark in reversed(marks):
            config |= mark.kwargs
        scripted = "url_context_stub" in request.fixturenames
        mode = "live" if scripted and not marks else _mode(request, config)
        scrubber, filters = Scrubber(), Filters(config)
        vcr_cassette, extras = None, []
        if marks and not request.getfixturevalue("disable_recording"):
            self.other_traffic = OtherTraffic(scrubber)
            vcr_cassette = _take_over_vcr(request, self.other_traffic.vcr_options(config))
            path = places.given_path(self.item, Path(vcr_cassette.path), self.model)
            extras = [Path(request.getfixturevalue("vcr_cassette_dir"), arg) for mark in marks for arg in mark.args]
        else:
            path = places.own_path(request, self.model)
        tape = Tape(path, places.shown(request.config, path), mode, scrubber, filters)
        try:
            tape.load(extras)
        except CassetteError as error:
            self.problems.append(
                (f"The cassette {error}.", "It was left as it is: restore it, or delete it and record again.")
            )
            tape.mode = "none"
        if self.other_traffic:
            self.other_traffic.fill(vcr_cassette, tape)
        if tape.live and mode != "live":
            _allow_network(request)
        # A weak host lets the test's evidence be freed at once, and not by the garbage collector.
        return Recorder(tape, proxy(self), self.other_traffic is not None, bool(config.get("allow_playback_repeats")))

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
        tape = self.recorder.tape
        return tape.stored.info(tape.name) if tape.stored else None

    def scrub(self, text: str) -> str:
        tape = self.recorder.tape
        return tape.scrubber.secrets.scrub_output(tape.filters.hide(text))

    def expects(self, error: ApiError) -> bool:
        marked = expectations_of(self.item)
        return any(isinstance(each, ExpectApiError) and each.asks_for(error) for _, each in marked)

    def quota(self) -> Quota:
        from pytest_urlcontext.recording.quota import Quota

        # xdist puts each worker's folder inside the run's.
        shared = self._folder.parent if hasattr(self.item.config, "workerinput") else self._folder
        return Quota(shared / "urlcontext-quota", self.settings.rpm)

    def announce(self, message: str) -> None:
        capture = self.item.config.pluginmanager.getplugin("capturemanager")
        with _ANNOUNCING, capture.global_and_fixture_disabled() if capture else nullcontext():
            print(f"\nurlcontext: {visible(self.scrub(message))}", file=sys.stderr, flush=True)

    def record_command(self) -> str:
        tape = self.recorder.tape
        mode = "rewrite" if tape.stored or tape.borrowed else "once"
        return commands.rerun(self.item.config, [commands.address(self.item)], f"--record-mode={mode}")

    def refuse(self, *lines: str) -> BaseException:
        self.problems.append(lines)
        return failure(*lines)

    def halt(self, error: ApiError) -> BaseException:
        return failure(outage_line(error))


def failure(*lines: str) -> BaseException:
    """Not an Exception, so that no client wraps it, retries it or sleeps on it."""
    return pytest.fail.Exception("\n".join(map(visible, lines)), pytrace=False)


def outage_line(error: ApiError) -> str:
    return f"Inconclusive: {excerpt(str(error), 400)}"


def _mode(request: pytest.FixtureRequest, vcr_config: dict[str, Any]) -> Mode:
    """The one order of precedence: our options, the command line, the `vcr` marker, `vcr_config`, the fixture."""
    if request.config.stash[SETTINGS].verify:
        return "verify"
    if request.getfixturevalue("disable_recording"):
        return "live"
    given = (
        request.config.getoption("record_mode")
        or vcr_config.get("record_mode")
        or request.getfixturevalue("record_mode")
    )
    name = getattr(given, "value", given)
    mode = {"all": "rewrite", "any": "new_episodes"}.get(name, name)
    if mode not in get_args(Mode)[:4]:
        raise failure(f"Unknown record_mode {given!r}: use none, once, new_episodes, rewrite or all.")
    return cast(Mode, mode)


def _take_over_vcr(request: pytest.FixtureRequest, options: dict[str, Any]) -> Any:
    """Start pytest-recording's cassette now, beneath our patches, with our options as its closest marker."""
    request.getfixturevalue("vcr_markers").insert(0, pytest.mark.vcr(**options).mark)
    cassette = request.getfixturevalue("vcr")
    if getattr(cassette, "_persister", None) is not options["persister"]:
        raise failure(
            "The test's `vcr` cassette was started before pytest-urlcontext. "
            "Mark the test @urlcontext(), rather than asking for a fixture of ours at run time."
        )
    return cassette


def _allow_network(request: pytest.FixtureRequest) -> None:
    """--block-network spares a test that is recording, but knows only of those marked `vcr`."""
    if request.config.getoption("block_network") or request.node.get_closest_marker("block_network"):
        request.getfixturevalue("block_network")
        network.unblock()
