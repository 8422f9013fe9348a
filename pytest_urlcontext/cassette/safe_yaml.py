"""YAML from a file that anyone may have written: plain data only, within limits.

PyYAML's own loader has no limits. It overflows the C stack on deep nesting, and hands back aliases that
explode when they are walked. So this builds the value from PyYAML's events, and counts as it goes.
"""

from __future__ import annotations

import json
from functools import lru_cache
from typing import Any

import yaml

from pytest_urlcontext.wire.http.abridgement import Abridgement

MOST_REPEATED = 64 * 2**20
"""How many characters aliases may add to those of the file."""
MAX_DEPTH = 100
MAX_VALUES = 400_000

_Loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_RULES: Any = yaml.SafeLoader("")
_YAML = "tag:yaml.org,2002:"
# Older vcrpy wrote these for plain strings and tuples.
_AS_PLAIN = {None, "!", *(_YAML + tag for tag in ("str", "map", "seq"))}
_AS_PLAIN |= {f"{_YAML}python/{tag}" for tag in ("str", "unicode", "tuple")}
_NUMBERS = {_YAML + tag for tag in ("int", "float")}
_SCALARS = _NUMBERS | {_YAML + tag for tag in ("null", "bool", "binary")}
_LONGEST_NUMBER = 40


class BadYamlError(Exception):
    """The message says what is wrong, as the end of a sentence about the file."""


class NewerFormatError(BadYamlError):
    """The file is whole, and a later release wrote it."""


class LimitError(BadYamlError):
    """No other loader is to be tried on such a file."""


def decode(data: bytes) -> str:
    """The text of a file in UTF-8, UTF-16 or UTF-32, with or without a byte-order mark."""
    try:
        return data.decode(json.detect_encoding(data))
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise BadYamlError(f"is not valid {error.encoding} near line {line}; save it as UTF-8") from None


def load(text: str) -> Any:
    try:
        return _Builder(text).document()
    except yaml.MarkedYAMLError as error:
        where = f" at line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise BadYamlError(f"is cut off or is not valid YAML: {error.problem}{where}") from None
    except (yaml.YAMLError, ValueError, LookupError) as error:
        raise BadYamlError(f"is not valid YAML: {' '.join(str(error).split())}") from None


class _Builder:
    def __init__(self, text: str) -> None:
        self._most_characters = len(text) + MOST_REPEATED
        abridgement = Abridgement()
        self._next, self._restored = _Loader(abridgement.shortened(text)).get_event, abridgement.restored
        self._anchors: dict[str, tuple[Any, int, int, int]] = {}
        self._values = self._characters = self._deepest = 0

    def document(self) -> Any:
        self._next()
        if isinstance(self._next(), yaml.StreamEndEvent):
            return None
        value = self._value(self._next(), 0)
        self._next()
        if not isinstance(self._next(), yaml.StreamEndEvent):
            raise BadYamlError("holds more than one YAML document")
        return value

    def _value(self, event: Any, depth: int) -> Any:
        if event.anchor is None:
            return self._scalar(event) if type(event) is yaml.ScalarEvent else self._collection(event, depth)
        if type(event) is yaml.AliasEvent:
            if event.anchor not in self._anchors:
                raise BadYamlError(f"has an alias to nothing, or to itself, {_at(event)}")
            value, values, characters, height = self._anchors[event.anchor]
            self._values += values
            self._characters += characters
            self._check(depth + height)
            return value
        name, event.anchor = event.anchor, None
        values, characters, deepest, self._deepest = self._values, self._characters, self._deepest, depth
        value = self._value(event, depth)
        self._anchors[name] = (value, self._values - values, self._characters - characters, self._deepest - depth)
        self._deepest = max(deepest, self._deepest)
        return value

    def _collection(self, event: Any, depth: int) -> Any:
        self._values += 1
        self._check(depth)
        if event.tag not in _AS_PLAIN:
            raise _unsafe(event)
        if type(event) is yaml.SequenceStartEvent:
            items = []
            while type(item := self._next()) is not yaml.SequenceEndEvent:
                items.append(self._value(item, depth + 1))
            return items
        mapping: dict[Any, Any] = {}
        while type(item := self._next()) is not yaml.MappingEndEvent:
            key = self._value(item, depth + 1)
            if type(key) in (list, dict) or key in mapping:
                raise BadYamlError(f"has a repeated or nested key {_at(item)}")
            mapping[key] = self._value(self._next(), depth + 1)
        return mapping.pop("<<") | mapping if type(mapping.get("<<")) is dict else mapping

    def _scalar(self, event: Any) -> Any:
        text, tag = self._restored(event.value), event.tag
        self._values += 1
        self._characters += len(text)
        if self._values > MAX_VALUES:
            self._check(0)
        if tag is None:
            return _plain(text) if event.implicit[0] and len(text) <= _LONGEST_NUMBER else text
        if tag not in _AS_PLAIN and tag not in _SCALARS:
            raise _unsafe(event)
        if tag in _NUMBERS and len(text) > _LONGEST_NUMBER:  # one in base 60 takes quadratic time
            raise LimitError(f"has a number of over {_LONGEST_NUMBER} characters {_at(event)}")
        return _tagged(tag, text)

    def _check(self, depth: int) -> None:
        if depth > self._deepest:
            self._deepest = depth
        if depth > MAX_DEPTH:
            raise LimitError(f"is nested deeper than the limit of {MAX_DEPTH} levels")
        if self._values > MAX_VALUES or self._characters > self._most_characters:
            raise LimitError(
                f"is over the limit of {MAX_VALUES:,} values or {MOST_REPEATED >> 20} MiB of repeats, counting aliases in full"
            )


@lru_cache(maxsize=512)
def _plain(text: str) -> Any:
    return _tagged(_RULES.resolve(yaml.ScalarNode, text, (True, False)), text)


def _tagged(tag: str, text: str) -> Any:
    return _RULES.yaml_constructors[tag](_RULES, yaml.ScalarNode(tag, text)) if tag in _SCALARS else text


def _at(event: Any) -> str:
    return f"at line {event.start_mark.line + 1}"


def _unsafe(event: Any) -> BadYamlError:
    return BadYamlError(f"has the tag {event.tag} {_at(event)}, and only safe YAML is loaded")
