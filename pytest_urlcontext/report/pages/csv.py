"""A row for each page, for a spreadsheet."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterator

from pytest_urlcontext.evidence.result import Result
from pytest_urlcontext.expectations.pages import calls_about, page_result
from pytest_urlcontext.report.document import Report
from pytest_urlcontext.report.pages.summary import PagesSummary, cause_of, details_of, status_of
from pytest_urlcontext.report.text import visible

_HEADING = ("url", "model", "state", "status", "tool_tokens", "section", "cause", "details", "known", "change")
# A formula can start a cell, or follow a semicolon where the spreadsheet takes that for the separator.
_WHERE_A_FORMULA_STARTS = re.compile('(?:^|(?<=;))(?=[\\s"]*[=+@\uff1d\uff0b\uff20\uff0d-])')


def to_csv(report: Report) -> str:
    """Give the report's pages as CSV. A test that is no saved page has a row for each URL that it requested."""
    summary = PagesSummary([each for result in report.tests for each in _as_pages(result)])
    output = io.StringIO()
    writer = csv.writer(output, lineterminator="\n")
    writer.writerow(_HEADING)
    for result, page in zip(summary.results, summary.pages, strict=True):
        is_read = page.state == "read"
        cells = [
            *(page.url, page.model, page.state, status_of(page)),
            "" if page.tool_tokens is None else str(page.tool_tokens),
            summary.section_of[page.url],
            "" if is_read else cause_of(page),
            f"read as {page.read_as}" if is_read and page.read_as else details_of(page),
            "known" if page.known else "",
            "; ".join(f"{change.kind}: {change.detail}" for change in result.changes or ()),
        ]
        writer.writerow(_WHERE_A_FORMULA_STARTS.sub("'", visible(cell)) for cell in cells)
    text = output.getvalue()
    return text if text.isascii() else f"\ufeff{text}"  # without the mark, Excel does not take it for UTF-8


def _as_pages(result: Result) -> Iterator[Result]:
    if result.page:
        yield result
        return
    calls = [call for call in result.calls if not call.scripted]
    for url in dict.fromkeys(url for call in calls for url in call.requested_urls):
        own = calls_about(url, calls) or calls
        changes = tuple(change for change in result.changes or () if change.url == url)
        yield result.model_copy(update={"page": page_result(url, own[0].model or "", calls), "changes": changes})
