"""Finding the URLs in a plain list, a spreadsheet's export, prose and Markdown."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterator, Sequence
from functools import cache
from typing import TYPE_CHECKING, NamedTuple

from pytest_urlcontext.check.lists.html import links_in_html
from pytest_urlcontext.check.lists.links import COMMENTED_OUT, HAS_A_SPACE, NO_SCHEME, PICTURE, RELATIVE, Link, link_to
from pytest_urlcontext.check.lists.tables import Cell, Row, is_a_url_heading, links_in_rows
from pytest_urlcontext.errors import InputError
from pytest_urlcontext.evidence.urls import extract_urls

if TYPE_CHECKING:
    from markdown_it import MarkdownIt
    from markdown_it.token import Token

_WITH_A_COMMENT = re.compile(r"(?:(?P<url>\S*[./]\S*)\s+)?(?:#+|//)(?=\s|https?://)(?P<comment>.*)", re.IGNORECASE)
_URL_WITH_A_SPACE = re.compile(r"https?://\S+(?: (?![#|-])(?:(?!://)[^\s,;])+){1,6}(?:\.[a-z]{2,4}|/)", re.IGNORECASE)
_BARE_HOST = re.compile(r"[\w-]+(\.[\w-]+)*\.[a-z]{2,}", re.IGNORECASE)
_PATH = re.compile(r"(?:[-*] +)?(/[^\s/]\S*)(?: (?!.*://).*)?")
_LOOKS_LIKE_A_URL = re.compile(
    r"""(?<![^\s("'<])"""  # at the start of a word,
    r"(?:[a-z]{2,8}:/|https?[:/]|www\.|[\w-]+(?:\.[\w-]+)*\.[a-z]{2,}/)"  # a scheme, "www." or a host and a slash,
    r"""[^\s"'<>]*""",  # and the rest of the word
    re.IGNORECASE,
)

_SCHEME = re.compile(r"https?://", re.IGNORECASE)
WHOLE_URL = re.compile(r"https?://[^\s/?#]\S*", re.IGNORECASE)
URL_AFTER_A_SEPARATOR = re.compile(r"""[,;|]["']?https?://""", re.IGNORECASE)
PADDING = " \t\u00a0\u200b\u200e\u200f\u202f\u2060\ufeff\x1a"
_SEPARATORS = "\t;,|"
_REMARK = re.compile(r" (?:#|//|- )[^,;|\t]*$")


def links_in_text(text: str, name: str) -> Iterator[Link]:
    """Give the links of a plain list or a table. Raises InputError."""
    return links_in_rows(
        [
            {column: cell_of(cell, f"line {line}") for column, cell in enumerate(cells) if cell}
            for line, cells in _rows_of(text, name)
        ]
    )


def cell_of(text: str, place: str) -> Cell:
    return Cell(place, text, [link for line in text.split("\n") for link in _links_in_piece(line, place)])


def _links_in_piece(piece: str, place: str) -> Iterator[Link]:
    """Give the links of one line or one cell."""
    piece = piece.strip(PADDING)
    if WHOLE_URL.fullmatch(piece) and not URL_AFTER_A_SEPARATOR.search(piece):
        yield Link(place, piece.rstrip(",;"))  # a URL that stands alone needs no guess at where it ends
        return
    commented = _WITH_A_COMMENT.match(piece)
    if commented:
        yield from _links_in_piece(commented["url"] or "", place)
        yield from (Link(place, url, COMMENTED_OUT) for url in extract_urls(commented["comment"]))
    elif len(piece) < 2000 and _URL_WITH_A_SPACE.fullmatch(piece):
        yield Link(place, piece, HAS_A_SPACE)
    elif len(piece) < 300 and _BARE_HOST.fullmatch(piece):
        yield Link(place, piece, NO_SCHEME)
    elif path := _PATH.fullmatch(piece):
        yield Link(place, path[1], RELATIVE)
    elif "](" in piece:
        for token in _parser().parseInline(piece):
            yield from (link._replace(place=place) for link in _links_in_line(token.children or (), 1))
    else:
        yield from _links_in_prose(piece.replace("&amp;", "&"), place)


def links_in_markdown(text: str) -> Iterator[Link]:
    """Give the targets of a document's links, and the URLs in its text and its code."""
    line = 1
    rows: list[Row] = []
    for token in _parser().parse(text):
        if token.map:
            line = token.map[0] + 1
        if token.type == "tr_open":
            rows.append({})
        elif token.type == "table_close":
            yield from links_in_rows(rows)
            rows = []
        elif token.type == "inline" and rows:
            links = list(_links_in_line(token.children or (), line))
            rows[-1][len(rows[-1])] = Cell(f"line {line}", token.content, links)
        elif token.type == "inline":
            yield from _links_in_line(token.children or (), line)
        elif token.type == "html_block":
            yield from _links_in_html(token.content, line)
        else:
            for offset, code in enumerate(token.content.split("\n"), start=1 if token.type == "fence" else 0):
                yield from _links_in_prose(code, f"line {line + offset}")


def _links_in_line(tokens: Sequence[Token], line: int) -> Iterator[Link]:
    for token in tokens:
        place = f"line {line}"
        if token.type in ("softbreak", "hardbreak"):
            line += 1
        elif token.type == "link_open":
            yield from link_to(str(token.attrs["href"]).replace(" ", "%20"), place)
        elif token.type == "image":
            yield from (Link(place, link.url, PICTURE) for link in _links_in_prose(str(token.attrs["src"]), place))
        elif token.type == "html_inline":
            yield from _links_in_html(token.content, line)
        elif token.level == 0:  # a link's own words are no second link
            yield from _links_in_prose(token.content, place)


def _links_in_html(html: str, line: int) -> Iterator[Link]:
    yield from links_in_html(html, line)
    yield from _links_in_prose(re.sub(r"<[^<>]*>", " ", html), f"line {line}")


def _links_in_prose(prose: str, place: str) -> Iterator[Link]:
    """Give each URL of some words, and then the look-alikes."""
    for url in extract_urls(prose):
        yield Link(place, url)
    for look_alike in _LOOKS_LIKE_A_URL.findall(prose):
        trimmed = look_alike.rstrip(".,;:)")
        if not WHOLE_URL.match(trimmed):
            yield Link(place, trimmed, NO_SCHEME, is_a_page=look_alike == prose.strip())


@cache
def _parser() -> MarkdownIt:
    from markdown_it import MarkdownIt

    # Without emphasis, a URL's underscores and stars stay where they are.
    parser = MarkdownIt("commonmark").enable("table").disable("emphasis")
    parser.normalizeLink = lambda url: url  # type: ignore[method-assign]
    return parser


def _rows_of(text: str, name: str) -> Iterator[tuple[int, list[str]]]:
    """Give the rows of a table, or else the lines of the text, each with its line number."""
    separator = _separator(text, name)
    if separator is None:
        yield from enumerate(([line] for line in text.split("\n")), start=1)
        return
    csv.field_size_limit(max(csv.field_size_limit(), len(text)))
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    for row in reader:
        yield reader.line_num, row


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
    if is_json or not lines:
        return None
    # A column of paths, or of addresses with no scheme, shows only by its heading.
    likeliest = max(_SEPARATORS, key=lines[0].count)
    headings = _cells(lines[0], likeliest)
    is_headed = len(headings) > 1 and lines[0] not in url_lines and any(map(is_a_url_heading, headings))
    if is_headed and all(likeliest in line for line in lines[1:3]):
        return likeliest
    if not url_lines:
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
