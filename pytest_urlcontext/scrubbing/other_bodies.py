"""Removing the credentials from the fields of a body that is not plain JSON: a form, multipart, XML or JSON lines."""

from __future__ import annotations

import json
import re

from pytest_urlcontext.evidence.redaction import REDACTED, redact_urls
from pytest_urlcontext.scrubbing.fields import without_credential_fields
from pytest_urlcontext.wire.http.json_values import parse_json

_FORM = re.compile(r"[\w.%\[\]-]+=[^&\s]*(&[\w.%\[\]-]+=[^&\s]*)*+\s*")
_PART = re.compile(r'; name="(?P<name>[\w.-]{1,64})"\r\n(?:[^\r\n]+\r\n){0,4}\r\n(?P<value>[^\r]*)(?=\r\n--)')
_ELEMENT = re.compile(r"<(?:[\w.-]{1,64}:)?(?P<name>[\w.-]{1,64})(?:\s[^<>]*)?(?<!/)>(?P<value>[^<]+)(?=</)")


def without_credentials_in(body: bytes, content_type: str) -> bytes:
    """Give a body with its credential fields redacted. All its other bytes stay."""
    text = body.decode("latin-1")
    if "x-www-form-urlencoded" in content_type or _FORM.fullmatch(text):
        text = redact_urls(f"?{text}").removeprefix("?")
    elif "multipart/" in content_type:
        text = _PART.sub(_redacted_field, text)
    elif "xml" in content_type or text.startswith("<?xml"):
        text = _ELEMENT.sub(_redacted_field, text)
    elif text.startswith("{") and re.search(r"}\r?\n{", text):
        return b"\n".join(map(_redacted_line, body.split(b"\n")))
    return text.encode("latin-1")


def _redacted_field(field: re.Match[str]) -> str:
    """Give a match that ends in a field's value, with that value redacted if it is a credential."""
    as_json = {field["name"]: field["value"]}
    if without_credential_fields(as_json) == as_json:
        return field[0]
    return field[0].removesuffix(field["value"]) + REDACTED


def _redacted_line(line: bytes) -> bytes:
    value = parse_json(line.decode(errors="replace"))
    redacted = without_credential_fields(value)
    return line if redacted == value else json.dumps(redacted).encode()
