"""One page of a saved folder, as the expectation of an ordinary test."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

from pytest_urlcontext.check.page_list import Entry, PageList
from pytest_urlcontext.check.summary import cause_of, status_of
from pytest_urlcontext.check.verdict import (
    PageReading,
    calls_about,
    compare_page,
    page_result,
)
from pytest_urlcontext.evidence.call import ApiError, Call
from pytest_urlcontext.evidence.result import Cause, Change, PageResult, Problem
from pytest_urlcontext.evidence.status import Status
from pytest_urlcontext.evidence.turn import Turn
from pytest_urlcontext.markers.expectation import Expectation
from pytest_urlcontext.recording.file import CassetteFile
from pytest_urlcontext.report.text import excerpt


@dataclass(frozen=True)
class SavedPage:
    """What the `url_context_page` fixture gives: a URL, and how many times its cassette has it asked for."""

    url: str = field(repr=False)
    times: int


class ExpectPageRead(Expectation):
    """The check that a listed page was read, unless the list says that it is known not to be."""

    def __init__(self, entry: Entry, page_list: PageList, list_name: str, file: CassetteFile, model: str) -> None:
        self._entry = entry
        self._page_list = page_list
        self._list_name = list_name
        self._url = entry.target.shown
        self._model = model
        self._policy = file.policy
        stored = file.stored
        self._stored_calls = calls_about(self._url, stored.calls()) if stored else []
        self._shortfall = stored.label.shortfall if stored and stored.label else None
        self._stored_model = (stored.label.model if stored and stored.label else None) or model
        self.is_not_asked_yet = entry.is_new and not (file.exists or file.policy.send)
        """Whether `check` has listed the page, and was stopped before it got there."""

    @property
    def saved_page(self) -> SavedPage:
        return SavedPage(self._entry.target.url, len(self._stored_calls) or 1)

    def check(self, turns: Sequence[Turn]) -> str | None:
        return "\n".join(self.failure([call for turn in turns for call in turn.calls], ())) or None

    def failure(self, calls: Sequence[Call], unseen: Sequence[str]) -> list[str]:
        page = self._marked(self._judged(calls))
        rejection = calls[-1].error if calls else None
        if rejection and rejection.is_an_unknown_model:
            lines = [f"The model {page.model} is unknown or retired: {rejection}"]
            if page.model in self._page_list.models:
                lines.append(f'Change or delete the line "# model: {page.model}" in {self._list_name}')
            return lines
        # In a verify, samples that disagree are left to the comparison.
        disagree = Status.SUCCESS in page.statuses and not page.shortfall
        is_compared = self._policy.compare and len(self._stored_calls) > 1 and disagree
        if page.state == "read" or page.known or is_compared:
            return []
        if page.state == "inconclusive":
            return [f"The test never asked for {self._url}."]
        lines = [
            f"{self._url} was not read: {status_of(page)}",
            *([f"When it was saved, {page.shortfall.cause}"] if page.shortfall else ()),
            f'To let that pass, put "# known" after it in {self._list_name}',
        ]
        if page.state == "read elsewhere":
            lines += [
                f"The model read {page.read_as} in its place. If the page has moved, list that URL instead",
                f'If that is no login or error page, and both are to stay, add this line to the list: "# read as: {page.read_as}"',
            ]
        return lines

    def excuses(self, exception: Exception, calls: Sequence[Call]) -> bool:
        """Say whether the request was rejected, which is the page's result."""
        return bool(calls) and calls[-1].rejected

    def known_failure(self, calls: Sequence[Call]) -> str | None:
        page = self._marked(self._judged(calls))
        return f"known: {cause_of(page)}" if page.known else None

    def changes(self, stored: Sequence[Call], calls: Sequence[Call]) -> list[Change]:
        outage = next((_cause(call.error) for call in calls if call.error and call.inconclusive), None)
        today = self._judged(calls, outage).model_copy(update={"known": self._is_known})
        return compare_page(
            PageReading(self._judged(stored), stored), PageReading(today, calls), self._policy.tolerance
        )

    def page(self, calls: Sequence[Call], problem: Problem | None) -> PageResult:
        why_not = Cause("not asked yet") if self.is_not_asked_yet else None
        if problem:
            why_not = _cause(problem.outage) if problem.outage else Cause(problem.lines[0])
        page = self._marked(self._judged(calls, why_not))
        is_mended = page.state == "read" and self._policy.compare and page.model == self._stored_model
        return page.model_copy(update={"has_a_stale_mark": True}) if is_mended and self._is_known else page

    def _judged(self, calls: Sequence[Call], outage: Cause | None = None) -> PageResult:
        model = next((call.model for call in calls if call.in_place_of), None) or self._model
        findings = self._page_list.findings_on(self._entry.target)
        # Claude's sizes and Gemini's are in different units.
        is_comparable = all(call.api == stored.api for call in calls for stored in self._stored_calls[:1])
        shortfall = self._shortfall if is_comparable else None
        return page_result(self._url, model, calls, self._page_list.read_as, outage, findings, shortfall)

    def _marked(self, page: PageResult) -> PageResult:
        return page.model_copy(update={"known": True}) if page.is_unread and self._is_known else page

    @property
    def _is_known(self) -> bool:
        """Whether the list says that the page is not read. Until the list has a page's result, its cassette says so."""
        if self._entry.is_known_on(self._stored_model):
            return True
        if not self._entry.is_new:
            return False
        if self._stored_calls:
            return self._judged(self._stored_calls).is_unread
        return self._policy.write  # its cassette is about to say so


def _cause(outage: ApiError) -> Cause:
    return Cause(outage.head, excerpt(outage.message, 400)) if outage.head else Cause(excerpt(outage.message, 400))
