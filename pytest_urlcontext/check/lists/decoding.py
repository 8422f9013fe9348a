"""The text of a file, as Windows, a spreadsheet or a web server has saved it."""

from __future__ import annotations

import gzip
import io
import json
import re
import zlib

from pytest_urlcontext.check.lists.links import MAX_BYTES, TOO_LARGE
from pytest_urlcontext.errors import InputError

UNDECODED = re.compile("[\udc80-\udcff]")
"""A byte that is not UTF-8. It matters only inside a URL."""

_NOT_TEXT = {
    b"\xd0\xcf\x11\xe0": "an old Excel file or a Word file: save it as .xlsx, CSV or text",
    b"%PDF": "a PDF: save its links as text",
    b"{\\rtf": "rich text: save it as plain text",
}
_GZIP_START = b"\x1f\x8b"
_XML_ENCODING = re.compile(rb"""\s*<\?xml[^>]{0,100}encoding=["']([\w.-]+)""")


def decode(data: bytes, name: str, encoding: str | None) -> str:
    """Give the text of a file, with Unix line ends.

    `name` is what messages call the file, and `encoding` is the user's --encoding. Raises InputError.
    """
    for start, kind in _NOT_TEXT.items():
        if data.startswith(start):
            raise InputError(f"{name} is {kind}")
    encoding = _encoding_of(data, encoding)
    errors = "surrogateescape" if encoding.lower().startswith("utf-8") else "strict"
    try:
        text = data.decode(encoding, errors=errors)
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
    if not data.startswith(_GZIP_START):
        return data
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(data)) as file:
            data = file.read(MAX_BYTES + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{name} is cut off or is not valid gzip: {error}") from None
    if len(data) > MAX_BYTES:
        raise InputError(f"{name} {TOO_LARGE}")
    return data


def _encoding_of(data: bytes, given: str | None) -> str:
    """Choose the encoding that the first bytes show, or else the `given` one, or else the one that XML declares."""
    detected: str = json.detect_encoding(data)
    if detected != "utf-8":  # "utf-8" says only that nothing marks the file as anything else
        return detected
    if given:
        return given
    declared = _XML_ENCODING.match(data)
    if declared and b"16" not in declared[1]:  # a declaration that can be read as ASCII is not in UTF-16
        return declared[1].decode()
    return "utf-8"
