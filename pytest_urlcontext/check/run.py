"""Going through the pages: in what requests, how many at once, and when to give up on a model."""

from __future__ import annotations

import queue
import threading
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeVar

from pytest_urlcontext.check.pages import Page, Rules, oldest_first
from pytest_urlcontext.check.site import explaining
from pytest_urlcontext.check.site.fetching import Fetcher
from pytest_urlcontext.errors import InputError
from pytest_urlcontext.evidence.call import ApiError
from pytest_urlcontext.evidence.result import Cause

_MOST_OUTAGES_IN_A_ROW = 3

Request = Sequence[Page]
"""The pages that are asked for together: one, or a batch."""

Work = TypeVar("Work")
Outcome = TypeVar("Outcome")


@dataclass(frozen=True)
class Pace:
    """How a run spends its requests."""

    jobs: int
    batch: int
    rpm: float | None
    timeout: float


def requests_for(pages: Sequence[Page], batch: int) -> list[Request]:
    """Give the first requests for the pages that lack samples."""
    lacking = oldest_first([page for page in pages if page.requests_needed])
    if batch == 1:
        return [[page] for page in lacking]
    by_model = defaultdict(list)
    for page in lacking:
        by_model[page.model].append(page)
    return [own[start : start + batch] for own in by_model.values() for start in range(0, len(own), batch)]


def ask_about(pages: Sequence[Page], pace: Pace, rules: Rules, say: Callable[[str], None]) -> Iterator[Page]:
    """Get the samples that the pages lack, and give each page when it is done. Raises InputError.

    A spent quota, a refused key or several outages in a row stop the requests to that model.
    """
    waiting = deque(requests_for(pages, pace.batch))
    if not waiting:
        return
    from pytest_urlcontext.check.asking import asking

    stops = _Stops()
    bad_input = None

    def next_request() -> Request | None:
        while waiting and bad_input is None:
            request = waiting.popleft()
            reason = stops.reasons.get(request[0].model)
            if reason is None:
                return request
            for page in request:
                page.outage = reason
        return None

    def ask(request: Request) -> ApiError | InputError | None:
        try:
            return asker.ask(request[0]) if len(request) == 1 else asker.ask_batch(request)
        except InputError as error:  # the requests under way are paid for, so they are let end
            return error

    with asking(pace.rpm, pace.timeout, say, rules, sum(map(len, waiting))) as asker:
        for request, outcome in at_once(pace.jobs, next_request, ask):
            if isinstance(outcome, InputError):
                bad_input = bad_input or outcome
                continue
            reason = stops.note(request[0].model, outcome)
            for page in request:
                page.outage = reason or page.outage
                if page.requests_needed and not page.outage:  # a batch did not read it
                    waiting.append([page])
                else:
                    yield page
    if bad_input:
        raise bad_input


class _Stops:
    """The models that are asked no more, each with the reason."""

    def __init__(self) -> None:
        self.reasons: dict[str, Cause] = {}
        self._outages_in_a_row: Counter[str] = Counter()

    def note(self, model: str, outage: ApiError | None) -> Cause | None:
        """Note how a request ended, and give the reason why its pages are inconclusive, if they are."""
        if outage is None:
            self._outages_in_a_row[model] = 0
            return None
        self._outages_in_a_row[model] += 1
        if outage.kind == "daily_quota":
            reason = "the daily quota is spent"
        elif outage.kind == "credential":
            reason = "the key or the account was refused, and waiting will not help"
        elif outage.kind == "rate_limit":
            reason = "the rate limit was hit, and --rpm keeps a run below it"
        else:
            reason = "the service failed"
        cause = Cause(reason, str(outage))
        if outage.kind in ("daily_quota", "credential") or self._outages_in_a_row[model] >= _MOST_OUTAGES_IN_A_ROW:
            self.reasons.setdefault(model, cause)
        return cause


def unread_by_url(pages: Sequence[Page]) -> list[list[Page]]:
    """Give the unread pages of each URL, with those that have no explanation yet first."""
    by_url = defaultdict(list)
    for page in pages:
        result = page.result
        if result.is_unread and not (result.shortfall or page.target.lacks_its_credential):
            by_url[page.target].append(page)
    return sorted(by_url.values(), key=lambda own: any(page.seen for page in own))


def explain(unread: Sequence[list[Page]], fetcher: Fetcher, jobs: int) -> Iterator[list[Page]]:
    """Fetch each URL ourselves, and give its pages once they have the findings."""
    waiting = iter(unread)

    def look(pages: list[Page]) -> None:
        for page in pages:
            page.seen = explaining.explain(fetcher, page.target, page.model)

    for pages, _ in at_once(jobs, lambda: next(waiting, None), look):
        yield pages


def at_once(
    jobs: int, next_work: Callable[[], Work | None], do: Callable[[Work], Outcome]
) -> Iterator[tuple[Work, Outcome]]:
    """Keep up to `jobs` pieces under way, and give each with its outcome as it ends. An exception in one is raised here.

    `next_work` is asked only after each outcome has been dealt with, so that can add work or stop it. An executor's
    threads would keep the process from ending on Ctrl-C, and these do not.
    """
    ended: queue.SimpleQueue[tuple[Work, Outcome] | BaseException] = queue.SimpleQueue()

    def run(work: Work) -> None:
        try:
            ended.put((work, do(work)))
        except BaseException as error:  # noqa: BLE001
            ended.put(error)

    under_way = 0
    while True:
        work = next_work() if under_way < jobs and ended.empty() else None
        if work is not None:
            threading.Thread(target=run, args=(work,), daemon=True).start()
            under_way += 1
            continue
        if not under_way:
            return
        result = ended.get()
        under_way -= 1
        if isinstance(result, BaseException):
            raise result
        yield result
