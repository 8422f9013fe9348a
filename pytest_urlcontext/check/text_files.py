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
_DECLARED = re.compile(rb"""\s*<\?xml[^>]{0,100}encoding=["']([\w.-]+)""")


def decode(data: bytes, name: str, encoding: str | None) -> str:
    """With Unix line ends. Raises InputError."""
    try:
        data = decoded(Response(200, "", {"content-encoding": ["gzip"] * data.startswith(b"\x1f\x8b")}, data)).body
    except CompressionError as error:
        raise InputError(f"{name} cannot be read: {error}") from None
    if kind := next((kind for start, kind in _NOT_TEXT.items() if data.startswith(start)), None):
        raise InputError(f"{name} is {kind}")
    detected: str = json.detect_encoding(data)
    declared = _DECLARED.match(data)
    if detected == "utf-8":  # nothing marks it as anything else
        detected = encoding or (declared[1].decode() if declared and b"16" not in declared[1] else detected)
    try:
        text = data.decode(detected, errors="surrogateescape" if detected.lower().startswith("utf-8") else "strict")
    except LookupError:
        raise InputError(f"{name} cannot be read: the encoding {detected!r} is unknown") from None
    except UnicodeError as error:
        raise InputError(f"{name} is not valid {detected}: {error}") from None
    if "\0" in text.rstrip("\0"):
        raise InputError(f"{name} is not text, or is UTF-16 with no byte-order mark: save it as UTF-8")
    return re.sub("\r\n?|[\x85\u2028\u2029]", "\n", text.rstrip("\0").lstrip("\ufeff"))
