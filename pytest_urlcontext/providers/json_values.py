"""Parsing and writing JSON, and picking values out of it whatever its shape."""

from __future__ import annotations

import json
import uuid
from collections.abc import Callable
from string import ascii_letters, digits
from typing import Any


def parse_json(text: str | bytes) -> Any:
    """Parse `text`, or give None if it is not JSON."""
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        return None


def without_nulls(value: Any) -> Any:
    """Drop the null fields of `value`, at any depth: null says the same as an absent field."""
    if isinstance(value, dict):
        return {key: without_nulls(item) for key, item in value.items() if item is not None}
    if isinstance(value, list):
        return list(map(without_nulls, value))
    return value


def listed(value: Any) -> list[Any]:
    """Give a list as it is, and any other value as a list of one."""
    return value if isinstance(value, list) else [value]


def objects(value: Any) -> list[dict[str, Any]]:
    """Give the JSON objects in a field that may hold one object or many.

    Anything else in the field is skipped: a malformed request is the API's to judge.
    """
    return [each for each in listed(value) if isinstance(each, dict)]


def strings(holder: Any, *names: str) -> tuple[str, ...]:
    """Give the non-empty strings that the object `holder` has in the named fields."""
    return tuple(value for name in names if isinstance(value := holder.get(name), str) and value)


def string(holder: Any, *spellings: str) -> str | None:
    """Give the first non-empty string under any of a field's spellings. None if there is none, or no object."""
    if not isinstance(holder, dict):
        return None
    found = strings(holder, *spellings)
    return found[0] if found else None


def map_strings(value: Any, change: Callable[[str], str]) -> Any:
    """Give a copy of `value` with `change` applied to every string, and to every key that is not letters alone."""
    if isinstance(value, str):
        return change(value)
    if isinstance(value, list):
        return [map_strings(item, change) for item in value]
    if isinstance(value, dict):
        return {key if key.isalpha() else change(key): map_strings(item, change) for key, item in value.items()}
    return value


def same_json(one: Any, other: Any) -> bool:
    """Say whether two JSON values are the same. Unlike with `==`, `true` is not 1, and the order of keys counts."""
    if type(one) is not type(other):
        return False
    if isinstance(one, dict):
        return list(one) == list(other) and all(map(same_json, one.values(), other.values()))
    if isinstance(one, list):
        return len(one) == len(other) and all(map(same_json, one, other))
    return bool(one == other)


_LONG = 2**14
# Room at each end of a line for the indent, key and quotes around the run.
_AROUND = 200
# Room at each end of the run for the rest of an escape.
_MARGIN = 16
_BASE64 = (ascii_letters + digits + "+/=_-").encode()
_MARK = f"x{uuid.uuid4().hex}x"


class Abridgement:
    """Swaps the middles of long runs of base64 for placeholders, and remembers them so that they can be put back."""

    def __init__(self) -> None:
        self._middles: list[str] = []

    def shortened(self, text: str) -> str:
        """Give `text` with a placeholder in place of the middle of each long line of base64."""
        if len(text) <= _LONG:
            return text
        pieces = []
        copied_to = 0
        line_end = 0
        while line_end + _LONG < len(text):
            # Jump to the line that lies `_LONG` characters ahead. Any line that is skipped is a short one.
            ahead = line_end + _LONG
            line_start = max(text.rfind("\n", line_end, ahead), line_end)
            line_end = text.find("\n", ahead)
            if line_end < 0:
                line_end = len(text)
            run_start = line_start + _AROUND
            run_end = line_end - _AROUND
            if line_end - run_start > _LONG and _is_base64(text, run_start, run_end):
                middle_start = run_start + _MARGIN
                middle_end = run_end - _MARGIN
                pieces += [text[copied_to:middle_start], f"{_MARK}{len(self._middles)}{_MARK}"]
                self._middles.append(text[middle_start:middle_end])
                copied_to = middle_end
        return "".join([*pieces, text[copied_to:]])

    def restored(self, text: str) -> str:
        """Give `text` with each placeholder replaced by the middle that the placeholder stands for."""
        if not self._middles:
            return text
        pieces = text.split(_MARK)
        # Every second piece is the number inside a placeholder.
        pieces[1::2] = [self._middles[int(number)] for number in pieces[1::2]]
        return "".join(pieces)


def json_text(value: Any, **options: Any) -> str:
    """Give the same text as `json.dumps`, but faster where `value` holds an inline file."""
    abridgement = Abridgement()
    shortened = map_strings(value, abridgement.shortened)
    return abridgement.restored(json.dumps(shortened, **options))


def _is_base64(text: str, start: int, end: int) -> bool:
    pieces = (text[index : min(index + _LONG, end)] for index in range(start, end, _LONG))
    return all(piece.isascii() and not piece.encode().translate(None, _BASE64) for piece in pieces)


def words_in(value: Any) -> str:
    """Give the strings and numbers of a JSON value, one a line. Text that is itself JSON is read as that."""
    if isinstance(value, str):
        parsed = parse_json(value) if value.startswith(("{", "[")) else None
        return value if parsed is None else words_in(parsed)
    if isinstance(value, dict | list):
        return "\n".join(filter(None, map(words_in, value.values() if isinstance(value, dict) else value)))
    return "" if value is None or isinstance(value, bool) else str(value)
