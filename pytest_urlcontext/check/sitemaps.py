"""The pages that a sitemap lists."""

from __future__ import annotations

import re
from xml.parsers import expat

from pytest_urlcontext.errors import InputError

_MARKUP = re.compile(
    r"\s*(<!--.*?-->\s*)?<(\?xml|!doctype|html|(\w+:)?(urlset|sitemapindex))\b", re.IGNORECASE | re.DOTALL
)
_SHOWN = 5


def is_markup(text: str) -> bool:
    return _MARKUP.match(text[:2000]) is not None


def read_sitemap(text: str, name: str) -> list[tuple[int, str]]:
    """Each `loc` of a page, with its line. Raises InputError."""
    if re.match(r"\s*(<!--.*?-->\s*)?<(!doctype )?html", text[:2000], re.IGNORECASE | re.DOTALL):
        raise InputError(f"{name} is a web page, not a sitemap or a list")
    parser = expat.ParserCreate("utf-8")
    parser.buffer_text = True
    path: list[str] = []
    roots: list[str] = []
    found: list[tuple[int, str]] = []

    def is_a_page() -> bool:
        return len(path) == 3 and path[-1] == "loc"  # a picture's is one level further down

    def start(tag: str, attributes: object) -> None:
        path.append(tag.rpartition(":")[2])
        roots[:] = path[:1]
        if is_a_page():
            found.append((parser.CurrentLineNumber, ""))

    def characters(data: str) -> None:
        if is_a_page():
            found[-1] = found[-1][0], found[-1][1] + data

    def entity(*_: object) -> None:
        raise InputError(
            f"{name} uses an XML entity of its own at line {parser.CurrentLineNumber}, and none is expanded"
        )

    parser.StartElementHandler, parser.CharacterDataHandler = start, characters
    parser.EndElementHandler = lambda tag: path.pop()
    parser.EntityDeclHandler = parser.SkippedEntityHandler = entity
    try:
        parser.Parse(text.lstrip().encode(errors="surrogateescape"), True)
    except expat.ExpatError as error:
        raise InputError(f"{name} is not well-formed XML: {error}") from None
    pages = [(line, loc.strip()) for line, loc in found]
    if roots == ["sitemapindex"]:
        listed = ", ".join(loc for _, loc in pages[:_SHOWN]) + (" and more" if pages[_SHOWN:] else "")
        raise InputError(f"{name} is a sitemap index, and we fetch nothing ourselves. Download its sitemaps: {listed}")
    if roots != ["urlset"]:
        raise InputError(f"{name} is XML, but not a sitemap: it starts with <{roots[0]}>, not <urlset>")
    return pages
