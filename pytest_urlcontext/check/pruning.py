"""--prune: which saved pages today's input may drop. A list speaks only for the pages that came from it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from pytest_urlcontext.check.lists.reading import is_llms_txts_address
from pytest_urlcontext.check.page_list import BY_HAND
from pytest_urlcontext.check.site.downloads import is_under
from pytest_urlcontext.check.targets import Target
from pytest_urlcontext.markers.expectation import counted
from pytest_urlcontext.report.text import listed


class ListRead(NamedTuple):
    """A list that this run has read whole. `address` is the --site that it was read for, if it was."""

    source: str
    address: str | None = None

    def covers(self, url: str) -> bool:
        return self.address is None or is_under(self.address, url)

    def speaks_for(self, page: Target) -> bool:
        # A site's llms.txt is read only for want of a sitemap, which a page of unknown source may have come from.
        is_a_fallback = self.address is not None and is_llms_txts_address(self.source)
        return self.covers(page.shown) and (page.source == self.source if page.source else not is_a_fallback)


class Pruning(NamedTuple):
    """What is to become of the saved pages that today's input lacks. With no `lists`, the folder is its own input."""

    lists: Sequence[ListRead]
    dropped: Sequence[Target]
    spared: Sequence[Target]
    """Those within today's addresses that came from another list."""

    @classmethod
    def of(cls, saved: Sequence[Target], today: Sequence[Target], lists: Sequence[ListRead]) -> Pruning:
        keys = {target.key for target in today}
        lacking = [page for page in saved if page.key not in keys and any(each.covers(page.shown) for each in lists)]
        dropped = [page for page in lacking if any(each.speaks_for(page) for each in lists)]
        dropped_keys = {page.key for page in dropped}
        return cls(
            lists, dropped, [page for page in lacking if page.key not in dropped_keys and page.source != BY_HAND]
        )

    def covers(self, url: str) -> bool:
        return not self.lists or any(each.covers(url) for each in self.lists)

    def lines_on_the_spared(self, list_name: str) -> list[str]:
        if not self.spared:
            return []
        heading = f"kept {counted(len(self.spared), 'page')} that today's input lacks, but that came from another list:"
        names = [f"{page.shown}, from {page.source or 'a list that is not noted'}" for page in self.spared]
        advice = f'To have them dropped, put the line "# from: {self.lists[0].source}" above them in {list_name}'
        return [*listed(heading, names), advice]
