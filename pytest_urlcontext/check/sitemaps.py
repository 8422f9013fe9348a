"""The pages that a sitemap lists."""

from __future__ import annotations

import re
from xml.parsers import expat

from pytest_urlcontext.errors import InputError

_MARKUP = re.compile(
    r"\s*(<!--.*?-->\s*)?<(\?xml|!doctype|html|(\w+:)?(urlset|sitemapindex))\b", re.IGNORECASE | re.DOTALL
)
_WEB_PAGE = re.compile(r"\s*(<!--.*?-->\s*)?<(!doctype )?html", re.IGNORECASE | re.DOTALL)
_MOST_SITEMAPS_SHOWN = 5


def is_markup(text: str) -> bool:
    """Say whether the text starts as XML, HTML or a sitemap does."""
    return _MARKUP.match(text[:2000]) is not None


def read_sitemap(text: str, name: str) -> list[tuple[int, str]]:
    """Give the line number and the `loc` of each page in a sitemap. Raises InputError for any other markup."""
    if _WEB_PAGE.match(text[:2000]):
        raise InputError(f"{name} is a web page, not a sitemap or a list")
    root, locs = _parse(text, name)
    if root == "sitemapindex":
        listed = ", ".join(loc for _, loc in locs[:_MOST_SITEMAPS_SHOWN])
        if len(locs) > _MOST_SITEMAPS_SHOWN:
            listed += " and more"
        raise InputError(f"{name} is a sitemap index, and we fetch nothing ourselves. Download its sitemaps: {listed}")
    if root != "urlset":
        raise InputError(f"{name} is XML, but not a sitemap: it starts with <{root}>, not <urlset>")
    return locs


def _parse(text: str, name: str) -> tuple[str, list[tuple[int, str]]]:
    """Give the name of the XML's root element, and the line number and the text of each entry's `loc`."""
    parser = expat.ParserCreate("utf-8")
    parser.buffer_text = True
    root = ""
    open_tags: list[str] = []
    locs: list[tuple[int, str]] = []

    def is_in_a_loc() -> bool:
        return len(open_tags) == 3 and open_tags[-1] == "loc"  # a picture's `loc` is one level further down

    def open_element(tag: str, attributes: object) -> None:
        nonlocal root
        open_tags.append(tag.rpartition(":")[2])
        root = open_tags[0]
        if is_in_a_loc():
            locs.append((parser.CurrentLineNumber, ""))

    def add_text(data: str) -> None:
        if is_in_a_loc():
            line, so_far = locs[-1]
            locs[-1] = (line, so_far + data)

    def refuse_entity(*_: object) -> None:
        raise InputError(
            f"{name} uses an XML entity of its own at line {parser.CurrentLineNumber}, and none is expanded"
        )

    parser.StartElementHandler = open_element
    parser.CharacterDataHandler = add_text
    parser.EndElementHandler = lambda tag: open_tags.pop()
    parser.EntityDeclHandler = refuse_entity
    parser.SkippedEntityHandler = refuse_entity
    try:
        parser.Parse(text.lstrip().encode(errors="surrogateescape"), True)
    except expat.ExpatError as error:
        raise InputError(f"{name} is not well-formed XML: {error}") from None
    return root, [(line, loc.strip()) for line, loc in locs]
