"""The links of a web page, or of the bookmarks that a browser has exported."""

from __future__ import annotations

from contextlib import suppress
from html.parser import HTMLParser
from urllib.parse import urljoin

from pytest_urlcontext.check.lists.links import Link, link_to


def links_in_html(text: str, first_line: int = 1) -> list[Link]:
    """Give the target of each `<a>`, after any `<base>` that the page names."""
    reader = _Reader(first_line)
    reader.feed(text)
    reader.close()
    return reader.links


class _Reader(HTMLParser):
    """Collects links as it reads. To build a tree of a bookmarks file, whose tags are never closed, is quadratic."""

    def __init__(self, first_line: int) -> None:
        super().__init__()
        self.links: list[Link] = []
        self._first_line = first_line
        self._base = ""

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        target = (dict(attrs).get("href") or "").strip().replace(" ", "%20")
        if tag == "base":
            self._base = self._base or target
        elif tag in ("a", "area") and target:
            if self._base and not target.startswith("#"):
                with suppress(ValueError):
                    target = urljoin(self._base, target)
            self.links += link_to(target, f"line {self._first_line + self.getpos()[0] - 1}")
