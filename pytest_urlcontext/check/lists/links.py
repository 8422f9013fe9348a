"""What a reader of any kind of list gives."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from typing import NamedTuple

MAX_BYTES = 256 * 2**20
"""The most that a list may hold, once unpacked. A sitemap may have 50 MB."""
TOO_LARGE = f"is over the limit of {MAX_BYTES >> 20} MiB for a list"

HAS_A_SPACE = "it has a space: write that as %20"
NO_SCHEME = "no https://"
MALFORMED = "malformed"
MISPLACED = "it is not where a sitemap has its URLs"
RELATIVE = "a relative link: give --base-url"
PICTURE = "a picture"

_SCHEME = re.compile(r"[a-z][a-z0-9+-]*", re.IGNORECASE)


class Link(NamedTuple):
    """Something in a list that looks like a URL, and any reason to skip it. `place` is a line or a cell."""

    place: str
    url: str
    why_skipped: str | None = None
    is_a_page: bool = False
    """Whether markup links to it as a web page, so that it is no mere look-alike."""


@dataclass
class Found:
    """What one list holds."""

    urls: list[str] = field(default_factory=list)
    skipped: list[str] = field(default_factory=list)
    """What looks like a URL, with where it stands and why it was left out."""
    sitemaps: list[str] = field(default_factory=list)
    """The sitemaps that a sitemap index names."""
    unresolved: int = 0
    """How many of its pages are lost for want of a base URL, in a kind of list that has nothing but pages."""
    unusable: int = 0
    """How many of its pages are lost for any other reason, in such a list."""
    is_xml: bool = False


def link_to(target: str, place: str) -> list[Link]:
    """Give the link for a target that markup has set apart, or none if it leads to no other page."""
    target = target.strip()
    scheme, colon, _ = target.partition(":")
    if colon and scheme.lower() in ("http", "https"):
        return [Link(place, target, HAS_A_SPACE if len(target.split()) > 1 else None, is_a_page=True)]
    is_in_this_page = not target or (target.startswith("#") and not target.startswith(("#/", "#!")))
    if is_in_this_page or (colon and scheme.lower() in ("mailto", "tel", "javascript", "data")):
        return []
    if colon and _SCHEME.fullmatch(scheme):
        return [Link(place, target, NO_SCHEME)]
    return [Link(place, target, NO_SCHEME if target.startswith("www.") else RELATIVE, is_a_page=True)]
