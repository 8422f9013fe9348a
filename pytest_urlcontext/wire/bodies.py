"""Rewriting a JSON or event-stream body in one steady, readable layout."""

from __future__ import annotations

import json
import re
import zlib
from collections.abc import Callable
from typing import Any

from pytest_urlcontext.wire.events import is_sse, sse_blocks
from pytest_urlcontext.wire.exchange import Headers, parse_json

# One of these would make YAML give up the block scalar, and write the body as a single quoted line.
_NOT_FOR_A_BLOCK = re.compile("[\x7f-\x9f\u2028\u2029\ud800-\udfff\ufeff\ufffe-\U0010ffff]")
_ABOUT_THE_ENCODING = ("content-encoding", "content-length", "transfer-encoding")


def rewrite(body: bytes, edit: Callable[[list[Any]], list[Any]] = lambda values: values) -> bytes:
    """`edit` gets the body's JSON values, or its text where that is not JSON. Binary stays as it is."""
    try:
        text = body.decode()
    except UnicodeDecodeError:
        return body
    if not is_sse(text):
        return _dumped(edit([_parsed(text)])[0], indent=2).encode()
    blocks = list(sse_blocks(text))
    lines = []
    for (fields, _), value in zip(blocks, edit([_parsed(data) for _, data in blocks]), strict=True):
        # An event stays on one line: many clients read no more than that.
        data = _dumped(value, indent=None)
        lines += [*fields, *(f"data: {line}" for line in data.split("\n") if line), ""]
    return "".join(f"{line}\n" for line in lines).encode()


def _parsed(text: str) -> Any:
    value = parse_json(text)
    return value if isinstance(value, dict | list) else text


def _dumped(value: Any, indent: int | None) -> str:
    if isinstance(value, str):
        return value
    text = json.dumps(value, indent=indent, ensure_ascii=False)
    return _NOT_FOR_A_BLOCK.sub(lambda match: json.dumps(match[0])[1:-1], text) + ("\n" if indent else "")


def for_decoded_body(headers: Headers) -> Headers:
    return {name: values for name, values in headers.items() if name.lower() not in _ABOUT_THE_ENCODING}


def inflate(body: bytes, limit: int) -> bytes:
    """Undo gzip or deflate. Raises ValueError past `limit` bytes, and for a damaged stream.

    A body that is not compressed comes back as it is: some recorders decode it and keep the header.
    """
    if not body.startswith((b"\x1f\x8b", b"\x78\x01", b"\x78\x5e", b"\x78\x9c", b"\x78\xda")):
        return body
    inflater = zlib.decompressobj(zlib.MAX_WBITS | 32)
    try:
        inflated = inflater.decompress(body, limit + 1)
    except zlib.error as error:
        raise ValueError(f"its compressed body is damaged ({error})") from None
    if len(inflated) > limit:
        raise ValueError("its compressed bodies inflate past the size limit")
    if not inflater.eof:
        raise ValueError("its compressed body is cut off")
    return inflated
