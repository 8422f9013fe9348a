"""Asking the model about a page or a batch of them, through the same recorder as a test uses."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from pytest_urlcontext.cassette.contents import CassetteError
from pytest_urlcontext.check.pages import Page
from pytest_urlcontext.client.pool import ClientPool
from pytest_urlcontext.client.url_context import UrlContext
from pytest_urlcontext.errors import InputError
from pytest_urlcontext.evidence.call import ApiError, Call
from pytest_urlcontext.providers.request import ModelRequest
from pytest_urlcontext.recording.cassette_file import CassetteFile, Mode
from pytest_urlcontext.recording.ending import Ending, write_cassette
from pytest_urlcontext.recording.quota import Quota
from pytest_urlcontext.recording.recorder import Recorder
from pytest_urlcontext.transport.by_thread import HandlerByThread
from pytest_urlcontext.transport.patching import intercepting
from pytest_urlcontext.vcr_compat.filters import Filters

Send = Callable[[Recorder, str, Sequence[str]], None]
"""Asks a model to read some URLs, from any thread. The recorder's log has what came of it."""

# The time-out is passed on to the service, which is reported to reject a request that gives it less.
_SHORTEST_SERVER_TIMEOUT = 10


class _Stopped(BaseException):
    """The error with which the recorder stops a call. It is not an Exception, so no SDK wraps or retries it."""


@dataclass
class _Owner:
    """What the recorder of one page or batch works for: see `RecorderOwner`."""

    file: CassetteFile
    shared_quota: Quota
    say: Callable[[str], None]

    def expects(self, error: ApiError, from_the_suite: bool) -> bool:
        return False

    def quota(self) -> Quota:
        return self.shared_quota

    def announce(self, message: str) -> None:
        if "--urlcontext-rpm" not in message:  # each request has such a wait, and the user has been told the total
            self.say(message)

    def failure(self, *lines: str) -> BaseException:
        return _Stopped(" ".join(lines))

    def record_command(self) -> str:
        return "urlcontext check"

    def lost_cassette(self, request: ModelRequest) -> list[str]:
        """Give no lines. A request that the cassette lacks goes to the service, so there is no miss to explain."""
        return []


class Asker:
    """Asks the models about pages, from any number of threads. Its methods raise InputError."""

    def __init__(self, quota: Quota, send: Send, say: Callable[[str], None]) -> None:
        self._quota = quota
        self._send = send
        self._say = say
        self._is_closed = False

    def ask(self, page: Page) -> ApiError | None:
        """Get the page's samples, and save them. Give any outage that cut them short."""
        adds_to_stored = page.path is not None and not page.starts_afresh
        recorder = self._recorder(page.path, "new_episodes" if adds_to_stored else "rewrite")
        kept = [] if page.path else list(page.calls)
        calls: list[Call] = []
        while len(kept) + len(calls) < page.times and not any(call.error for call in calls):
            calls = self._fetch(recorder, [page])
            is_last = len(calls) == page.times or any(call.error for call in calls)
            # Each sample is saved at once, so that a resumed run repeats none. But only a whole set replaces another.
            if not recorder.log.outage() and (adds_to_stored or is_last):
                _save(recorder, page)
            answered = [
                (call, entry.source) for call, entry in recorder.log.calls_with_entries() if not call.inconclusive
            ]
            page.take(
                [*kept, *(call for call, _ in answered)], [*page.sources[: len(kept)], *(each for _, each in answered)]
            )
        return recorder.log.outage()

    def ask_batch(self, pages: Sequence[Page]) -> ApiError | None:
        """Ask for all the pages in one request, and give each the call if it read that page. Give any outage."""
        recorder = self._recorder()
        call = self._fetch(recorder, pages)[-1]
        shared_call = call.model_copy(update={"fixture": f"the batch of {pages[0].target.shown} on {pages[0].model}"})
        for page in pages:
            page.take([shared_call], ["live"])
            if page.result.state != "read":
                page.take([], [])
        return recorder.log.outage()

    def close(self) -> None:
        """Have the threads that are still at work send nothing more, and say nothing of the requests that they lose."""
        self._is_closed = True
        self._quota.close()

    def _say_while_open(self, message: str) -> None:
        if not self._is_closed:
            self._say(message)

    def _recorder(self, path: Path | None = None, mode: Mode = "live") -> Recorder:
        file = CassetteFile(path or Path(), str(path), mode if path else "live", Filters({}))
        file.load()
        return Recorder(_Owner(file, self._quota, self._say_while_open))

    def _fetch(self, recorder: Recorder, pages: Sequence[Page]) -> list[Call]:
        """Ask for the pages once more, and give all the recorder's calls so far."""
        first = pages[0]
        calls_before = len(recorder.log.calls())
        try:
            self._send(recorder, first.model, [page.target.url for page in pages])
        except (Exception, _Stopped) as error:  # noqa: BLE001
            # The log has what the wire showed, unless the request never got that far.
            if recorder.problems.refusals or len(recorder.log.calls()) == calls_before:
                raise InputError(f"{first.target.shown} was not asked for: {error}") from None
        calls = recorder.log.calls()
        rejection = calls[-1].error
        if rejection and rejection.is_an_unknown_model:
            is_an_alias = first.model.endswith("-latest") and calls[-1].api_version == "v1"
            why = "is an alias, and aliases exist only on v1beta" if is_an_alias else "is unknown or retired"
            raise InputError(f"{rejection} (the model {first.model} {why}; --model names another)")
        return calls


def _save(recorder: Recorder, page: Page) -> None:
    try:
        write_cassette(recorder, page.label, page.model, Ending(len(recorder.log.entries())))
    except CassetteError as error:
        raise InputError(str(error)) from None
    page.cassette = recorder.file.info


@contextmanager
def asking(rpm: float | None, timeout: float, say: Callable[[str], None]) -> Iterator[Asker]:
    """Give an asker. Once the context has ended, a thread that still uses it sends and says nothing more."""
    with (
        TemporaryDirectory(ignore_cleanup_errors=True) as scratch,
        _sending(timeout) as send,
        closing(Asker(Quota(Path(scratch), rpm), send, say)) as asker,
    ):
        yield asker


@contextmanager
def _sending(timeout: float) -> Iterator[Send]:
    handler = HandlerByThread()
    headers = {"X-Server-Timeout": str(max(math.ceil(timeout), _SHORTEST_SERVER_TIMEOUT))}
    options = {"http_options": {"timeout": math.ceil(timeout * 1000), "headers": headers}}

    def send(recorder: Recorder, model: str, urls: Sequence[str]) -> None:
        url_context = UrlContext(partial(clients.get, options), model, lambda: recorder, tool_parts=False)
        with handler.using(recorder):
            url_context.fetch(urls)

    with closing(ClientPool()) as clients, intercepting(handler):
        yield send
