"""What every reader of a list needs: the file's text, and the links that it finds."""

from __future__ import annotations

import gzip
import json
import re
from dataclasses import dataclass, field
from typing import NamedTuple

from pytest_urlcontext.errors import InputError
from pytest_urlcontext.providers.compression import gunzipped

MAX_BYTES = 256 * 2**20
"""The most that a list may hold, once unpacked. A sitemap may have 50 MB."""
TOO_LARGE = f"is over the limit of {MAX_BYTES >> 20} MiB for a list"

HAS_A_SPACE = "it has a space: write that as %20"
NO_SCHEME = "no https://"
MALFORMED = "malformed"
MISPLACED = "it is not where a sitemap has its URLs"
RELATIVE = "a relative link: give --base-url"
PICTURE = "a picture"
COMMENTED_OUT = "commented out"

_SCHEME = re.compile(r"[a-z][a-z0-9+-]*", re.IGNORECASE)

UNDECODED = re.compile("[\udc80-\udcff]")
"""A byte that could not be decoded. It matters only inside a URL."""

_NOT_TEXT = {
    b"\xd0\xcf\x11\xe0": "an old Excel file or a Word file: save it as .xlsx, CSV or text",
    b"%PDF": "a PDF: save its links as text",
    b"{\\rtf": "rich text: save it as plain text",
}


class Link(NamedTuple):
    """Something in a list that looks like a URL, and any reason to skip it. `place` is a line or a cell."""

    place: str
    url: str
    why_skipped: str | None = None
    is_a_page: bool = False
    """Whether the list means it as a web page, so that it is no mere look-alike."""


@dataclass
class Found:
    """What one list holds."""

    urls: list[str] = field(default_factory=list)
    skipped: list[str] = field(default_factory=list)
    """What looks like a URL, with where it stands and why it was left out."""
    lists: list[str] = field(default_factory=list)
    """The further lists that it names: the sitemaps of an index, or the llms.txt files of another."""
    unresolved: int = 0
    """How many of its pages are lost for want of a base URL."""
    unusable: int = 0
    """How many of its pages are lost for any other reason."""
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


def decode(data: bytes, name: str, encoding: str | None) -> str:
    """Give the text of a file, with Unix line ends.

    `name` is what messages call the file, and `encoding` is the user's --encoding. Raises InputError.
    """
    for start, kind in _NOT_TEXT.items():
        if data.startswith(start):
            raise InputError(f"{name} is {kind}")
    marked = json.detect_encoding(data)  # it says "utf-8" where nothing marks the file as anything else
    encoding = encoding if encoding and marked == "utf-8" else marked
    try:
        text = data.decode(encoding, errors="surrogateescape")
    except LookupError:
        raise InputError(f"{name} cannot be read: the encoding {encoding!r} is unknown") from None
    except UnicodeError as error:
        raise InputError(f"{name} is not valid {encoding}: {error}") from None
    text = text.rstrip("\0")
    if "\0" in text:
        raise InputError(f"{name} is not text, or is UTF-16 with no byte-order mark: save it as UTF-8")
    return re.sub("\r\n?|[\x85\u2028\u2029]", "\n", text.lstrip("\ufeff"))


def unpacked(data: bytes, name: str) -> bytes:
    """Give what a gzipped file holds, and any other file as it is. Raises InputError."""
    try:
        data = gunzipped(data, MAX_BYTES + 1)
    except gzip.BadGzipFile as error:
        raise InputError(f"{name} {error}") from None
    if len(data) > MAX_BYTES:
        raise InputError(f"{name} {TOO_LARGE}")
    return data
