"""Putting a story's exchanges through the product, in this process: its recordings, cassettes and markers."""

import json
from contextlib import suppress
from email.utils import formatdate

from vcr.cassette import Cassette

from pytest_urlcontext.cassette.masking import Ignored
from pytest_urlcontext.markers.retrieval import ExpectStatus
from pytest_urlcontext.plugin.decorators import MARKERS
from pytest_urlcontext.providers.endpoint import endpoint_of
from pytest_urlcontext.providers.messages import Request, Response
from pytest_urlcontext.recording.file import CassetteFile
from pytest_urlcontext.recording.policy import LIVE, RECORD_MODES, VERIFY
from pytest_urlcontext.recording.quota import Quota
from pytest_urlcontext.recording.recording import Ending, Recording
from pytest_urlcontext.recording.sending import Sender
from pytest_urlcontext.transport.mocks import SuiteRecorder
from pytest_urlcontext.vcr_compat.filters import Filters
from pytest_urlcontext.vcr_compat.vcr_cassette import VcrCassette
from pytest_urlcontext.vcr_compat.vcr_objects import to_pair
from tests.simulation.apis import HOST, as_bytes


class Stopped(BaseException):
    pass


def _recording(path, policy, fixture, ignore, repeats):
    def say(message):
        raise AssertionError(f"no wait was called for: {message}")

    filters = Filters({"allow_playback_repeats": True} if repeats else {})
    file = CassetteFile(path, path.name, policy, filters, Ignored.of(ignore))
    sender = Sender(Quota(path.parent, None), say)
    return Recording(file, "test", Stopped, sender, "test", expectations=[ExpectStatus("SUCCESS")], fixture=fixture)


class Run:
    """One run of a test and its shared fixture, with their cassettes in `folder`."""

    def __init__(self, folder, mode, ignore=(), repeats=False):
        policy = {**RECORD_MODES, "live": LIVE, "verify": VERIFY}[mode]
        self._fixture = _recording(folder / "fixture.json", policy, "fixture", ignore, repeats)
        self._test = _recording(folder / "test.json", policy, None, ignore, repeats)
        self.sent = 0

    def play(self, exchanges, suite=None):
        """Make the requests. `suite` says how the suite's own cassettes are played: by `vcr` or `use_cassette`."""
        for recording in (self._fixture, self._test):
            own = [each for each in exchanges if each.agent.shared == (recording is self._fixture)]
            file = recording.file
            if suite == "vcr":
                recording.vcr = VcrCassette(Cassette(""), file.matcher, file.scrubber, {}, live=False)
            with suppress(Stopped):
                for exchange in own:
                    request = _request(exchange)
                    if suite == "use_cassette":
                        self._observe(recording, request, list(map(id, own)).index(id(exchange)))
                    else:
                        recording.handle(request, endpoint_of(request), lambda _, each=exchange: self._send(each))
        self._test.include(self._fixture)
        return self

    def save(self):
        for recording in (self._fixture, self._test):
            recording.end_body()
            recording.write(Ending())

    @property
    def calls(self):
        return self._test.log.calls()

    def problem(self, marker, arguments=(), options=None):
        """Give the reason why a test with this marker fails, or None if it passes."""
        expectation = MARKERS[marker].load_check()(*arguments, **options or {})
        self._test.expectations = [expectation]
        problem = self._test.problem()
        return "\n".join(problem.lines) if problem else expectation.verdict(self.calls)

    def _send(self, exchange):
        self.sent += 1
        return Response(exchange.reply.code, "", {}, exchange.reply.encoded())

    def _observe(self, recording, request, index):
        stored = recording.file.stored.exchanges
        cassette = Cassette(str(recording.file.path))
        cassette.data += [to_pair(each) for each in stored]
        with recording.observe(request, endpoint_of(request), SuiteRecorder("vcr.use_cassette", cassette)) as seen:
            seen(stored[index].response, (index,))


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
