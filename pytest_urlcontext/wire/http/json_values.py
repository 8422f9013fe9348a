"""Parsing JSON, and picking values out of it whatever its shape."""

from __future__ import annotations

import json
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from pydantic_core import from_json


def parse_json(text: str | bytes) -> Any:
    """The value, or None where `text` is not JSON."""
    with suppress(ValueError, TypeError):  # ten times as fast on a long string, but it takes less
        return from_json(text)
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        return None


def without_nulls(value: Any) -> Any:
    """Null says the same as an absent field."""
    if isinstance(value, dict):
        return {key: without_nulls(item) for key, item in value.items() if item is not None}
    return list(map(without_nulls, value)) if isinstance(value, list) else value


def listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def objects(value: Any) -> list[dict[str, Any]]:
    """The JSON objects in a request field that holds one or many. A malformed request is the API's to judge."""
    return [each for each in listed(value) if isinstance(each, dict)]


def strings(holder: Any, *names: str) -> tuple[str, ...]:
    """Those of the named fields that hold a string."""
    return tuple(value for name in names if isinstance(value := holder.get(name), str) and value)


def string(holder: Any, *spellings: str) -> str | None:
    return next(iter(strings(holder, *spellings)), None) if isinstance(holder, dict) else None


def map_strings(value: Any, change: Callable[[str], str]) -> Any:
    if isinstance(value, str):
        return change(value)
    if isinstance(value, list):
        return [map_strings(item, change) for item in value]
    if isinstance(value, dict):
        return {key if key.isalpha() else change(key): map_strings(item, change) for key, item in value.items()}
    return value


def same_json(one: Any, other: Any) -> bool:
    """As `==`, but `true` is not 1."""
    if type(one) is not type(other):
        return False
    if isinstance(one, dict):
        return list(one) == list(other) and all(map(same_json, one.values(), other.values()))
    return len(one) == len(other) and all(map(same_json, one, other)) if isinstance(one, list) else bool(one == other)
