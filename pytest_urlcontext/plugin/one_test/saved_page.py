"""One page of a saved folder, as a test: what it is to ask for, and how it is judged and compared."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import pytest

from pytest_urlcontext.check.summary import cause_of, status_of
from pytest_urlcontext.check.verdict import (
    LARGEST_FALL,
    PageReading,
    calls_about,
    compare_page,
    growth_in,
    page_result,
    versions_in,
)
from pytest_urlcontext.evidence.call import Call
from pytest_urlcontext.evidence.result import Change, PageResult
from pytest_urlcontext.plugin import commands
from pytest_urlcontext.plugin.collection.paths import shown
from pytest_urlcontext.plugin.collection.saved_pages import ListedPage
from pytest_urlcontext.plugin.one_test.owner import Owner
from pytest_urlcontext.report.text import visible


@dataclass(frozen=True)
class SavedPage:
    """What the `url_context_page` fixture gives: a URL, and how many times its cassette has it asked for."""

    url: str = field(repr=False)
    times: int


class PageTest:
    """The rules for a test that is one page of a saved list."""

    def __init__(self, listed: ListedPage, test: Owner) -> None:
        self._listed = listed
        self._entry = listed.entry
        self._url = listed.entry.target.shown
        self._test = test
        stored = test.file.stored
        self._stored_calls = calls_about(self._url, stored.calls()) if stored else []
        self._stored_model = (stored.label.model if stored and stored.label else None) or str(test.model)

    @property
    def value(self) -> SavedPage:
        return SavedPage(self._entry.target.url, len(self._stored_calls) or 1)

    @property
    def why_skipped(self) -> str | None:
        """Why there is nothing to judge yet, if `check` has listed the page and was stopped before it got there."""
        file = self._test.file
        if not self._entry.is_new or file.exists or file.live:
            return None
        return f"not asked yet: {commands.check(self._test.config, self._listed.list_path.parent)}"

    def result(self, calls: Sequence[Call], outage: str | None = None) -> PageResult:
        page = self._judged(calls, outage)
        if page.state != "read":
            return page.model_copy(update={"known": page.is_unread and self._is_known})
        is_a_verify = self._test.file.mode == "verify" and page.model == self._stored_model
        if not is_a_verify:
            return page
        is_on_a_new_version = bool(self._stored_calls) and versions_in(calls) != versions_in(self._stored_calls)
        changes = [] if is_on_a_new_version else self.compare(self._stored_calls, calls)
        caveats = {
            "has_a_stale_mark": self._is_known,
            "is_on_a_new_version": is_on_a_new_version,
            "has_outgrown_its_saved_size": any((growth_in(change) or 0) > 100 for change in changes),
        }
        return page.model_copy(update=caveats)

    def problems(self, calls: Sequence[Call]) -> list[str]:
        """Give the lines that say why the page fails, if it does."""
        page = self.result(calls)
        rejection = calls[-1].error if calls else None
        list_name = shown(self._test.config, self._listed.list_path)
        if rejection and rejection.is_an_unknown_model:
            lines = [f"The model {page.model} is unknown or retired: {rejection}"]
            if page.model in self._listed.page_list.models:
                lines.append(f'Change or delete the line "# model: {page.model}" in {list_name}')
            return lines
        if page.state == "read" or page.known:
            return []
        if page.state == "inconclusive":
            return [f"The test never asked for {self._url}."]
        lines = [
            f"{self._url} was not read: {status_of(page)}",
            f'To let that pass, put "# known" after it in {list_name}',
        ]
        if page.state == "read elsewhere":
            lines += [
                f"The model read {page.read_as} in its place. If the page has moved, list that URL instead",
                f'If that is no login or error page, and both are to stay, add this line to the list: "# read as: {page.read_as}"',
            ]
        return lines

    def known_failure(self, calls: Sequence[Call]) -> BaseException | None:
        """Give the exception that ends the test as an expected failure, if the page is known not to be read."""
        page = self.result(calls)
        return pytest.xfail.Exception(visible(f"known: {cause_of(page)}")) if page.known else None

    def compare(self, old: Sequence[Call], new: Sequence[Call]) -> list[Change]:
        settings = self._test.settings
        outage = next((str(call.error) for call in new if call.inconclusive), None)
        today = self._judged(new, outage).model_copy(update={"known": self._is_known})
        largest_fall = settings.token_tolerance if settings.tolerance_was_given else LARGEST_FALL
        return compare_page(PageReading(self._judged(old), old), PageReading(today, new), largest_fall)

    def _judged(self, calls: Sequence[Call], outage: str | None = None) -> PageResult:
        page_list = self._listed.page_list
        model = next((call.model for call in calls if call.in_place_of), None) or str(self._test.model)
        return page_result(
            self._url, model, calls, page_list.read_as, outage, page_list.findings_on(self._entry.target)
        )

    @property
    def _is_known(self) -> bool:
        """Whether the list says that the page is not read. Until the list has a page's result, its cassette says so."""
        if self._entry.is_known_on(self._stored_model):
            return True
        if not self._entry.is_new:
            return False
        if self._stored_calls:
            return self._judged(self._stored_calls).is_unread
        return self._test.file.writes  # its cassette is about to say so
