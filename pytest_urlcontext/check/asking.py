"""Asking the model about one page, through the same recorder and client as a test uses."""

from __future__ import annotations

from collections.abc import Callable, Sequence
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
from pytest_urlcontext.recording.ending import Ending, write_cassette
from pytest_urlcontext.recording.recorder import Recorder
from pytest_urlcontext.suite_vcr.filters import Filters
from pytest_urlcontext.wire.apis.model_request import ModelRequest

# Reading a page can take a minute, and the SDK would wait for ever.
_CLIENT_OPTIONS = {"http_options": {"timeout": 180_000}}


class _Stopped(BaseException):
    """The error with which the recorder stops a call. It is not an Exception, so no SDK wraps or retries it."""


def _is_a_result(call: Call) -> bool:
    """Say whether a call shows anything about its page. An outage does not, nor does an unknown model."""
    return not call.inconclusive and not _found_no_model(call)


def _found_no_model(call: Call) -> bool:
    """Say whether the service does not know the call's model, which is bad input."""
    return call.error is not None and call.error.code == 404


def _needs_a_sample(calls: Sequence[Call], times: int) -> bool:
    """Say whether to ask for a page again, after `calls`. An error ends the samples."""
    return len(calls) < times and not any(call.error for call in calls)


def _with_command_options(message: str) -> str:
    """Reword the plugin's options as the command's, such as --urlcontext-rpm as --rpm."""
    return message.replace("--urlcontext-", "--")


class Asker:
    """Asks the models about pages, one page at a time. It is the `Owner` of each page's recorder.

    With no `folder` for the cassettes, nothing is saved.
    """

    def __init__(self, folder: Path | None, quota: Quota, say: Callable[[str], None]) -> None:
        self._folder = folder
        self._quota = quota
        self._say = say
        self._clients = ClientPool()
        self.file: CassetteFile
        """The cassette of the page that is being asked about."""

    def ask(self, page: Page, times: int) -> ApiError | None:
        """Fill in the page's samples, from its cassette as far as that goes. Give any outage that cut them short."""
        path = (self._folder or Path()) / page.cassette_name
        self.file = CassetteFile(path, str(path), "new_episodes" if self._folder else "live", Filters({}))
        self.file.load()
        recorder = Recorder(self)
        get_client = partial(self._clients.get, _CLIENT_OPTIONS)
        url_context = UrlContext(get_client, page.model, lambda: recorder, tool_parts=False)
        try:
            while _needs_a_sample(recorder.log.calls(), times):
                self._sample(url_context, recorder, page)
                if not recorder.log.outage():
                    self._save(recorder, page)  # after each sample, so that a resumed run repeats none
        finally:
            answered = [(call, entry.source) for call, entry in recorder.log.calls_with_entries() if _is_a_result(call)]
            page.calls = [call for call, _ in answered]
            page.sources = [source for _, source in answered]
            page.cassette = self.file.info
        outage = recorder.log.outage()
        page.outage = str(outage) if outage else None
        return outage

    def close(self) -> None:
        self._clients.close()

    def _sample(self, url_context: UrlContext, recorder: Recorder, page: Page) -> None:
        """Ask for the page once. Raises InputError if the request was not made, or the model is unknown."""
        calls_before = len(recorder.log.calls())
        try:
            with intercepting(recorder):
                url_context.fetch(page.url)
        except (Exception, _Stopped) as error:  # noqa: BLE001
            # The log has what the wire showed, unless the request never got that far.
            if recorder.problems.refusals or len(recorder.log.calls()) == calls_before:
                raise InputError(self.file.scrubber.secrets.scrub(f"{page.shown} was not asked for: {error}")) from None
        last = recorder.log.calls()[-1]
        if _found_no_model(last):
            cause = _with_command_options(likely_causes([last])[0])
            raise InputError(f"{last.error} ({cause})")

    def _save(self, recorder: Recorder, page: Page) -> None:
        module = f"{self.file.path.parent.name}.py"
        ending = Ending(len(recorder.log.entries()))
        try:
            write_cassette(recorder, f"{module}::{page.test}", page.model, ending)
        except CassetteError as error:
            raise InputError(str(error)) from None

    # What a recorder needs from its `Owner`.

    def expects(self, error: ApiError, from_the_suite: bool) -> bool:
        return False

    def quota(self) -> Quota:
        return self._quota

    def announce(self, message: str) -> None:
        self._say(_with_command_options(message))

    def failure(self, *lines: str) -> BaseException:
        return _Stopped(" ".join(lines))

    def record_command(self) -> str:
        return "urlcontext check"

    def lost_cassette(self, request: ModelRequest) -> list[str]:
        """Give no lines. A request that the cassette lacks goes to the service, so there is no miss to explain."""
        return []
