"""Asking the model about one page, on the engine that a test runs on."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from pathlib import Path

from pytest_urlcontext.cassette.contents import CassetteError
from pytest_urlcontext.check.pages import Page
from pytest_urlcontext.client.pool import ClientPool
from pytest_urlcontext.client.url_context import UrlContext
from pytest_urlcontext.errors import InputError
from pytest_urlcontext.evidence.call import ApiError, Call
from pytest_urlcontext.expectations.causes import likely_causes
from pytest_urlcontext.intercept.patching import intercepting
from pytest_urlcontext.live.quota import Quota
from pytest_urlcontext.recording.cassette_file import CassetteFile
from pytest_urlcontext.recording.ending import Ending, keep
from pytest_urlcontext.recording.recorder import Recorder
from pytest_urlcontext.suite_vcr.filters import Filters
from pytest_urlcontext.wire.apis.model_request import ModelRequest

# Reading a page can take a minute, and the SDK would wait for ever.
_CLIENT_OPTIONS = {"http_options": {"timeout": 180_000}}


class _Stopped(BaseException):
    """Not an Exception, so that the SDK neither wraps nor retries it."""


def _is_a_result(call: Call) -> bool:
    """An unknown model is bad input, and says nothing of the page."""
    return not call.inconclusive and not (call.error and call.error.code == 404)


class Asker:
    """The owner of each page's recorder. With no `folder` of cassettes, nothing is saved."""

    def __init__(self, folder: Path | None, quota: Quota, say: Callable[[str], None]) -> None:
        self._folder, self._quota, self._say = folder, quota, say
        self._clients = ClientPool()
        self.file: CassetteFile

    def ask(self, page: Page, times: int) -> ApiError | None:
        """Fill in the page's samples, from its cassette as far as that goes. Gives the outage that cut them short."""
        path = (self._folder or Path()) / page.cassette_name
        self.file = CassetteFile(path, str(path), "new_episodes" if self._folder else "live", Filters({}))
        self.file.load()
        recorder = Recorder(self)
        url_context = UrlContext(partial(self._clients.get, _CLIENT_OPTIONS), page.model, lambda: recorder, False)
        try:
            while len(recorder.log.calls()) < times and not any(call.error for call in recorder.log.calls()):
                self._sample(url_context, recorder, page)
        finally:
            answered = [(call, entry.source) for call, entry in recorder.log.with_entries() if _is_a_result(call)]
            page.calls, page.sources = [call for call, _ in answered], [source for _, source in answered]
            page.cassette = self.file.info
        outage = recorder.log.outage()
        page.outage = str(outage) if outage else None
        return outage

    def close(self) -> None:
        self._clients.close()

    def _sample(self, url_context: UrlContext, recorder: Recorder, page: Page) -> None:
        before = len(recorder.log.calls())
        try:
            with intercepting(recorder):
                url_context.fetch(page.url)
        except (Exception, _Stopped) as error:  # noqa: BLE001
            # The log has what the wire showed, unless the request never got that far.
            if recorder.problems.refusals or len(recorder.log.calls()) == before:
                raise InputError(self.file.scrubber.secrets.scrub(f"{page.shown} was not asked for: {error}")) from None
        last = recorder.log.calls()[-1]
        if last.error and last.error.code == 404:
            raise InputError(f"{last.error} ({likely_causes([last])[0].replace('--urlcontext-', '--')})")
        try:
            if not recorder.log.outage():  # after each sample, so that a resumed run repeats none
                keep(
                    recorder,
                    f"{self.file.path.parent.name}.py::{page.test}",
                    page.model,
                    Ending(len(recorder.log.entries())),
                )
        except CassetteError as error:
            raise InputError(str(error)) from None

    def expects(self, error: ApiError, from_the_suite: bool) -> bool:
        return False

    def quota(self) -> Quota:
        return self._quota

    def announce(self, message: str) -> None:
        self._say(message.replace("--urlcontext-", "--"))

    def failure(self, *lines: str) -> BaseException:
        return _Stopped(" ".join(lines))

    def record_command(self) -> str:
        return "urlcontext check"

    def lost_cassette(self, request: ModelRequest) -> list[str]:
        """A request that the cassette lacks goes to the service, so there is no miss to explain."""
        return []
