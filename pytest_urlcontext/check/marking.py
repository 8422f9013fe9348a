"""Passing a run's results on to the list of its saved folder."""

from __future__ import annotations

from pytest_urlcontext.check.pages import Page
from pytest_urlcontext.check.saved.folder import Folder
from pytest_urlcontext.expectations.pages import page_result


class Marker:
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
        now = page_result(url, model, page.calls if was_recorded else page.stored, page.read_as)
        before = page_result(url, model, page.stored, self._earlier_read_as)
        was_read_today = was_recorded and not now.is_unread
        self._folder.note(page.target, now, is_news=was_read_today or now.is_unread != before.is_unread)
