"""Finding the URLs in a plain list, a table's cells, prose and Markdown."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from functools import cache
from typing import TYPE_CHECKING

from pytest_urlcontext.check.lists.links import HAS_A_SPACE, NO_SCHEME, PICTURE, RELATIVE, Link, link_to
from pytest_urlcontext.check.lists.tables import PADDING, URL_AFTER_A_SEPARATOR, WHOLE_URL, pieces_of
from pytest_urlcontext.evidence.urls import extract_urls

if TYPE_CHECKING:
    from markdown_it import MarkdownIt
    from markdown_it.token import Token

_WITH_A_COMMENT = re.compile(r"(?:(?P<url>https?://\S+)\s+)?(?:#+|//)(?=\s|https?://)(?P<comment>.*)", re.IGNORECASE)
_URL_WITH_A_SPACE = re.compile(r"https?://\S+(?: (?![#|-])(?:(?!://)[^\s,;])+){1,6}(?:\.[a-z]{2,4}|/)", re.IGNORECASE)
_BARE_HOST = re.compile(r"[\w-]+(\.[\w-]+)*\.[a-z]{2,}", re.IGNORECASE)
_PATH = re.compile(r"/[^\s/]\S*")
_LOOKS_LIKE_A_URL = re.compile(
    r"""(?<![^\s("'<])"""  # at the start of a word,
    r"(?:[a-z]{2,8}:/|https?[:/]|www\.|[\w-]+(?:\.[\w-]+)*\.[a-z]{2,}/)"  # a scheme, "www." or a host and a slash,
    r"""[^\s"'<>]*""",  # and the rest of the word
    re.IGNORECASE,
)


def links_in_text(text: str, name: str) -> Iterator[Link]:
    """Give the links of a plain list or a table. Raises InputError."""
    for line, piece in pieces_of(text, name):
        yield from links_in_piece(piece, f"line {line}")


def links_in_piece(piece: str, place: str) -> Iterator[Link]:
    """Give the links of one line or one cell."""
    piece = piece.strip(PADDING)
    if WHOLE_URL.fullmatch(piece) and not URL_AFTER_A_SEPARATOR.search(piece):
        yield Link(place, piece.rstrip(",;"))  # a URL that stands alone needs no guess at where it ends
        return
    commented = _WITH_A_COMMENT.match(piece)
    if commented:
        yield from links_in_piece(commented["url"] or "", place)
        yield from (Link(place, url, "commented out") for url in extract_urls(commented["comment"]))
    elif len(piece) < 2000 and _URL_WITH_A_SPACE.fullmatch(piece):
        yield Link(place, piece, HAS_A_SPACE)
    elif len(piece) < 300 and _BARE_HOST.fullmatch(piece):
        yield Link(place, piece, NO_SCHEME)
    elif _PATH.fullmatch(piece):
        yield Link(place, piece, RELATIVE)
    elif "](" in piece:
        for token in _parser().parseInline(piece):
            yield from (link._replace(place=place) for link in _links_in_line(token.children or (), 1))
    else:
        yield from _links_in_prose(piece.replace("&amp;", "&"), place)


def links_in_markdown(text: str) -> Iterator[Link]:
    """Give the targets of a document's links, and the URLs in its text and its code."""
    line = 1
    for token in _parser().parse(text):
        if token.map:
            line = token.map[0] + 1
        if token.type == "inline":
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
            yield from (link._replace(why_skipped=PICTURE) for link in _links_in_prose(str(token.attrs["src"]), place))
        elif token.type == "html_inline":
            yield from _links_in_html(token.content, line)
        elif token.level == 0:  # a link's own words are no second link
            yield from _links_in_prose(token.content, place)


def _links_in_html(html: str, line: int) -> Iterator[Link]:
    from pytest_urlcontext.check.lists.html import links_in_html

    yield from links_in_html(html, line)
    yield from _links_in_prose(re.sub(r"<[^<>]*>", " ", html), f"line {line}")


def _links_in_prose(prose: str, place: str) -> Iterator[Link]:
    """Give each URL of some words, and then the look-alikes."""
    for url in extract_urls(prose):
        yield Link(place, url)
    for look_alike in _LOOKS_LIKE_A_URL.findall(prose):
        trimmed = look_alike.rstrip(".,;:)")
        if not WHOLE_URL.match(trimmed):
            yield Link(place, trimmed, NO_SCHEME)


@cache
def _parser() -> MarkdownIt:
    from markdown_it import MarkdownIt

    # Without emphasis, a URL's underscores and stars stay where they are.
    parser = MarkdownIt("commonmark").disable("emphasis")
    parser.normalizeLink = lambda url: url  # type: ignore[method-assign]
    return parser
