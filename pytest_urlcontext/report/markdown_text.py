"""Markdown's tables and code spans, in which text from pages and models stays text."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence

from pytest_urlcontext.report.text import excerpt, visible

# GitHub refuses a comment of more than 65,536 characters, and there are up to ten tables.
_ROOM_FOR_A_TABLE = 5_500


def table(title: str, heading: Sequence[str], rows: Iterable[Sequence[str]]) -> list[str]:
    """Give a titled table of as many rows as there is room for. With no rows, give nothing."""
    lines = [f"| {' | '.join(row)} |" for row in rows]
    if not lines:
        return []
    shown: list[str] = []
    room = _ROOM_FOR_A_TABLE
    for line in lines:
        room -= len(line) + 1
        if room < 0:
            shown += ["", f"... and {len(lines) - len(shown):,} more; the JSON and HTML reports have them all."]
            break
        shown.append(line)
    return ["", f"### {title}", "", f"| {' | '.join(heading)} |", "|" + "---|" * len(heading), *shown]


def code(text: str, in_a_table: bool = True) -> str:
    """Put text in a code span, where nothing is markup, a link or a mention. Only a table's `|` needs escaping."""
    text = visible(excerpt(text, 300))
    if not text:
        return ""
    if in_a_table:
        # Renderers disagree on whether a backslash can itself be escaped before a pipe.
        text = text.replace("\\|", "\\x5c|").replace("|", "\\|")
    backtick_runs = re.findall("`+", text)
    if not backtick_runs:
        return f"`{text}`"
    fence = max(backtick_runs, key=len) + "`"
    return f"{fence} {text} {fence}"
