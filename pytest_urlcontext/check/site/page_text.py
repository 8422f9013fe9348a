"""The text of a page as we fetched it: whether it stands in for a real page, and how far a model's copy of it goes."""

from __future__ import annotations

import re
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from typing import NamedTuple

from bs4 import BeautifulSoup, Tag
from bs4.element import NavigableString

from pytest_urlcontext.check.verdict import LINK_TARGET

_HEADINGS = ("h1", "h2", "h3", "h4", "h5", "h6")
_UNSEEN = "script, style, noscript, template, title, svg, [hidden], [aria-hidden=true]"
_AROUND_THE_CONTENT = (
    "nav, aside, footer, body > header, [role=navigation], [role=banner], [role=contentinfo], [role=search], "
    "dialog, [role=dialog], .navbar, .sidebar, #sidebar, .footer, #footer, .comments, #comments"
)
_EMPTY_MOUNT = ":is(#root, #app, #__next, #__nuxt, #___gatsby, #swagger-ui, redoc, app-root):empty"
_PLEASE_WAIT = re.compile(
    r"^\W*(loading|please wait|redirecting)\b.{0,30}$|(enable|requires?) javascript", re.IGNORECASE
)
_NOT_FOUND = re.compile(
    r"(oops|sorry|error|404|\W)*((this|that|the) )?(page |file )?"
    r"(not found|(can.?t|cannot|could not) be found|does(n.t| not) exist)?(404|\W)*",
    re.IGNORECASE,
)
_SIGN_IN = re.compile(r"\b(sign|log)[ -]?(in|on)\b", re.IGNORECASE)
_MARKDOWN_HEADING = re.compile(r"#{1,6} ")
_WORD = re.compile(r"[^\W_]+")

_FEW_CHARACTERS = 200
_LONGEST_NOTICE = 1200
"""Of a login or a "page not found", with all its small print."""
_WORDS_IN_A_PHRASE = 4
_LAST_WORDS = 60
# A model's copy may lack a table or some code in the middle, and its menus may quote the headings of a part that it
# lacks. So the copy goes as far as one phrase in five of the page is in it.
_WORTH_OF_A_LACKING_PHRASE = -0.25


class Piece(NamedTuple):
    """A run of a page's text with no markup in it."""

    text: str
    heading: str
    """The heading that it is under, or is a part of."""
    is_a_link: bool = False


class Reach(NamedTuple):
    """How far a model's copy goes, in characters of the page's content."""

    chars: int
    heading: str
    lacking: int
    """How much comes after that. Lists of links do not count, since a fetcher may leave those out."""


@dataclass
class PageText:
    """What a page shows without its scripts. `pieces` are its content, and `menus` the text around that."""

    pieces: list[Piece]
    menus: str = ""
    is_a_shell: bool = False
    is_a_login: bool = False

    @classmethod
    def of_html(cls, body: bytes, charset: str | None) -> PageText:
        with warnings.catch_warnings(action="ignore"):  # that the markup looks like XML, or like a URL
            soup = BeautifulSoup(body, "html.parser", from_encoding=charset)
        has_a_script, has_a_mount = soup.find("script") is not None, soup.select_one(_EMPTY_MOUNT) is not None
        for tag in soup.select(_UNSEEN):
            tag.extract()
        menus = [tag.extract() for tag in soup.select(_AROUND_THE_CONTENT)]
        main = soup.select_one("main, [role=main]")
        if main:
            menus.append(soup)
        content = main.extract() if main else soup
        page = cls(list(_pieces_in(content)), " ".join(word for tag in menus for word in tag.get_text(" ").split()))
        has_a_password = content.select_one("input[type=password i]") is not None
        if page.chars < _LONGEST_NOTICE:
            asks_to_sign_in = _SIGN_IN.match(page.title) and content.find(["form", "button"])
            is_about_it = page.chars < _FEW_CHARACTERS or _SIGN_IN.search(page.text)
            page.is_a_login = bool(asks_to_sign_in or (has_a_password and is_about_it))
        if page.chars < _FEW_CHARACTERS:
            has_prose = any(
                piece.heading or not (piece.is_a_link or _PLEASE_WAIT.search(piece.text)) for piece in page.pieces
            )
            page.is_a_shell = not page.chars or (has_a_script and (has_a_mount or not has_prose))
        return page

    @classmethod
    def of_text(cls, text: str) -> PageText:
        pieces, heading = [], ""
        for line in filter(None, map(str.strip, LINK_TARGET.sub("]", text).splitlines())):
            heading = line.lstrip("# ") if _MARKDOWN_HEADING.match(line) else heading
            pieces.append(Piece(line, heading))
        return cls(pieces, is_a_shell=not pieces)

    @cached_property
    def text(self) -> str:
        return " ".join(piece.text for piece in self.pieces)

    @property
    def chars(self) -> int:
        return len(self.text)

    @property
    def title(self) -> str:
        """The first heading, or failing that all the text."""
        return next((piece.heading for piece in self.pieces if piece.heading), self.text)

    @property
    def says_not_found(self) -> bool:
        # An API's docs may well have a short page that is headed "404 Not Found".
        longest = _LONGEST_NOTICE if "page" in self.title.lower() else _FEW_CHARACTERS
        return self.chars < longest and bool(
            re.search("404|found|exist", self.title, re.IGNORECASE) and _NOT_FOUND.fullmatch(self.title)
        )

    def reach_of(self, copy: str) -> Reach:
        """Find where a model's copy of the page stops. The copy may have other markup, and menus."""
        left = Counter(_phrases(words_in(copy)))
        ends, words = [], []
        for piece, start in zip(self.pieces, self._starts, strict=False):
            for word in _WORD.finditer(piece.text):
                ends.append(start + word.end())
                words.append(word[0].casefold())
        reached, score, best = 0, 0.0, 0.0
        for phrase, end in zip(_phrases(words), ends[_WORDS_IN_A_PHRASE - 1 :], strict=True):
            left[phrase] -= 1  # so that a page which repeats itself is not matched by its start alone
            score += 1 if left[phrase] >= 0 else _WORTH_OF_A_LACKING_PHRASE
            if score > best:
                reached, best = end, score
        placed = list(zip(self.pieces, self._starts, strict=False))
        heading = next((piece.heading for piece, start in reversed(placed) if start < reached), "")
        lacking = sum(
            min(len(piece.text), start + len(piece.text) - reached)
            for piece, start in placed
            if start + len(piece.text) > reached and not piece.is_a_link
        )
        return Reach(reached, heading, lacking)

    def holds_the_end_of(self, copy: str) -> bool:
        """Say whether a copy's last words are this page's. If they are not, it is of another version of the page."""
        own = set(_phrases(words_in(f"{self.text} {self.menus}")))
        last = list(_phrases(words_in(copy)[-_LAST_WORDS:]))
        return 2 * sum(phrase in own for phrase in last) > len(last)

    @cached_property
    def _starts(self) -> list[int]:
        return list(accumulate((len(piece.text) + 1 for piece in self.pieces), initial=0))


def words_in(text: str) -> list[str]:
    """Give a text's words, without its case, its punctuation and the targets of its Markdown links."""
    return [word.casefold() for word in _WORD.findall(LINK_TARGET.sub("]", text))]


def _phrases(words: Sequence[str]) -> Iterator[tuple[str, ...]]:
    return zip(*(words[start:] for start in range(_WORDS_IN_A_PHRASE)), strict=False)


def _pieces_in(content: Tag) -> Iterator[Piece]:
    heading = ""
    in_links = {id(text) for link in content.find_all("a", href=True) for text in link.strings}
    for node in content.descendants:
        if isinstance(node, Tag) and node.name in _HEADINGS:
            heading = " ".join(node.get_text().split()).strip("\u00b6# \uf0c1")  # the signs of a permalink
        elif type(node) is NavigableString and node.strip():
            yield Piece(" ".join(node.split()), heading, id(node) in in_links)
