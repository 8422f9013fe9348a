"""Writing a report in the format that its file's suffix names."""

from __future__ import annotations

from pathlib import Path

from pytest_urlcontext.report import html, markdown
from pytest_urlcontext.report.document import Report, to_json
from pytest_urlcontext.report.pages import csv
from pytest_urlcontext.report.pages import markdown as pages_markdown

_RENDERERS = {".json": to_json, ".csv": csv.to_csv, ".md": markdown.to_markdown, ".html": html.to_html}
_RENDERERS_OF_PAGES = _RENDERERS | {".md": pages_markdown.to_markdown, ".html": html.to_html_of_pages}


def write_report(report: Report, path: Path) -> None:
    """Write the report. Where every test is a page, it is a report about pages."""
    is_about_pages = bool(report.tests) and all(result.page for result in report.tests)
    renderers = _RENDERERS_OF_PAGES if is_about_pages else _RENDERERS
    text = renderers[path.suffix.lower()](report)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding="utf-8")
