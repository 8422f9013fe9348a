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
_SEVERAL = re.compile(r"""[,;|]["']?https?://""", re.IGNORECASE)
_PADDING = " \t\u00a0\u200b\u200e\u200f\u202f\u2060\ufeff\x1a"
_A_SPACE = "it has a space: write that as %20"
_SEPARATORS = "\t;,|"
_MARKDOWN_ESCAPE = re.compile(r"\\([_*~#&()\[\]/.!+-])")
_PICTURE = re.compile(r"!\[[^\[\]]{0,500}\]\(([^\s()]{1,2000})")
_COMMENTED_OUT = re.compile(r"(?:#+|//)\s*(https?://\S+)", re.IGNORECASE)
_REMARK = re.compile(r" (?:#|//|- )[^,;|\t]*$")
_LINK_TARGET = re.compile(r"(?<=\]\()https?://(?:[^\s()]|\([^\s()]*\))+(?=[) ])", re.IGNORECASE)
_HAS_A_SPACE = re.compile(r"https?://\S+(?: (?![#|-])(?:(?!://)[^\s,;])+){1,6}(?:\.[a-z]{2,4}|/)", re.IGNORECASE)
_LOOKS_LIKE_ONE = re.compile(
    r"""(?<=\]\()(?!#|https?://)[^\s()]+|(?<![^\s("'<])(?:[a-z]{2,8}:/|https?[:/]|www\.|[\w-]+(?:\.[\w-]+)*\.[a-z]{2,}/)[^\s"'<>]*""",
    re.IGNORECASE,
)
_BARE_HOST = re.compile(r"[\w-]+(\.[\w-]+)*\.[a-z]{2,}", re.IGNORECASE)


@dataclass
class Found:
    urls: list[str] = field(default_factory=list)
    skipped: list[str] = field(default_factory=list)
    """What looks like a URL, with where it stands and why it was left out."""
    duplicates: int = 0


def read_list(data: bytes, name: str, encoding: str | None = None) -> Found:
    """Raises InputError."""
    text = decode(data, name, encoding)
    found = Found()
    is_a_sitemap, is_prose = is_markup(text), name.lower().endswith((".md", ".markdown", "llms.txt"))
    for line, piece in read_sitemap(text, name) if is_a_sitemap else _pieces(text, name):
        for url, why_not in _in_a_loc(piece) if is_a_sitemap else _urls_in(piece.strip(_PADDING), is_prose):
            if UNDECODED.search(url):
                raise InputError(
                    f"{name} is not UTF-8, and the URL on line {line} has a letter that depends on its encoding. "
                    "Save it as UTF-8, or name the encoding, as in --encoding cp1252"
                )
            if why_not:
                found.skipped.append(f"line {line}: {url} ({why_not})")
            else:
                found.urls.append(url)
    return found


def _in_a_loc(loc: str) -> Iterator[tuple[str, str | None]]:
    yield loc, None if _WHOLE_URL.fullmatch(loc) else _A_SPACE if _SCHEME.match(loc) else "no https://"


def _urls_in(piece: str, is_prose: bool) -> Iterator[tuple[str, str | None]]:
    """Each URL of a line or a cell, and the reason to skip it if there is one."""
    if not is_prose and _WHOLE_URL.fullmatch(piece) and not _SEVERAL.search(piece):
        yield piece.rstrip(",;"), None  # alone, it needs no guess at where it ends
    elif commented := _COMMENTED_OUT.match(piece):
        yield commented[1], "commented out"
    elif len(piece) < 2000 and _HAS_A_SPACE.fullmatch(piece):
        yield piece, _A_SPACE
    elif len(piece) < 300 and _BARE_HOST.fullmatch(piece):
        yield piece, "no https://"
    else:
        piece = _MARKDOWN_ESCAPE.sub(r"\1", piece).replace("&amp;", "&")
        pictures = _PICTURE.findall(piece)
        # A link's target has its brackets to say where it ends.
        parts, targets = _LINK_TARGET.split(piece), _LINK_TARGET.findall(piece)
        urls = [
            url
            for part, target in zip(parts, [*targets, ""], strict=True)
            for url in (*extract_urls(part), target)
            if url
        ]
        yield from ((url, "a picture" if url in pictures else None) for url in urls)
        others = (each.rstrip(".,;:)") for each in _LOOKS_LIKE_ONE.findall(piece) if each not in pictures)
        yield from ((each, "no https://") for each in others if not _WHOLE_URL.match(each))


def _pieces(text: str, name: str) -> Iterator[tuple[int, str]]:
    """The cells of a table, or else the lines, each with the number of its line."""
    if separator := _separator(text, name):
        csv.field_size_limit(max(csv.field_size_limit(), len(text)))
        reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
        return ((reader.line_num, line) for row in reader for cell in row for line in cell.split("\n"))
    return enumerate(text.split("\n"), start=1)


def _separator(text: str, name: str) -> str | None:
    """That of a table. A comma, a semicolon or a bar may as well be part of a URL in a plain list."""
    if declared := re.match(r"""["']?sep=(.)["']?\n""", text):
        return declared[1]
    lines = [line.strip(_PADDING) for line in text[:200_000].split("\n")[:200]]
    lines = [_REMARK.sub("", line) for line in lines if line and not line.startswith(("# ", "//", "#http"))]
    with_urls = [line for line in lines if _SCHEME.search(line)]
    suffix = name.lower().rpartition(".")[2]
    if not with_urls or suffix in ("md", "markdown") or text.lstrip().startswith(('["', "[\n", "{")):
        return None
    above = lines[: lines.index(with_urls[0])]
    splits = [split for each in _SEPARATORS if (split := _split_by(each, above, with_urls))]
    if not splits:
        return None
    best = max(splits, key=lambda split: (split.has_a_heading, split.separator == "\t", split.rows, split.is_even))
    if best.has_a_heading or best.is_no_list or (suffix in ("csv", "tsv") and best.rows == len(with_urls)):
        return best.separator
    if best.rows == len(with_urls) > 1 and best.is_even and suffix != "txt" and not _SEVERAL.search(text):
        raise InputError(
            f"every URL in {name} has {best.separator!r} in it, so it may be a table with no heading. "
            "Give it as a file that ends in .csv if it is one, and in .txt if it is a plain list"
        )
    return None


class _Split(NamedTuple):
    """How well a separator explains the lines with URLs in them."""

    separator: str
    rows: int
    is_even: bool
    has_a_heading: bool
    is_no_list: bool


def _split_by(separator: str, above: list[str], lines: list[str]) -> _Split | None:
    rows = {
        line: row for line in lines if len(row := _cells(line, separator)) > 1 and any(map(_WHOLE_URL.fullmatch, row))
    }
    count = sum(line in rows for line in lines)
    if count * 2 <= len(lines):
        return None
    widths = set(map(len, rows.values()))
    # No URL has a space or a quote in it, or anything before its scheme.
    is_no_list = any(not _WHOLE_URL.fullmatch(line) or '"' in line for line in rows)
    has_a_heading = bool(above) and len(_cells(above[-1], separator)) >= max(widths)
    return _Split(separator, count, len(widths) == 1, has_a_heading, is_no_list)


def _cells(line: str, separator: str) -> list[str]:
    return [
        cell.strip(_PADDING) for cell in next(csv.reader([line[:100_000]], delimiter=separator, skipinitialspace=True))
    ]
