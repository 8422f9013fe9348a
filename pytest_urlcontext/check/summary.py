"""What every form of the report about pages says: the counts, the causes, the sections and the sizes."""

from __future__ import annotations

import datetime
import posixpath
import shlex
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from pytest_urlcontext.check.targets import sections_of
from pytest_urlcontext.check.verdict import has_a_route
from pytest_urlcontext.evidence.result import Change, PageResult, Result
from pytest_urlcontext.markers.expectation import counted
from pytest_urlcontext.report.amounts import PAGE_SIZE
from pytest_urlcontext.report.compare import CLASSES, most_serious_first
from pytest_urlcontext.report.wording import success_first

_SIZES_SHOWN = 5
_A_ROUTE = "with a route after #: a fetcher never sends that, so may have had only a shell"


class Share(NamedTuple):
    """How many of some pages were read."""

    read: int
    total: int

    def __str__(self) -> str:
        return f"{self.read:,} of {self.total:,}"


@dataclass
class PagesSummary:
    """The results that are about pages, summed up."""

    results: Sequence[Result]

    @cached_property
    def pages(self) -> list[PageResult]:
        return [result.page for result in self.results if result.page]

    @cached_property
    def models(self) -> list[str]:
        return list(dict.fromkeys(page.model for page in self.pages))

    @cached_property
    def changes(self) -> list[Change] | None:
        """The changes since the pages were saved, or None if none was asked again."""
        compared = [result for result in self.results if result.page and result.changes is not None]
        if not compared:
            return None
        changes = most_serious_first(change for result in compared for change in result.changes or ())
        return sorted(changes, key=_most_telling_first)

    @cached_property
    def changes_of_answered(self) -> list[Change]:
        """The changes without those of the inconclusive pages, which a report groups by their cause."""
        answered = [result for result in self.results if result.page and result.page.state != "inconclusive"]
        return PagesSummary(answered).changes or []

    @cached_property
    def section_of(self) -> dict[str, str]:
        return sections_of({page.url for page in self.pages})

    @cached_property
    def saved_on(self) -> dict[tuple[str, str], datetime.date]:
        """The date of each result that came from the saved folder, under its URL and model."""
        return {(each.page.url, each.page.model): each.saved_on for each in self.results if each.page and each.saved_on}

    def origin_of(self, page: PageResult) -> str:
        """Give the words to put beside a result that came from the saved folder."""
        date = self.saved_on.get((page.url, page.model))
        return f"saved {date}" if date else ""

    def count_lines(self) -> list[str]:
        """Give each model's count, which is the same wherever it is shown."""
        lines = []
        for model in self.models:
            pages = [page for page in self.pages if page.model == model]
            states = Counter(page.state for page in pages)
            line = f"{model}: {states['read']:,} of {counted(len(pages), 'URL')} read"
            if states["not read"]:
                line += f", {states['not read']:,} not read"
            line += "".join(f", {states[state]:,} {state}" for state in ("empty", "cut") if states[state])
            if states["read elsewhere"]:
                line += f", {states['read elsewhere']:,} read only under another URL"
            known = sum(page.known for page in pages)
            if known:
                line += f" ({known:,} known)"
            flaky = sum(
                each.tries.verdict == "flaky"
                for each in self.results
                if each.tries and each.page and each.page.model == model
            )
            if flaky:
                line += f", {flaky:,} flaky"
            if states["inconclusive"]:
                line += f", {states['inconclusive']:,} inconclusive"
            lines.append(line)
        return lines

    def caveats(self, shown: Callable[[str], str] = str) -> list[str]:
        """Say in which ways some pages are less well checked than the count suggests.

        `shown` turns a folder of the tests' ids into the path that a command needs.
        """
        read = [page for page in self.pages if page.state == "read"]
        routes = sum(has_a_route(page.url) for page in read)
        lines = [f"{counted(routes, 'read URL')} {_A_ROUTE}"] if routes else []
        stale = Counter(map(_folder_of, filter(_is_mended_but_marked, self.results)))
        lines += [
            f"{counted(count, 'read URL')} still marked known, so a break would pass. "
            f"To unmark: urlcontext check --save {shlex.quote(shown(folder))} --refresh failed"
            for folder, count in stale.items()
        ]
        dates = sorted(self.saved_on.values())
        if dates:
            when = f"on {dates[0]}" if dates[0] == dates[-1] else f"from {dates[0]} to {dates[-1]}"
            lines.append(f"{counted(len(dates), 'result')} came from the saved folder, recorded {when}")
        return lines

    def by_cause(self, unread: bool) -> list[tuple[str, list[PageResult]]]:
        """Group the unread pages, or the inconclusive ones, by their first cause. The largest group comes first."""
        groups = defaultdict(list)
        for page in self.pages:
            if page.state != "read" and page.is_unread == unread:
                groups[cause_of(page)].append(page)
        return sorted(groups.items(), key=lambda group: -len(group[1]))

    def sections(self) -> list[tuple[str, list[Share]]]:
        """Give each section with each model's share, the worst first. A site of one section has none."""
        counts: Counter[tuple[str, str, bool]] = Counter()
        for page in self.pages:
            counts[self.section_of[page.url], page.model, page.state == "read"] += 1
        rows = []
        for section in sorted(set(self.section_of.values())):
            read = [counts[section, model, True] for model in self.models]
            others = [counts[section, model, False] for model in self.models]
            rows.append((section, [Share(yes, yes + no) for yes, no in zip(read, others, strict=True)]))
        rows.sort(key=lambda row: sum(share.read for share in row[1]) / sum(share.total for share in row[1]))
        return rows if len(rows) > 1 else []

    def sizes(self) -> list[tuple[str, list[PageResult]]]:
        """Give each model's largest and smallest read pages, or one list if it has few. Each list has a title."""
        lists = []
        for model in self.models:
            measured = [page for page in self.pages if page.model == model and page.state == "read" and _size(page)]
            ordered = sorted(measured, key=lambda page: (-_size(page), page.url))
            if len(ordered) > 2 * _SIZES_SHOWN:
                lists.append(("Largest pages", ordered[:_SIZES_SHOWN]))
                lists.append(("Smallest pages", ordered[: -_SIZES_SHOWN - 1 : -1]))
            elif ordered:
                lists.append(("From the largest page to the smallest", ordered))
        return lists


def _folder_of(result: Result) -> str:
    return posixpath.dirname(result.test.partition("::")[0]) or "."


def _is_mended_but_marked(result: Result) -> bool:
    """Say whether a page has no more need of its mark. One that is read, but has lost most of its size, still does."""
    has_shrunk = any((change.growth or 0) <= -0.5 for change in result.changes or ())
    return result.page is not None and result.page.has_a_stale_mark and not has_shrunk


def _most_telling_first(change: Change) -> tuple[int, bool, float]:
    """Order the changes of a class: those of status, and then those of size, from the largest fall."""
    return CLASSES.index(change.kind), change.growth is not None, change.growth or 0


def _size(page: PageResult) -> int:
    return page.tool_tokens or page.chars or 0


def size_in_words(page: PageResult) -> str:
    if page.tool_tokens is not None:
        estimate = f"; the page's text is about {page.page_chars // PAGE_SIZE.in_a_token:,}" if page.page_chars else ""
        return f"{page.tool_tokens:,} tool tokens{estimate}"
    return f"{page.chars:,} characters" if page.chars else ""


def cause_of(page: PageResult) -> str:
    """Give a page's first cause, without what is particular to the page."""
    return page.causes[0].summary if page.causes else f"its status is {status_of(page)}"


def details_of(page: PageResult) -> str:
    """Give all that a page's causes say beyond `cause_of`."""
    details = [page.causes[0].detail, *map(str, page.causes[1:])] if page.causes else []
    return "; ".join(filter(None, details))


def status_of(page: PageResult) -> str:
    """Give a page's status, or with several samples how often each came. A SUCCESS that was not the page is named."""
    return page.state if page.shortfall else reported_status_of(page)


def reported_status_of(page: PageResult) -> str:
    if not page.statuses:
        return "inconclusive"
    if len(page.statuses) == 1 and page.is_whole:
        return page.statuses[0]
    counts = Counter(page.statuses)
    words = ", ".join(f"{status} {counts[status]}/{len(page.statuses)}" for status in success_first(counts))
    return words if page.is_whole else f"{words} so far"
