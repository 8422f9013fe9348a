"""Rewriting a JSON or event-stream body in one steady, readable layout, and adjusting the headers beside it."""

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

# Any of these characters would make YAML give up the block scalar, and write the body as a single quoted line.
_UNFIT_FOR_A_YAML_BLOCK = re.compile("[\x7f-\x9f\u2028\u2029\ud800-\udfff\ufeff\ufffe-\U0010ffff]")
_ENCODING_HEADERS = ("content-encoding", "content-length", "transfer-encoding")


def rewrite(body: bytes, edit: Callable[[list[Any]], list[Any]] = lambda values: values) -> bytes:
    """Give `body` in the steady layout, with any changes that `edit` makes. A binary body stays as it is.

    `edit` takes and gives a list, with a value for each event of a stream, or one value for any other body. A value
    is parsed JSON, or plain text where it is no JSON object or array.
    """
    try:
        text = body.decode()
    except UnicodeDecodeError:
        return body
    if not is_sse(text):
        values = edit([_json_or_text(text)])
        return dumped(values[0], indent=2).encode()
    blocks = list(sse_blocks(text))
    values = edit([_json_or_text(data) for _, data in blocks])
    lines = []
    for (fields, _), value in zip(blocks, values, strict=True):
        # An event stays on one line: many clients read no more than that.
        data = dumped(value, indent=None)
        data_lines = [f"data: {line}" for line in data.split("\n") if line]
        lines += [*fields, *data_lines, ""]
    return "".join(f"{line}\n" for line in lines).encode()


def _json_or_text(text: str) -> Any:
    value = parse_json(text)
    return value if isinstance(value, dict | list) else text


def dumped(value: Any, indent: int | None) -> str:
    """Give `value` as JSON that YAML can write as a block. A string is given back as it is, without quotes."""
    if isinstance(value, str):
        return value
    text = json_text(value, indent=indent, ensure_ascii=False)
    if not text.isascii() or "\x7f" in text:
        text = _UNFIT_FOR_A_YAML_BLOCK.sub(_json_escape, text)
    return text + "\n" if indent else text


def _json_escape(character: re.Match[str]) -> str:
    return json.dumps(character[0])[1:-1]


def without_encoding_headers(headers: Headers) -> Headers:
    """Drop the headers about a body's encoding and length, which are untrue once the body is decoded."""
    return {name: values for name, values in headers.items() if name.lower() not in _ENCODING_HEADERS}


def without_retry_wait(response: Response) -> Response:
    """Give an error response in a form that a client may retry at once.

    The SDKs take the `retry-after-ms` header over their own back-off.
    """
    headers = {name: values for name, values in response.headers.items() if not name.lower().startswith("retry-after")}
    return replace(response, headers=headers | {"retry-after-ms": ["1"]})
