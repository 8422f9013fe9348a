"""Finding the URLs in a list, a spreadsheet's export, Markdown or a sitemap."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from pytest_urlcontext.check.sitemaps import is_markup, read_sitemap
from pytest_urlcontext.check.text_files import UNDECODED, decode
from pytest_urlcontext.errors import InputError
from pytest_urlcontext.evidence.urls import extract_urls

_SCHEME = re.compile(r"https?://", re.IGNORECASE)
_WHOLE_URL = re.compile(r"https?://[^\s/?#]\S*", re.IGNORECASE)
_URL_AFTER_A_SEPARATOR = re.compile(r"""[,;|]["']?https?://""", re.IGNORECASE)
_PADDING = " \t\u00a0\u200b\u200e\u200f\u202f\u2060\ufeff\x1a"
_SEPARATORS = "\t;,|"
_MARKDOWN_ESCAPE = re.compile(r"\\([_*~#&()\[\]/.!+-])")
_PICTURE = re.compile(r"!\[[^\[\]]{0,500}\]\(([^\s()]{1,2000})")
_COMMENTED_OUT = re.compile(r"(?:#+|//)\s*(https?://\S+)", re.IGNORECASE)
_REMARK = re.compile(r" (?:#|//|- )[^,;|\t]*$")
_LINK_TARGET = re.compile(r"(?<=\]\()https?://(?:[^\s()]|\([^\s()]*\))+(?=[) ])", re.IGNORECASE)
_HAS_A_SPACE = re.compile(r"https?://\S+(?: (?![#|-])(?:(?!://)[^\s,;])+){1,6}(?:\.[a-z]{2,4}|/)", re.IGNORECASE)
_LOOKS_LIKE_A_URL = re.compile(
    r"(?<=\]\()(?!#|https?://)[^\s()]+"  # the target of a relative link in Markdown
    r"""|(?<![^\s("'<])"""  # or, at the start of a word,
    r"(?:[a-z]{2,8}:/|https?[:/]|www\.|[\w-]+(?:\.[\w-]+)*\.[a-z]{2,}/)"  # a scheme, "www." or a host and a slash,
    r"""[^\s"'<>]*""",  # and the rest of the word
    re.IGNORECASE,
)
_BARE_HOST = re.compile(r"[\w-]+(\.[\w-]+)*\.[a-z]{2,}", re.IGNORECASE)

_SKIPPED_FOR_A_SPACE = "it has a space: write that as %20"
_SKIPPED_FOR_NO_SCHEME = "no https://"


@dataclass
class Found:
    """The URLs that were found, what was skipped, and how many duplicates were dropped."""

    urls: list[str] = field(default_factory=list)
    skipped: list[str] = field(default_factory=list)
    """What looks like a URL, with where it stands and why it was left out."""
    duplicates: int = 0


def read_list(data: bytes, name: str, encoding: str | None = None) -> Found:
    """Find the URLs in a file's bytes. `name` is the file's name, whose suffix hints at the format.

    Raises InputError.
    """
    text = decode(data, name, encoding)
    found = Found()
    for line, url, why_skipped in _candidates(text, name):
        if UNDECODED.search(url):
            raise InputError(
                f"{name} is not UTF-8, and the URL on line {line} has a letter that depends on its encoding. "
                "Save it as UTF-8, or name the encoding, as in --encoding cp1252"
            )
        if why_skipped:
            found.skipped.append(f"line {line}: {url} ({why_skipped})")
        else:
            found.urls.append(url)
    return found


def _candidates(text: str, name: str) -> Iterator[tuple[int, str, str | None]]:
    """Give all that looks like a URL in a file: its line number, its text, and any reason to skip it."""
    if is_markup(text):
        for line, loc in read_sitemap(text, name):
            yield line, loc, _why_loc_is_skipped(loc)
        return
    is_prose = name.lower().endswith((".md", ".markdown", "llms.txt"))
    for line, piece in _pieces(text, name):
        for url, why_skipped in _urls_in(piece.strip(_PADDING), is_prose):
            yield line, url, why_skipped


def _why_loc_is_skipped(loc: str) -> str | None:
    if _WHOLE_URL.fullmatch(loc):
        return None
    if _SCHEME.match(loc):
        return _SKIPPED_FOR_A_SPACE
    return _SKIPPED_FOR_NO_SCHEME


def _urls_in(piece: str, is_prose: bool) -> Iterator[tuple[str, str | None]]:
    """Give each URL of a line or a cell, with any reason to skip that URL."""
    if not is_prose and _WHOLE_URL.fullmatch(piece) and not _URL_AFTER_A_SEPARATOR.search(piece):
        yield piece.rstrip(",;"), None  # a URL that stands alone needs no guess at where it ends
        return
    commented_out = _COMMENTED_OUT.match(piece)
    if commented_out:
        yield commented_out[1], "commented out"
    elif len(piece) < 2000 and _HAS_A_SPACE.fullmatch(piece):
        yield piece, _SKIPPED_FOR_A_SPACE
    elif len(piece) < 300 and _BARE_HOST.fullmatch(piece):
        yield piece, _SKIPPED_FOR_NO_SCHEME
    else:
        yield from _urls_in_prose(piece)


def _urls_in_prose(prose: str) -> Iterator[tuple[str, str | None]]:
    """Give each URL of a line of prose or Markdown, and then the look-alikes, each with any reason to skip it."""
    prose = _MARKDOWN_ESCAPE.sub(r"\1", prose).replace("&amp;", "&")
    pictures = _PICTURE.findall(prose)
    # A link's target has its brackets to say where it ends, so only the text around the targets is searched.
    targets = _LINK_TARGET.findall(prose)
    text_before, *texts_after = _LINK_TARGET.split(prose)
    urls = list(extract_urls(text_before))
    for target, text_after in zip(targets, texts_after, strict=True):
        urls += [target, *extract_urls(text_after)]
    for url in urls:
        why_skipped = "a picture" if url in pictures else None
        yield url, why_skipped
    for look_alike in _LOOKS_LIKE_A_URL.findall(prose):
        trimmed = look_alike.rstrip(".,;:)")
        if look_alike not in pictures and not _WHOLE_URL.match(trimmed):
            yield trimmed, _SKIPPED_FOR_NO_SCHEME


def _pieces(text: str, name: str) -> Iterator[tuple[int, str]]:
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
    if not url_lines or suffix in ("md", "markdown") or is_json:
        return None
    lines_above = lines[: lines.index(url_lines[0])]
    best = _best_split(lines_above, url_lines)
    if best is None:
        return None
    splits_every_line = best.row_count == len(url_lines)
    if best.has_a_heading or best.cannot_be_a_list or (suffix in ("csv", "tsv") and splits_every_line):
        return best.separator
    looks_like_a_table = splits_every_line and len(url_lines) > 1 and best.has_even_rows
    if looks_like_a_table and suffix != "txt" and not _URL_AFTER_A_SEPARATOR.search(text):
        raise InputError(
            f"every URL in {name} has {best.separator!r} in it, so it may be a table with no heading. "
            "Give it as a file that ends in .csv if it is one, and in .txt if it is a plain list"
        )
    return None


def _first_lines_without_comments(text: str) -> list[str]:
    first_lines = text[:200_000].split("\n")[:200]
    stripped = [line.strip(_PADDING) for line in first_lines]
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
        if len(cells) > 1 and any(_WHOLE_URL.fullmatch(cell) for cell in cells):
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
        cannot_be_a_list=any(not _WHOLE_URL.fullmatch(line) or '"' in line for line in row_lines),
    )


def _cells(line: str, separator: str) -> list[str]:
    reader = csv.reader([line[:100_000]], delimiter=separator, skipinitialspace=True)
    return [cell.strip(_PADDING) for cell in next(reader)]
