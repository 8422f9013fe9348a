"""The pages as a table, as JSON, and as the tests of a report."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import Any

from pytest_urlcontext.check.pages import Page, grouped_by_url
from pytest_urlcontext.evidence.result import Result
from pytest_urlcontext.expectations.expectation import counted
from pytest_urlcontext.report.text import excerpt, number, table, visible
from pytest_urlcontext.report.wording import served_by_others, success_first

_WORST_FIRST = ("failed", "inconclusive", "passed")


def table_lines(pages: Sequence[Page], models: Sequence[str]) -> list[str]:
    """Give a table with a row for each URL, and then each model's totals.

    The URLs that were not read come first. Each cause is told once, in a numbered note beneath the table.
    """
    heading = []
    for model in models:
        heading += [model, "tool tokens"]
    rows = [[*heading, "cause", "URL"]]
    note_numbers: dict[str, int] = {}
    for url_pages in sorted(grouped_by_url(pages), key=_worst_outcome):
        causes = [_without_url(cause, page) for page in url_pages for cause in page.causes]
        for cause in causes:
            if cause not in note_numbers:
                note_numbers[cause] = len(note_numbers) + 1
        rows.append(_row(url_pages, notes={note_numbers[cause] for cause in causes}))
    if not note_numbers:
        for row in rows:
            del row[-2]  # the column of causes
    lines = table(rows, indent="")
    if note_numbers:
        lines.append("")
        lines += [visible(f"[{note}] likely cause: {excerpt(cause, 400)}") for cause, note in note_numbers.items()]
    lines += ["", *(_totals_line(pages, model) for model in models)]
    calls = [call for page in pages for call in page.calls]
    return lines + [visible(sentence) for sentence in served_by_others(calls)]


def _worst_outcome(pages: Sequence[Page]) -> int:
    return min(_WORST_FIRST.index(page.outcome) for page in pages)


def _without_url(cause: str, page: Page) -> str:
    """Take the page's URL off the end of a cause, so that pages with the same cause share a note."""
    return cause.removesuffix(f": {page.shown}")


def _row(url_pages: Sequence[Page], notes: set[int]) -> list[str]:
    """Give one URL's row: its status and tool tokens on each model, the numbers of its notes, and the URL."""
    cells = []
    for page in url_pages:
        tokens = number(page.tool_tokens) if page.calls else "-"
        cells += [_status_cell(page), tokens]
    references = ",".join(f"[{note}]" for note in sorted(notes))
    return [*cells, references, url_pages[0].shown]


def _status_cell(page: Page) -> str:
    if not page.calls:
        return "inconclusive"
    if len(page.calls) == 1 and not page.outage:
        return page.statuses[0]
    counts = Counter(page.statuses)
    cell = ", ".join(f"{status} {counts[status]}/{len(page.calls)}" for status in success_first(counts))
    if page.outage:
        cell += " so far"
    return cell


def _totals_line(pages: Sequence[Page], model: str) -> str:
    counts = Counter[str](page.outcome for page in pages if page.model == model)
    line = f"{model}: {counts['passed']:,} of {counted(counts.total(), 'URL')} read"
    if counts["failed"]:
        line += f", {counts['failed']:,} not read"
    if counts["inconclusive"]:
        line += f", {counts['inconclusive']:,} inconclusive"
    return visible(line)


def as_json(page: Page) -> dict[str, Any]:
    """Give a page's entry in the output of `--json`."""
    return {
        "url": page.shown,
        "model": page.model,
        "model_versions": sorted({call.model_version for call in page.calls if call.model_version}),
        "outcome": page.outcome,
        "statuses": page.statuses,
        "success_rate": page.times_read / len(page.calls) if page.calls else None,
        "tool_tokens": page.tool_tokens,
        "likely_causes": page.causes,
    }


def as_result(page: Page) -> Result:
    """Give a page as the result of a test that is named after its URL, for a report."""
    return Result(
        test=page.shown,
        model=page.model,
        outcome=page.outcome,
        calls=tuple(page.calls),
        sources=tuple(page.sources),
        cassette=page.cassette,
    )
