"""The links of a web page, or of the bookmarks that a browser has exported."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import suppress
from urllib.parse import urljoin

from bs4 import BeautifulSoup

from pytest_urlcontext.check.lists.links import Link, link_to


def links_in_html(text: str, first_line: int = 1) -> Iterator[Link]:
    """Give the target of each `<a>`, after any `<base>` that the page names."""
    base = ""
    for tag in _parsed(text).find_all(["a", "area", "base"], href=True):
        target = str(tag["href"]).strip().replace(" ", "%20")
        if tag.name == "base":
            base = base or target
            continue
        if base and not target.startswith("#"):
            with suppress(ValueError):
                target = urljoin(base, target)
        yield from link_to(target, f"line {first_line + (tag.sourceline or 1) - 1}")


def visible_text(page: bytes) -> str:
    """Give the text that a page shows without running its scripts."""
    soup = _parsed(page)
    for tag in soup.find_all(["script", "style", "noscript", "template", "title"]):
        tag.extract()
    return " ".join(soup.get_text(" ").split())


def _parsed(markup: str | bytes) -> BeautifulSoup:
    with warnings.catch_warnings(action="ignore"):  # that the markup looks like XML, or like a URL
        return BeautifulSoup(markup, "html.parser")
