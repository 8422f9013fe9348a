"""The text of a file, as Windows, a spreadsheet or a web server has saved it."""

from __future__ import annotations

import gzip
import json
import re

from pytest_urlcontext.check.lists.links import MAX_BYTES, TOO_LARGE
from pytest_urlcontext.errors import InputError
from pytest_urlcontext.wire.http.compression import gunzipped

UNDECODED = re.compile("[\udc80-\udcff]")
"""A byte that could not be decoded. It matters only inside a URL."""

_NOT_TEXT = {
    b"\xd0\xcf\x11\xe0": "an old Excel file or a Word file: save it as .xlsx, CSV or text",
    b"%PDF": "a PDF: save its links as text",
    b"{\\rtf": "rich text: save it as plain text",
}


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
