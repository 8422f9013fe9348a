"""Reading the JSON objects in a body or an event stream, and rewriting either in one steady layout."""

from __future__ import annotations

import json
import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

from pytest_urlcontext.providers.json_values import json_text, listed, parse_json
from pytest_urlcontext.providers.messages import Headers, Response

_LINE_END = re.compile(r"\r\n|\r|\n")
_SSE_FIELD = re.compile(r"(data|event|id|retry)?:")
# An escaped backslash, a whole surrogate pair, or (in the group) half of a pair.
_ESCAPE = re.compile(r"\\(?:\\|ud[89ab]..\\ud[c-f]..|(ud[89a-f]..))", re.IGNORECASE)
_SPACE = re.compile(r"\s*")

# Any of these characters would make YAML give up the block scalar, and write the body as a single quoted line.
_UNFIT_FOR_A_YAML_BLOCK = re.compile("[\x7f-\x9f\u2028\u2029\ud800-\udfff\ufeff\ufffe-\U0010ffff]")
_ENCODING_HEADERS = ("content-encoding", "content-length", "transfer-encoding")


class UnreadableError(Exception):
    """The body is not what the API sends."""


class CutShortError(Exception):
    """The body stops before the response's end."""


def is_sse(text: str) -> bool:
    """Say whether `text` is a stream of server-sent events."""
    return _SSE_FIELD.match(text.lstrip("\ufeff \t\r\n")) is not None


def sse_blocks(text: str) -> Iterator[tuple[list[str], str]]:
    """Split a stream into events, each as a pair: the lines of its fields other than `data`, and its data.

    A line with no field name counts as data, because that is how an error arrives.
    """
    fields: list[str] = []
    data: list[str] = []
    for line in [*_LINE_END.split(text.lstrip("\ufeff")), ""]:
        if not line.strip():
            if fields or data:
                yield fields, "\n".join(data)
            fields = []
            data = []
        elif line.startswith("data:"):
            data.append(line.removeprefix("data:").removeprefix(" "))
        elif _SSE_FIELD.match(line):
            fields.append(line.rstrip())
        else:
            data.append(line)


def read_events(body: bytes) -> list[dict[str, Any]]:
    """Read the JSON objects in a body, of which there is at least one. Raises UnreadableError or CutShortError."""
    text = body.decode("utf-8-sig", errors="replace")
    # Half of a surrogate pair, as where a chunk ends inside an emoji, could not be printed or saved.
    if "\\ud" in text or "\\uD" in text:
        text = _ESCAPE.sub(lambda escape: "\ufffd" if escape[1] else escape[0], text)
    pieces = [text]
    if is_sse(text):
        pieces = [data for _, data in sse_blocks(text) if data != "[DONE]"]
    events: list[Any] = []
    for piece in pieces:
        for value in _json_values(piece, ends_the_body=piece is pieces[-1]):
            events += listed(value)
    if not events:
        raise CutShortError("the response is empty")
    if not all(isinstance(event, dict) for event in events):
        raise UnreadableError("its JSON is not an object")
    return events


def _json_values(text: str, ends_the_body: bool) -> Iterator[Any]:
    """Parse the JSON values that follow one another in `text`."""
    decoder = json.JSONDecoder()
    position = 0
    while (position := _SPACE.match(text, position).end()) < len(text):  # type: ignore[union-attr]
        try:
            value, position = decoder.raw_decode(text, position)
        except RecursionError:
            raise UnreadableError("its JSON is nested too deeply") from None
        except ValueError as error:
            if ends_the_body and text[position] in "[{" and not text.rstrip().endswith(("}", "]")):
                raise CutShortError("the response was cut short in the middle of its JSON") from None
            raise UnreadableError(f"it is not JSON ({error})") from None
        yield value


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
