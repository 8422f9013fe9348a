"""The pages that a sitemap, an RSS feed or an Atom feed lists."""

from __future__ import annotations

import re
from contextlib import suppress
from urllib.parse import urljoin
from xml.parsers import expat

from pytest_urlcontext.check.lists.links import MISPLACED, UNDECODED, Link, link_to
from pytest_urlcontext.errors import InputError

_XML = re.compile(
    r"\s*(<!--.*?-->\s*)?<(\?xml|!doctype|(\w+:)?(urlset|sitemapindex|rss|feed|rdf))\b", re.IGNORECASE | re.DOTALL
)
# The elements that hold a page, each with those above it. A picture's `loc` lies one level further down.
_HOLDERS = {
    ("urlset", "url", "loc"),
    ("sitemapindex", "sitemap", "loc"),
    ("rss", "channel", "item", "link"),
    ("RDF", "item", "link"),
    ("feed", "entry", "link"),
}
_PERMALINK = ("rss", "channel", "item", "guid")
_ROOTS = {holder[0] for holder in _HOLDERS}
_DEEPEST = max(map(len, _HOLDERS))
_DEPTH_OF_A_LOC = 3


def is_xml(text: str) -> bool:
    return _XML.match(text[:2000]) is not None


def links_in_xml(text: str, name: str) -> tuple[list[Link], bool]:
    """Give the links of a sitemap or a feed, and whether they lead to further sitemaps. Raises InputError."""
    reader = _Reader(name)
    try:
        # Bytes that we could not decode are left to the parser, which reads the encoding that the file declares.
        source = text.lstrip().encode(errors="surrogateescape") if UNDECODED.search(text) else text.lstrip()
        reader.parser.Parse(source, True)
    except (expat.ExpatError, ValueError, LookupError) as error:
        raise InputError(f"{name} is not well-formed XML: {error}") from None
    return reader.links, reader.root == "sitemapindex"


class _Reader:
    """Collects the links of a sitemap or a feed as it is parsed. It expands no entity of the file's own."""

    def __init__(self, name: str) -> None:
        self._name = name
        self.root = ""
        self.links: list[Link] = []
        self._tags: list[str] = []
        self._bases = [""]
        self._text: list[str] | None = None
        """The text so far, inside an element that holds a page."""
        self._line = 0
        self._links_before_the_item = 0
        self._permalink: list[Link] = []
        self.parser = expat.ParserCreate()
        self.parser.buffer_text = True
        self.parser.StartElementHandler = self._open
        self.parser.CharacterDataHandler = self._add_text
        self.parser.EndElementHandler = self._close
        self.parser.EntityDeclHandler = self._refuse_entity
        self.parser.SkippedEntityHandler = self._refuse_entity

    @property
    def _path(self) -> tuple[str, ...]:
        return tuple(self._tags[: _DEEPEST + 1])

    @property
    def _is_in_a_misplaced_loc(self) -> bool:
        """Whether this is a sitemap's `loc` under the wrong element, as a `sitemap` in a `urlset` has."""
        path = self._path
        return path not in _HOLDERS and 1 < len(path) <= _DEPTH_OF_A_LOC and path[-1].lower() == "loc"

    def _open(self, tag: str, attributes: dict[str, str]) -> None:
        self._tags.append(tag.rpartition(":")[2])
        self._bases.append(_joined(self._bases[-1], attributes.get("xml:base", "")))
        self.root = self._tags[0]
        if self.root not in _ROOTS:
            raise InputError(f"{self._name} is XML, but no sitemap or feed: it starts with <{self.root}>")
        is_a_permalink = self._path == _PERMALINK and attributes.get("isPermaLink", "true") == "true"
        holds_a_page = self._path in _HOLDERS and attributes.get("rel", "alternate") == "alternate"
        if is_a_permalink or holds_a_page or self._is_in_a_misplaced_loc:
            self._text = [attributes.get("href", "")]
            self._line = self.parser.CurrentLineNumber

    def _add_text(self, data: str) -> None:
        if self._text is not None:
            self._text.append(data)

    def _close(self, tag: str) -> None:
        if self._text is not None:
            links = link_to(_joined(self._bases[-1], "".join(self._text).strip()), f"line {self._line}")
            self._text = None
            if self._path == _PERMALINK:
                self._permalink = [link for link in links if link.why_skipped is None]
            elif self._is_in_a_misplaced_loc:
                self.links += [link._replace(why_skipped=MISPLACED) for link in links]
            else:
                self.links += links
        elif self._path == _PERMALINK[:-1]:  # an item's permalink counts only if the item has no link
            if len(self.links) == self._links_before_the_item:
                self.links += self._permalink
            self._links_before_the_item = len(self.links)
            self._permalink = []
        self._tags.pop()
        self._bases.pop()

    def _refuse_entity(self, *_: object) -> None:
        line = self.parser.CurrentLineNumber
        raise InputError(f"{self._name} uses an XML entity of its own at line {line}, and none is expanded")


def _joined(base: str, link: str) -> str:
    if base:
        with suppress(ValueError):
            return urljoin(base, link)
    return link
