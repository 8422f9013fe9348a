"""The report about pages as Markdown, short enough for a job's summary."""

from __future__ import annotations

from pytest_urlcontext.evidence.page import PageResult
from pytest_urlcontext.report import wording
from pytest_urlcontext.report.document import Report
from pytest_urlcontext.report.markdown import next_step_lines, note_lines, side_by_side_lines
from pytest_urlcontext.report.markdown_text import code, table
from pytest_urlcontext.report.pages.summary import PagesSummary, details_of, size_in_words, status_of
from pytest_urlcontext.report.text import percent

_MOST_LISTS_OF_SIZES = 4


def to_markdown(report: Report) -> str:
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
    lines += table("What changed", ("class", "page", "model", "what changed"), change_rows)
    cause_rows = [[code(cause), f"{len(pages):,}"] for cause, pages in unread]
    lines += table("Why pages were not read", ("likely cause", "pages"), cause_rows)
    page_rows = [[code(cause), *_row(page)] for cause, pages in unread for page in pages]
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


def _row(page: PageResult) -> list[str]:
    status = code(status_of(page)) + (", known" if page.known else "")
    return [code(page.url), code(page.model), status, code(details_of(page))]
