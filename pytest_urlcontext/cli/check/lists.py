"""Finding the URLs in a list, a spreadsheet's export, Markdown or a sitemap."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from pytest_urlcontext.cli.check.sitemaps import is_markup, read_sitemap
from pytest_urlcontext.cli.check.text_files import UNDECODED, decode
from pytest_urlcontext.cli.errors import InputError
from pytest_urlcontext.evidence.urls import extract_urls

_SCHEME = re.compile(r"https?://", re.IGNORECASE)
_WHOLE_URL = re.compile(r"https?://[^\s/?#]\S*", re.IGNORECASE)
_SEVERAL = re.compile(r"""[,;|]["']?https?://""", re.IGNORECASE)
_PADDING = " \t\u00a0\u200b\u200e\u200f\u202f\u2060\ufeff\x1a"
_SEPARATORS = "\t;,|"
_MARKDOWN_ESCAPE = re.compile(r"\\([_*~#&()\[\]/.!+-])")
_PICTURE = re.compile(r"!\[[^\[\]]{0,500}\]\(([^\s()]{1,2000})")
_COMMENTED_OUT = re.compile(r"(?:#+|//)\s*(https?://\S+)", re.IGNORECASE)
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


def read_list(data: bytes, name: str, encoding: str | None = None) -> Found:
    """Raises InputError."""
    text = decode(data, name, encoding)
    found = Found()
    for line, piece in read_sitemap(text, name) if is_markup(text) else _pieces(text, name):
        for url, why_not in _urls_in(piece.strip(_PADDING)):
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


def _urls_in(piece: str) -> Iterator[tuple[str, str | None]]:
    """Each URL of a line or a cell, and the reason to skip it if there is one."""
    if _WHOLE_URL.fullmatch(piece) and not _SEVERAL.search(piece):
        yield piece.rstrip(",;"), None  # alone, it needs no guess at where it ends
    elif commented := _COMMENTED_OUT.match(piece):
        yield commented[1], "commented out"
    elif len(piece) < 2000 and _HAS_A_SPACE.fullmatch(piece):
        yield piece, "it has a space: write that as %20"
    elif len(piece) < 300 and _BARE_HOST.fullmatch(piece):
        yield piece, "no https://"
    else:
        piece = _MARKDOWN_ESCAPE.sub(r"\1", piece).replace("&amp;", "&")
        pictures = _PICTURE.findall(piece)
        yield from ((url, "a picture" if url in pictures else None) for url in extract_urls(piece))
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
    lines = [line for line in text[:200_000].split("\n")[:200] if line.strip()]
    with_urls = [line for line in lines if _SCHEME.search(line)]
    if not with_urls or name.lower().endswith((".md", ".markdown")):
        return None
    above = lines[: lines.index(with_urls[0])]
    in_doubt = None
    for separator in _SEPARATORS:
        rows = [
            row for line in with_urls if len(row := _cells(line, separator)) > 1 and any(map(_WHOLE_URL.fullmatch, row))
        ]
        if len(rows) * 2 <= len(with_urls):
            continue
        widths = set(map(len, rows))
        has_a_heading = any(len(_cells(line, separator)) in widths for line in above)
        # No URL has a space or a quote in it, or anything before its scheme.
        is_no_list = any(not _WHOLE_URL.fullmatch(line.strip(_PADDING)) or '"' in line for line in with_urls)
        if has_a_heading or is_no_list or (not above and name.lower().endswith((".csv", ".tsv"))):
            return separator
        if len(rows) == len(with_urls) > 1 and len(widths) == 1 and not all(row[1] == "" for row in rows):
            in_doubt = separator
    if in_doubt and not (above or name.lower().endswith(".txt") or _SEVERAL.search(text)):
        raise InputError(
            f"every URL in {name} has {in_doubt!r} in it, so it may be a table with no heading. "
            "Give it as a file that ends in .csv if it is one, and in .txt if it is a plain list"
        )
    return None


def _cells(line: str, separator: str) -> list[str]:
    return [
        cell.strip(_PADDING) for cell in next(csv.reader([line[:100_000]], delimiter=separator, skipinitialspace=True))
    ]
