"""Rewriting a JSON or event-stream body in one steady, readable layout."""

from __future__ import annotations

import json
import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from pytest_urlcontext.wire.http.abridgement import json_text
from pytest_urlcontext.wire.http.events import is_sse, sse_blocks
from pytest_urlcontext.wire.http.json_values import parse_json
from pytest_urlcontext.wire.http.messages import Headers, Response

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
        return dumped(edit([_parsed(text)])[0], indent=2).encode()
    blocks = list(sse_blocks(text))
    lines = []
    for (fields, _), value in zip(blocks, edit([_parsed(data) for _, data in blocks]), strict=True):
        # An event stays on one line: many clients read no more than that.
        data = dumped(value, indent=None)
        lines += [*fields, *(f"data: {line}" for line in data.split("\n") if line), ""]
    return "".join(f"{line}\n" for line in lines).encode()


def _parsed(text: str) -> Any:
    value = parse_json(text)
    return value if isinstance(value, dict | list) else text


def dumped(value: Any, indent: int | None) -> str:
    if isinstance(value, str):
        return value
    text = json_text(value, indent=indent, ensure_ascii=False)
    if not text.isascii() or "\x7f" in text:
        text = _NOT_FOR_A_BLOCK.sub(lambda match: json.dumps(match[0])[1:-1], text)
    return text + "\n" if indent else text


def for_decoded_body(headers: Headers) -> Headers:
    return {name: values for name, values in headers.items() if name.lower() not in _ABOUT_THE_ENCODING}


def without_retry_wait(response: Response) -> Response:
    """An error that a client may retry at once. The SDKs take this header over their own back-off."""
    headers = {name: values for name, values in response.headers.items() if not name.lower().startswith("retry-after")}
    return replace(response, headers=headers | {"retry-after-ms": ["1"]})
