"""Telling a spreadsheet's export from a plain list, and splitting either into its pieces."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterator
from typing import NamedTuple

from pytest_urlcontext.errors import InputError

_SCHEME = re.compile(r"https?://", re.IGNORECASE)
WHOLE_URL = re.compile(r"https?://[^\s/?#]\S*", re.IGNORECASE)
URL_AFTER_A_SEPARATOR = re.compile(r"""[,;|]["']?https?://""", re.IGNORECASE)
PADDING = " \t\u00a0\u200b\u200e\u200f\u202f\u2060\ufeff\x1a"
_SEPARATORS = "\t;,|"
_REMARK = re.compile(r" (?:#|//|- )[^,;|\t]*$")


def pieces_of(text: str, name: str) -> Iterator[tuple[int, str]]:
    """Give the cells of a table, or else the lines of the text, each with its line number."""
    separator = _separator(text, name)
    if separator is None:
        yield from enumerate(text.split("\n"), start=1)
        return
    csv.field_size_limit(max(csv.field_size_limit(), len(text)))
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    for row in reader:
        for cell in row:
            for line_of_cell in cell.split("\n"):
                yield reader.line_num, line_of_cell


def _separator(text: str, name: str) -> str | None:
    """Give the character between a table's cells, or None if the text is not a table.

    In a plain list, a comma, a semicolon or a bar may as well be part of a URL. Raises InputError if there is no
    telling which of the two the text is.
    """
    declared = re.match(r"""["']?sep=(.)["']?\n""", text)
    if declared:
        return declared[1]
    lines = _first_lines_without_comments(text)
    url_lines = [line for line in lines if _SCHEME.search(line)]
    suffix = name.lower().rpartition(".")[2]
    is_json = text.lstrip().startswith(('["', "[\n", "{"))
    if not url_lines or is_json:
        return None
    lines_above = lines[: lines.index(url_lines[0])]
    best = _best_split(lines_above, url_lines)
    if best is None:
        return None
    splits_every_line = best.row_count == len(url_lines)
    if best.has_a_heading or best.cannot_be_a_list or (suffix in ("csv", "tsv") and splits_every_line):
        return best.separator
    looks_like_a_table = splits_every_line and len(url_lines) > 1 and best.has_even_rows
    if looks_like_a_table and suffix != "txt" and not URL_AFTER_A_SEPARATOR.search(text):
        raise InputError(
            f"every URL in {name} has {best.separator!r} in it, so it may be a table with no heading. "
            "Give it as a file that ends in .csv if it is one, and in .txt if it is a plain list"
        )
    return None


def _first_lines_without_comments(text: str) -> list[str]:
    first_lines = text[:200_000].split("\n")[:200]
    stripped = [line.strip(PADDING) for line in first_lines]
    return [_REMARK.sub("", line) for line in stripped if line and not line.startswith(("# ", "//", "#http"))]


class _Split(NamedTuple):
    """How well a separator explains the lines with URLs in them."""

    separator: str
    row_count: int
    """How many of the lines it splits into several cells, of which one is a whole URL."""
    has_even_rows: bool
    """Whether all those rows have the same number of cells."""
    has_a_heading: bool
    cannot_be_a_list: bool


def _best_split(lines_above: list[str], url_lines: list[str]) -> _Split | None:
    def merit(split: _Split) -> tuple[bool, bool, int, bool]:
        return split.has_a_heading, split.separator == "\t", split.row_count, split.has_even_rows

    tried = [_split_by(separator, lines_above, url_lines) for separator in _SEPARATORS]
    splits = [split for split in tried if split is not None]
    return max(splits, key=merit, default=None)


def _split_by(separator: str, lines_above: list[str], url_lines: list[str]) -> _Split | None:
    """Try a separator on the lines with URLs. Give None unless it makes a table's row of more than half of them."""
    row_lines = []
    widths = set()
    for line in url_lines:
        cells = _cells(line, separator)
        if len(cells) > 1 and any(WHOLE_URL.fullmatch(cell) for cell in cells):
            row_lines.append(line)
            widths.add(len(cells))
    if len(row_lines) * 2 <= len(url_lines):
        return None
    return _Split(
        separator,
        row_count=len(row_lines),
        has_even_rows=len(widths) == 1,
        has_a_heading=bool(lines_above) and len(_cells(lines_above[-1], separator)) >= max(widths),
        # No URL has a space or a quote in it, or anything before its scheme.
        cannot_be_a_list=any(not WHOLE_URL.fullmatch(line) or '"' in line for line in row_lines),
    )


def _cells(line: str, separator: str) -> list[str]:
    reader = csv.reader([line[:100_000]], delimiter=separator, skipinitialspace=True)
    return [cell.strip(PADDING) for cell in next(reader)]
