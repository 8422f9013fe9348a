"""Plain text that stays text on a terminal, whoever wrote it."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence

# Control characters, line separators, direction overrides, and halves of surrogate pairs.
_UNSAFE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")
_WIDEST_COLUMN = 72


def visible(text: str) -> str:
    """One line, with whatever would steer a terminal spelt out."""
    return _UNSAFE.sub(lambda match: ascii(match[0])[1:-1], text)


def excerpt(text: str, length: int = 160) -> str:
    words = " ".join(text[: length * 4].split())
    return words if len(words) <= length else f"{words[:length]}..."


def number(count: int | None) -> str:
    return "unknown" if count is None else f"{count:,}"


def dollars(amount: float | None) -> str:
    return "unknown" if amount is None else f"${amount:,.4f}"


def percent(share: float | None) -> str:
    """Never rounded up to 100%, which would hide a failure among many successes."""
    return "unknown" if share is None else f"{min(share, 0.999) if share < 1 else share:.1%}".replace(".0%", "%")


def table(rows: Iterable[Sequence[str]], indent: str = "  ") -> list[str]:
    """Aligned columns. A very long cell pushes only its own row out of line."""
    cells = [list(map(visible, row)) for row in rows]
    columns = zip(*cells, strict=True)
    widths = [max((len(cell) for cell in column if len(cell) <= _WIDEST_COLUMN), default=0) for column in columns]
    return [indent + "  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]
