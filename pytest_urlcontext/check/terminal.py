"""Pages as lines of plain text."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from typing import get_args

from pytest_urlcontext.check.summary import PagesSummary, cause_of, status_of
from pytest_urlcontext.evidence.result import PageResult, PageState
from pytest_urlcontext.markers.expectation import counted
from pytest_urlcontext.report import wording
from pytest_urlcontext.report.compare import CLASSES
from pytest_urlcontext.report.text import excerpt, number, table, visible

_SHORT_LIST = 20
_MOST_ROWS = 50
_MOST_CHANGES = {"regression": 50, "inconclusive": 3, "unstable": 5, "change": 5}


def table_lines(summary: PagesSummary) -> list[str]:
    """Give a table with a row for each URL, the worst first, and each cause once in a note beneath it.

    Of a long list it shows the pages that were not read, and counts the rest.
    """
    by_url: dict[str, dict[str, PageResult]] = defaultdict(dict)
    for page in summary.pages:
        by_url[page.url][page.model] = page
    ordered = sorted(by_url.values(), key=lambda pages: min(map(_urgency, pages.values())))
    shown = ordered
    if len(ordered) > _SHORT_LIST:
        shown = [pages for pages in ordered if any(page.is_unread for page in pages.values())][:_MOST_ROWS]
    lines = _table(shown, summary) if shown else []
    left_out = [min(pages.values(), key=_urgency) for pages in ordered[len(shown) :]]
    if left_out:
        lines += [*([""] if lines else []), *_left_out_lines(left_out)]
    return lines


def _urgency(page: PageResult) -> tuple[int, bool]:
    return get_args(PageState).index(page.state), page.known


def _table(rows_of_pages: Sequence[dict[str, PageResult]], summary: PagesSummary) -> list[str]:
    models = summary.models
    rows = [[*(name for model in models for name in (model, "tool tokens")), "cause", "URL"]]
    note_numbers: dict[str, int] = {}
    for pages in rows_of_pages:
        causes = [str(cause) for page in pages.values() for cause in page.causes]
        notes = sorted({note_numbers.setdefault(cause, len(note_numbers) + 1) for cause in causes})
        cells = [cell for model in models for cell in _cells(pages[model], summary.origin_of(pages[model]))]
        rows.append([*cells, ",".join(f"[{note}]" for note in notes), pages[models[0]].url])
    if not note_numbers:
        return table([[*row[:-2], row[-1]] for row in rows], indent="")
    footnotes = [visible(f"[{note}] likely cause: {excerpt(cause, 400)}") for cause, note in note_numbers.items()]
    return [*table(rows, indent=""), "", *footnotes]


def _cells(page: PageResult, origin: str) -> list[str]:
    status = "read elsewhere" if page.state == "read elsewhere" else status_of(page)
    return [f"{status} ({origin})" if origin else status, number(page.tool_tokens) if page.statuses else "-"]


def _left_out_lines(pages: Sequence[PageResult]) -> list[str]:
    """Count the pages in each state, and the inconclusive ones by their cause."""
    groups = defaultdict(list)
    for page in pages:
        groups[page.state, cause_of(page) if page.state == "inconclusive" else ""].append(page)
    lines = []
    for (state, cause), group in groups.items():
        why = f" ({excerpt(str(group[0].causes[0]), 300)})" if cause else ""
        lines.append(visible(f"not shown: {counted(len(group), 'URL')} {state}{why}"))
    return lines


def change_lines(summary: PagesSummary) -> list[str]:
    """List what has changed, with the regressions last, where a long list does not push them off the screen."""
    changes = summary.changes or []
    lines = []
    for kind in reversed(CLASSES):
        own = [change for change in changes if change.kind == kind]
        most = _MOST_CHANGES[kind] if len(changes) > _SHORT_LIST else _SHORT_LIST
        for change in own[:most]:
            model = f" [{change.model}]" if len(summary.models) > 1 else ""
            lines.append(visible(f"{kind}: {change.url}{model}: {excerpt(change.detail, 300)}"))
        if len(own) > most:
            lines.append(f"  ... and {len(own) - most:,} more")
    return [*lines, wording.change_counts(changes)]
