"""What is to be asked of which model, and what has come of it."""

from __future__ import annotations

import datetime
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, NamedTuple

from pytest_urlcontext.check.folder import Folder, store_shortfall, stored_calls
from pytest_urlcontext.check.site.comparing import Comparison
from pytest_urlcontext.check.targets import Target
from pytest_urlcontext.check.verdict import PageReading, compare_page, page_result
from pytest_urlcontext.evidence.call import Call, RequestBodies
from pytest_urlcontext.evidence.result import CassetteInfo, Cause, Change, PageResult, Result, Shortfall, Source
from pytest_urlcontext.evidence.tries import Tries
from pytest_urlcontext.recording import clock
from pytest_urlcontext.recording.explanations import NO_CREDENTIAL
from pytest_urlcontext.recording.pending import PendingFolder
from pytest_urlcontext.report.tries import with_tries

TOO_FEW_TRIES = Cause("the model reads less often in this run, so it got too few tries to tell")
Refresh = Literal["all", "failed"] | None


@dataclass
class Page:
    """One URL to ask one model about, and its samples so far: a call for each time that it was asked."""

    target: Target
    model: str
    times: int
    read_as: Sequence[str]
    path: Path | None = None
    """Where its cassette is to be written, if it is to be."""
    label: str = ""
    stored: list[Call] = field(default_factory=list)
    """The samples that the saved folder had."""
    stored_at: float = 0
    """When their file was last written."""
    starts_afresh: bool = False
    """Whether today's samples replace the stored ones, and do not add to them."""
    calls: list[Call] = field(default_factory=list)
    sources: list[Source] = field(default_factory=list)
    cassette: CassetteInfo | None = None
    outage: Cause | None = None
    """Why the page lacks some of its samples."""
    seen: Sequence[Cause] = ()
    """What fetching it ourselves has shown, today or when it was saved."""
    stored_shortfall: Shortfall | None = None
    comparison: Comparison | None = None
    """Set once this run has set the model's copy beside our own."""
    known: bool = False
    other_tries: list[Result] = field(default_factory=list)
    tries: Tries | None = None
    is_pending: bool = False
    """Whether today's result is a regression, which is left pending and does not replace the stored one."""

    @property
    def requests_needed(self) -> int:
        """How many more samples it needs. A rejection ends them."""
        if self.outage == Cause(NO_CREDENTIAL) or any(call.error for call in self.calls):
            return 0
        return max(self.times - len(self.calls), 0)

    @property
    def was_saved_today(self) -> bool:
        """Whether all its samples came from the folder, and are today's."""
        is_whole = bool(self.calls) and not (self.requests_needed or self.target.lacks_its_credential)
        return is_whole and self.cassette is not None and self.cassette.date == clock.now().date()

    @property
    def result(self) -> PageResult:
        outage = self.outage or (Cause("not asked") if self.requests_needed else None)
        page = page_result(self.target.shown, self.model, self.calls, self.read_as, outage, self.seen, self._shortfall)
        page_chars = self.comparison.page_chars if self.comparison else None
        return page.model_copy(update={"known": self.known and page.is_unread, "page_chars": page_chars})

    @property
    def _shortfall(self) -> Shortfall | None:
        """Today's finding, or the stored one if this run has no copy of its own."""
        today = self.comparison
        return today.shortfall if today and not today.why_not else self.stored_shortfall

    @property
    def stored_result(self) -> PageResult | None:
        if not self.stored:
            return None
        return page_result(self.target.shown, self.model, self.stored, self.read_as, shortfall=self.stored_shortfall)

    def take(self, calls: Sequence[Call], sources: Sequence[Source]) -> None:
        self.calls = list(map(without_bulk, calls))
        self.sources = list(sources)

    def keep_shortfall(self) -> None:
        """Have the page's cassette say what our own fetch has shown. Raises InputError."""
        shortfall = self.result.shortfall
        if self.path and self.cassette and self.cassette.shortfall != shortfall:
            store_shortfall(self.path, shortfall)
            self.cassette = self.cassette.model_copy(update={"shortfall": shortfall})

    @property
    def changes(self) -> tuple[Change, ...] | None:
        """What has changed since the page was saved, if it was asked again."""
        page = self.result
        before = self.stored_result if self.starts_afresh and page.statuses else None
        if before is None:
            return None
        today = PageReading(page.model_copy(update={"known": self.known}), self.calls)
        found = compare_page(PageReading(before, self.stored), today)
        return tuple(change.model_copy(update={"test": page.url, "model": self.model}) for change in found)

    @property
    def has_regressed(self) -> bool:
        return any(change.kind == "regression" for change in self.changes or ())

    def this_try(self) -> Result:
        """Give the page's latest try as the result of a test that is named after its URL."""
        page = self.result
        return Result(
            test=page.url,
            model=self.model,
            outcome=page.outcome,
            calls=tuple(self.calls),
            sources=tuple(self.sources),
            cassette=self.cassette,
            changes=self.changes,
            page=page,
        )

    def as_result(self) -> Result:
        return with_tries(self.this_try(), self.other_tries, self.tries)

    def set_aside(self) -> None:
        """Count the latest try among the others, to make room for another."""
        self.other_tries.append(self.this_try())
        self.comparison = None
        self.take([], [])


class Rules(NamedTuple):
    """How a page that is not read is dealt with."""

    tries: int
    sees_a_cause: Callable[[Page], bool]
    """Says whether our own fetch explains why the page was not read, so that another try would be in vain."""
    compare: Callable[[Page, Sequence[Call]], None]
    """Sets the page's `comparison` if the run fetches pages, from calls that still have their text."""
    pending: PendingFolder | None


def without_bulk(call: Call) -> Call:
    """Drop a call's bodies and its pages' text, of which a long list has too much to hold."""
    retrievals = tuple(each.model_copy(update={"text": None}) if each.text else each for each in call.retrievals)
    return call.model_copy(update={"raw": None, "sent": RequestBodies(), "retrievals": retrievals})


def plan(
    targets: Sequence[Target],
    models: Sequence[str],
    times: int | None,
    read_as: Sequence[str],
    folder: Folder | None,
    refresh: Refresh,
) -> list[Page]:
    """Give a page for each URL on each model, with what the folder has of it. Raises InputError."""
    pages = [Page(target, model, times or 1, read_as) for target in targets for model in models]
    for page in pages:
        if folder:
            _fill_in(page, folder, times, refresh)
        if page.requests_needed and page.target.lacks_its_credential:
            page.outage = Cause(NO_CREDENTIAL)
    return pages


def _fill_in(page: Page, folder: Folder, times: int | None, refresh: Refresh) -> None:
    target = page.target
    if folder.had_cassettes:
        path = folder.cassette_of(target, page.model)
        stored, page.cassette = stored_calls(path, target)
        page.stored = list(map(without_bulk, stored))
        page.stored_shortfall = page.cassette.shortfall if page.cassette else None
        page.stored_at = path.stat().st_mtime if stored else 0
    page.times = times or len(page.stored) or 1
    before = page.stored_result
    if before and refresh:
        # The user marks a page that a verify has found broken, and its cassette still has it as read.
        has_failed = before.is_unread or folder.is_known(target, page.model)
        page.starts_afresh = refresh == "all" or has_failed
    if not page.starts_afresh:
        page.calls = page.stored[: page.times]
        page.sources = ["replayed"] * len(page.calls)
        page.seen = folder.pages.findings_on(target)
    page.path = folder.cassette_of(target, page.model)
    page.known = folder.is_known(target, page.model)
    page.label = folder.label_of(target)


def oldest_first(pages: Sequence[Page]) -> list[Page]:
    """Put first the pages whose results are oldest, so that a refresh which a quota cuts short goes on the next day."""

    def age(page: Page) -> tuple[datetime.date, float]:
        if not (page.starts_afresh and page.path and page.cassette):
            return datetime.date.min, 0
        return page.cassette.date or datetime.date.min, page.stored_at

    return sorted(pages, key=age)


class KnownMarks:
    """Marks each page by what its cassette holds, which is what pytest will judge. Make it before `Folder.begin`."""

    def __init__(self, folder: Folder) -> None:
        self._folder = folder
        self._earlier_read_as = list(folder.pages.read_as)
        self._noted: set[tuple[str, str]] = set()

    def note(self, page: Page) -> None:
        """Take note of a page's result. Only the first call for a page counts, so a later edit of its line stays."""
        url, model = page.target.shown, page.model
        if (url, model) in self._noted:
            return
        self._noted.add((url, model))
        is_half_refreshed = page.starts_afresh and page.requests_needed > 0  # its old cassette then stays
        was_recorded = "recorded" in page.sources and not is_half_refreshed
        calls = page.calls if was_recorded else page.stored
        shortfall = page.cassette.shortfall if page.cassette else None
        now = page_result(url, model, calls, page.read_as, shortfall=shortfall)
        before = page_result(url, model, page.stored, self._earlier_read_as, shortfall=page.stored_shortfall)
        was_read_today = was_recorded and not now.is_unread
        self._folder.note(page.target, now, is_news=was_read_today or now.is_unread != before.is_unread)
