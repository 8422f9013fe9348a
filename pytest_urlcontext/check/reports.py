"""Writing a report in the format that its file's suffix names, and the forms that have a row for each page."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from pytest_urlcontext.cassette.saving import write_whole
from pytest_urlcontext.check import summary as words
from pytest_urlcontext.check.summary import (
    PagesSummary,
    cause_of,
    details_of,
    reported_status_of,
    size_in_words,
    status_of,
)
from pytest_urlcontext.check.verdict import calls_about, page_result
from pytest_urlcontext.evidence.result import PageResult, Result
from pytest_urlcontext.report import text, wording
from pytest_urlcontext.report.document import Report, to_json
from pytest_urlcontext.report.html import template, to_html
from pytest_urlcontext.report.markdown import (
    code,
    next_step_lines,
    note_lines,
    side_by_side_lines,
    table,
    to_markdown,
    tries_table,
)
from pytest_urlcontext.report.side_by_side import HEADING
from pytest_urlcontext.report.text import percent, visible

_MOST_LISTS_OF_SIZES = 4

_HEADING = (
    "url",
    "model",
    "state",
    "status",
    "tool_tokens",
    "section",
    "cause",
    "details",
    "known",
    "change",
    "tries",
    "test",
    "saved_on",
)
# A formula can start a cell, or follow a semicolon where the spreadsheet takes that for the separator.
_WHERE_A_FORMULA_STARTS = re.compile('(?:^|(?<=;))(?=[\\s"]*[=+@\uff1d\uff0b\uff20\uff0d-])')


def write_report(report: Report, path: Path) -> None:
    """Write the report. Where every test is a page, it is a report about pages."""
    is_about_pages = bool(report.tests) and all(result.page for result in report.tests)
    renderers = {".json": to_json, ".csv": to_csv, ".md": to_markdown, ".html": to_html}
    if is_about_pages:
        renderers |= {".md": pages_to_markdown, ".html": pages_to_html}
    content = renderers[path.suffix.lower()](report)
    write_whole(path, content.encode())


def pages_to_markdown(report: Report) -> str:
    """Give the report of a run in which every test is a page. An empty section is left out."""
    summary = PagesSummary(report.tests)
    unread, inconclusive = summary.by_cause(unread=True), summary.by_cause(unread=False)
    changes = summary.changes_of_answered
    lines = ["## Pages that the model can read", ""]
    lines += [f"- {code(line, in_a_table=False)}" for line in summary.count_lines()]
    if summary.changes is not None:
        lines.append(f"- Since they were saved: {wording.change_counts(summary.changes)}.")
    lines += note_lines([*report.notes, *summary.caveats()])
    change_rows = [[each.kind, code(each.url or ""), code(each.model or ""), code(each.detail)] for each in changes]
    lines += tries_table(report.tests)
    lines += table("What changed", ("class", "page", "model", "what changed"), change_rows)
    cause_rows = [[code(cause), f"{len(pages):,}"] for cause, pages in unread]
    lines += table("Why pages were not read", ("likely cause", "pages"), cause_rows)
    page_rows = [[code(cause), *_row(page, summary.origin_of(page))] for cause, pages in unread for page in pages]
    lines += table("Pages that were not read", ("likely cause", "page", "model", "status", "details"), page_rows)
    outage_rows = [[code(cause), f"{len(pages):,}"] for cause, pages in inconclusive]
    lines += table("Inconclusive", ("why", "pages"), outage_rows)
    section_rows = [
        [code(section), *(f"{share} ({percent(share.read / share.total)})" if share.total else "" for share in shares)]
        for section, shares in summary.sections()
    ]
    lines += table("Sections", ("section", *map(code, summary.models)), section_rows)
    for title, pages in summary.sizes()[:_MOST_LISTS_OF_SIZES]:
        rows = [[code(page.url), code(page.model), size_in_words(page)] for page in pages]
        lines += table(title, ("page", "model", "size"), rows)
    lines += [*side_by_side_lines(report.side_by_side), *next_step_lines(report.next_steps)]
    return "\n".join(lines) + "\n"


def _row(page: PageResult, origin: str) -> list[str]:
    status = code(status_of(page)) + (", known" if page.known else "") + (f", {origin}" if origin else "")
    return [code(page.url), code(page.model), status, code(details_of(page))]


def pages_to_html(report: Report) -> str:
    """Give the report of a run in which every test is a page, made from the template `pages.html.jinja`."""
    return template("pages.html.jinja").render(
        report=report,
        summary=PagesSummary(report.tests),
        words=words,
        side_by_side_heading=HEADING,
        wording=wording,
        text=text,
    )


def to_csv(report: Report) -> str:
    """Give the report's pages as CSV. A test that is no saved page has a row for each URL that it requested."""
    summary = PagesSummary([each for result in report.tests for each in _as_pages(result)])
    rows: list[Sequence[str]] = [_HEADING]
    for result, page in zip(summary.results, summary.pages, strict=True):
        is_read = page.state == "read"
        cells = [
            *(page.url, page.model, page.state, reported_status_of(page)),
            "" if page.tool_tokens is None else str(page.tool_tokens),
            summary.section_of[page.url],
            "" if is_read else cause_of(page),
            f"read as {page.read_as}" if is_read and page.read_as else details_of(page),
            "known" if page.known else "",
            "; ".join(f"{change.kind}: {change.detail}" for change in result.changes or ()),
            f"{result.tries.verdict}: {result.tries}" if result.tries else "",
            result.test,
            str(result.saved_on or ""),
        ]
        rows.append(cells)
    return csv_text(rows)


def csv_text(rows: Iterable[Sequence[str]]) -> str:
    """Give rows as CSV that a spreadsheet opens as text."""
    output = io.StringIO()
    writer = csv.writer(output, lineterminator="\n")
    writer.writerows([_WHERE_A_FORMULA_STARTS.sub("'", visible(cell)) for cell in row] for row in rows)
    content = output.getvalue()
    return content if content.isascii() else f"\ufeff{content}"  # without the mark, Excel does not take it for UTF-8


def _as_pages(result: Result) -> Iterator[Result]:
    if result.page:
        yield result
        return
    calls = [call for call in result.calls if not call.scripted]
    for url in dict.fromkeys(url for call in calls for url in call.requested_urls):
        own = calls_about(url, calls) or calls
        changes = tuple(change for change in result.changes or () if change.url in (url, None))
        yield result.model_copy(update={"page": page_result(url, own[0].model or "", calls), "changes": changes})
