"""Reading the JSON objects in a response body: one object, an array, server-sent events, or an object on each line."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from typing import Any

from pytest_urlcontext.wire.http.json_values import listed

_LINE_END = re.compile(r"\r\n|\r|\n")
_SSE_FIELD = re.compile(r"(data|event|id|retry)?:")
# An escaped backslash, a whole surrogate pair, or (in the group) half of a pair.
_ESCAPE = re.compile(r"\\(?:\\|ud[89ab]..\\ud[c-f]..|(ud[89a-f]..))", re.IGNORECASE)
_SPACE = re.compile(r"\s*")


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
