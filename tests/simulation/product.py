"""Putting a story's exchanges through the product, in this process: its recorder, cassettes and markers."""

import json
from contextlib import suppress
from email.utils import formatdate

from vcr.cassette import Cassette

from pytest_urlcontext.cassette.masking import Ignored
from pytest_urlcontext.plugin.markers import _EXPECTATIONS
from pytest_urlcontext.providers.messages import Request, Response
from pytest_urlcontext.recording.cassette_file import CassetteFile
from pytest_urlcontext.recording.ending import Ending, write_cassette
from pytest_urlcontext.recording.quota import Quota
from pytest_urlcontext.recording.recorder import Recorder
from pytest_urlcontext.transport.interception import Received
from pytest_urlcontext.transport.mocks import SuiteRecorder
from pytest_urlcontext.vcr_compat.filters import Filters
from pytest_urlcontext.vcr_compat.vcr_cassette import VcrCassette
from pytest_urlcontext.vcr_compat.vcr_objects import to_pair
from tests.simulation.apis import HOST, as_bytes


class Stopped(BaseException):
    pass


class Owner:
    """A test or a shared fixture."""

    def __init__(self, path, mode, fixture, ignore, repeats):
        filters = Filters({"allow_playback_repeats": True} if repeats else {})
        self.file = CassetteFile(path, path.name, mode, filters, Ignored.of(ignore))
        self.file.load()
        self.recorder = Recorder(self, fixture)
        self.failure = Stopped

    def expects(self, error, from_the_suite):
        return False

    def quota(self):
        return Quota(self.file.path.parent, None)

    def record_command(self):
        return "record"

    def lost_cassette(self, request):
        return []

    def announce(self, message):
        raise AssertionError(f"no wait was called for: {message}")


class Run:
    """One run of a test and its shared fixture, with their cassettes in `folder`."""

    def __init__(self, folder, mode, ignore=(), repeats=False):
        self._fixture = Owner(folder / "fixture.json", mode, "fixture", ignore, repeats)
        self._test = Owner(folder / "test.json", mode, None, ignore, repeats)
        self.sent = 0

    def play(self, exchanges, suite=None):
        """Make the requests. `suite` says how the suite's own cassettes are played: by `vcr` or `use_cassette`."""
        for owner in (self._fixture, self._test):
            own = [each for each in exchanges if each.agent.shared == (owner is self._fixture)]
            file = owner.file
            if suite == "vcr":
                owner.recorder.vcr = VcrCassette(Cassette(""), file.matcher, file.scrubber, {}, live=False)
            with suppress(Stopped):
                for exchange in own:
                    if suite == "use_cassette":
                        self._observe(owner, exchange, list(map(id, own)).index(id(exchange)))
                    else:
                        owner.recorder.respond(_request(exchange), lambda _, each=exchange: self._send(each))
        self._test.recorder.log.include(self._fixture.recorder.log)
        return self

    def save(self):
        for owner in (self._fixture, self._test):
            write_cassette(owner.recorder, "test", None, Ending(len(owner.recorder.log.entries())))

    @property
    def calls(self):
        return self._test.recorder.log.calls()

    def problem(self, marker, arguments=(), options=None):
        """Give the reason why a test with this marker fails, or None if it passes."""
        for recorder in (self._fixture.recorder, self._test.recorder):
            lacking = recorder.missing_evidence() or recorder.problems.stale
            if lacking:
                return "\n".join(lacking)
        return _EXPECTATIONS[marker](*arguments, **options or {}).verdict(self.calls)

    def _send(self, exchange):
        self.sent += 1
        return Response(exchange.reply.code, "", {}, exchange.reply.encoded())

    def _observe(self, owner, exchange, place):
        stored = owner.file.stored.exchanges
        cassette = Cassette(str(owner.file.path))
        cassette.data += [to_pair(each) for each in stored]
        with owner.recorder.observing(_request(exchange), SuiteRecorder("vcr.use_cassette", cassette)) as seen:
            seen(Received(stored[place].response, networked=False, played=(place,)))


def write_as_vcrpy_would(folder, exchanges):
    for name, shared in (("fixture.json", True), ("test.json", False)):
        interactions = [
            {
                "request": {
                    "method": "POST",
                    "uri": HOST + each.path,
                    "headers": _HEADERS,
                    "body": json.dumps(each.body),
                },
                "response": {
                    "status": {"code": each.reply.code},
                    "headers": {"date": [formatdate(usegmt=True)]},
                    "body": {"string": each.reply.encoded().decode()},
                },
            }
            for each in exchanges
            if each.agent.shared == shared
        ]
        (folder / name).write_text(json.dumps({"interactions": interactions, "version": 1}), "utf-8")


_HEADERS = {"x-goog-api-key": ["a-key"]}


def _request(exchange):
    return Request("POST", HOST + exchange.path, _HEADERS, as_bytes(exchange.body))
