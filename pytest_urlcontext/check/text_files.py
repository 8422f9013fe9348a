"""The text of a file, as Windows, a spreadsheet or a web server has saved it."""

from __future__ import annotations

import json
import re

from pytest_urlcontext.errors import InputError
from pytest_urlcontext.wire.http.compression import CompressionError, decoded
from pytest_urlcontext.wire.http.messages import Response

UNDECODED = re.compile("[\udc80-\udcff]")
"""A byte that is not UTF-8. It matters only inside a URL."""

_NOT_TEXT = {
    b"PK\x03\x04": "a workbook or another zip file: save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "an Excel or Word file: save it as CSV or text",
    b"%PDF": "a PDF: save its links as text",
    b"{\\rtf": "rich text: save it as plain text",
}
_GZIP_START = b"\x1f\x8b"
_XML_ENCODING = re.compile(rb"""\s*<\?xml[^>]{0,100}encoding=["']([\w.-]+)""")


def decode(data: bytes, name: str, encoding: str | None) -> str:
    """Give the text of a file, which may be gzipped, with Unix line ends.

    `name` is what messages call the file, and `encoding` is the user's --encoding. Raises InputError.
    """
    if data.startswith(_GZIP_START):
        data = _gunzipped(data, name)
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


def _gunzipped(data: bytes, name: str) -> bytes:
    as_response = Response(200, "", {"content-encoding": ["gzip"]}, data)
    try:
        return decoded(as_response).body
    except CompressionError as error:
        raise InputError(f"{name} cannot be read: {error}") from None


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
