"""Parsing JSON, and picking values out of it whatever its shape."""

from __future__ import annotations

import json
from collections.abc import Callable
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
