"""Writing a report in the format that its file's suffix names."""

from __future__ import annotations

from pathlib import Path

from pytest_urlcontext.report.document import Report, to_json
from pytest_urlcontext.report.html import to_html
from pytest_urlcontext.report.markdown import to_markdown

_RENDERERS = {".json": to_json, ".md": to_markdown, ".html": to_html}


def write_report(report: Report, path: Path) -> None:
    render = _RENDERERS[path.suffix.lower()]
    text = render(report)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding="utf-8")
