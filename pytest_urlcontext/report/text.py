"""Formatting text, numbers and tables. Text is made safe to print on a terminal, whoever wrote it."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Sequence

from pytest_urlcontext.evidence.odds import interval

# Control characters, line separators, direction overrides, and halves of surrogate pairs.
UNSAFE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")
_WIDEST_COLUMN = 72
_MOST_LISTED = 20


def visible(text: str) -> str:
    """Give the text as one line, with each character that would steer a terminal spelt out as an escape."""
    return UNSAFE.sub(lambda match: ascii(match[0])[1:-1], text)


def excerpt(text: str, length: int = 160) -> str:
    """Give the first `length` characters of the text, with each run of white space as one space."""
    words = " ".join(text[: length * 4].split())
    return words if len(words) <= length else f"{words[:length]}..."


def number(count: int | None) -> str:
    """Format a count with commas between its thousands. None is "unknown"."""
    return "unknown" if count is None else f"{count:,}"


def dollars(amount: float | None) -> str:
    return "unknown" if amount is None else f"${amount:,.4f}"


def percent(share: float | None) -> str:
    """Format a share as a percentage. It is never rounded up to 100%, which would hide a failure among successes."""
    if share is None:
        return "unknown"
    if share < 1:
        share = min(share, 0.999)
    return f"{share:.1%}".replace(".0%", "%")


def rate(successes: int, total: int) -> str:
    """Give a count with the range in which its true rate likely lies, as in "19 of 20 (76% to 99%)"."""
    if not total:
        return "0 of 0"
    low, high = interval(successes, total)
    return f"{successes:,} of {total:,} ({math.floor(low * 100)}% to {math.ceil(round(high * 100, 6))}%)"


def table(rows: Iterable[Sequence[str]], indent: str = "  ") -> list[str]:
    """Give the rows as lines with aligned columns. A very long cell pushes only its own row out of line."""
    safe_rows = [list(map(visible, row)) for row in rows]
    widths = [_width(column) for column in zip(*safe_rows, strict=True)]
    return [indent + "  ".join(map(str.ljust, row, widths)).rstrip() for row in safe_rows]


def _width(column: Sequence[str]) -> int:
    return max((len(cell) for cell in column if len(cell) <= _WIDEST_COLUMN), default=0)


def listed(heading: str, names: Sequence[str]) -> list[str]:
    """Give the heading with the names beneath it, cut short if they are many. With no names, give nothing."""
    if not names:
        return []
    lines = [heading, *(f"  {name}" for name in names[:_MOST_LISTED])]
    if len(names) > _MOST_LISTED:
        lines.append(f"  ... and {len(names) - _MOST_LISTED:,} more")
    return lines
