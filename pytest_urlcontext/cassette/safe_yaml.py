"""Reading YAML from a file that anyone may have written: plain data only, within limits.

PyYAML's own loader has no limits. It overflows the C stack on deep nesting, and hands back aliases that
explode when they are walked. So this builds the value from PyYAML's events, and counts as it goes.
"""

from __future__ import annotations

from functools import lru_cache
from typing import Any, NamedTuple

import yaml

from pytest_urlcontext.providers.json_values import Abridgement

MOST_REPEATED = 64 * 2**20
"""How many characters aliases may add to those of the file."""
MAX_DEPTH = 100
MAX_VALUES = 400_000

_Loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_SCALAR_RULES: Any = yaml.SafeLoader("")
"""A loader that reads nothing. It is asked only what type and value a scalar has."""
_TAG_PREFIX = "tag:yaml.org,2002:"
_PLAIN_TAGS = {None, "!", *(_TAG_PREFIX + tag for tag in ("str", "map", "seq"))}
# Older vcrpy wrote these for plain strings and tuples.
_PLAIN_TAGS |= {f"{_TAG_PREFIX}python/{tag}" for tag in ("str", "unicode", "tuple")}
_NUMBER_TAGS = {_TAG_PREFIX + tag for tag in ("int", "float")}
_TYPED_SCALAR_TAGS = _NUMBER_TAGS | {_TAG_PREFIX + tag for tag in ("null", "bool", "binary")}
_LONGEST_NUMBER = 40


class BadYamlError(Exception):
    """A file cannot be used. The message says what is wrong, as the end of a sentence about the file."""


class NewerFormatError(BadYamlError):
    """A file is whole, but a later release wrote it."""


class LimitError(BadYamlError):
    """A file is too deep or too large to load safely. No other loader is to be tried on it."""


def load(text: str) -> Any:
    """Read one YAML document as plain data. Raises BadYamlError."""
    try:
        return _Builder(text).document()
    except yaml.MarkedYAMLError as error:
        where = f" at line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise BadYamlError(f"is cut off or is not valid YAML: {error.problem}{where}") from None
    except (yaml.YAMLError, ValueError, LookupError) as error:
        raise BadYamlError(f"is not valid YAML: {' '.join(str(error).split())}") from None


class _Anchored(NamedTuple):
    """A value that has an anchor, and what each alias to it adds to the counts."""

    value: Any
    values: int
    characters: int
    height: int


class _Builder:
    """Builds a document from the parser's events, and counts its values, characters and depth on the way."""

    def __init__(self, text: str) -> None:
        self._most_characters = len(text) + MOST_REPEATED
        abridgement = Abridgement()
        self._next_event = _Loader(abridgement.shortened(text)).get_event
        self._restored = abridgement.restored
        self._anchors: dict[str, _Anchored] = {}
        self._values = 0
        self._characters = 0
        self._deepest = 0

    def document(self) -> Any:
        """Build the text's one document, or give None if it has none."""
        self._next_event()  # the start of the stream
        if isinstance(self._next_event(), yaml.StreamEndEvent):
            return None
        value = self._value(self._next_event(), 0)
        self._next_event()  # the end of the document
        if not isinstance(self._next_event(), yaml.StreamEndEvent):
            raise BadYamlError("holds more than one YAML document")
        return value

    def _value(self, event: Any, depth: int) -> Any:
        """Build the value that starts with `event`."""
        if event.anchor is None:
            return self._scalar(event) if type(event) is yaml.ScalarEvent else self._collection(event, depth)
        if type(event) is yaml.AliasEvent:
            return self._alias(event, depth)
        return self._anchored(event, depth)

    def _alias(self, event: Any, depth: int) -> Any:
        """Give the value that an alias stands for, and count that value in full."""
        if event.anchor not in self._anchors:
            raise BadYamlError(f"has an alias to nothing, or to itself, {_at_line(event)}")
        anchored = self._anchors[event.anchor]
        self._values += anchored.values
        self._characters += anchored.characters
        self._check_limits(depth + anchored.height)
        return anchored.value

    def _anchored(self, event: Any, depth: int) -> Any:
        """Build a value that has an anchor, and note its size for the aliases to come."""
        name = event.anchor
        event.anchor = None  # so that it is built like any other value
        values_before = self._values
        characters_before = self._characters
        deepest_before = self._deepest
        self._deepest = depth
        value = self._value(event, depth)
        self._anchors[name] = _Anchored(
            value,
            values=self._values - values_before,
            characters=self._characters - characters_before,
            height=self._deepest - depth,
        )
        self._deepest = max(deepest_before, self._deepest)
        return value

    def _collection(self, event: Any, depth: int) -> Any:
        self._values += 1
        self._check_limits(depth)
        if event.tag not in _PLAIN_TAGS:
            raise _unsafe_tag(event)
        if type(event) is yaml.SequenceStartEvent:
            items = []
            while type(item := self._next_event()) is not yaml.SequenceEndEvent:
                items.append(self._value(item, depth + 1))
            return items
        mapping: dict[Any, Any] = {}
        while type(item := self._next_event()) is not yaml.MappingEndEvent:
            key = self._value(item, depth + 1)
            if type(key) in (list, dict) or key in mapping:
                raise BadYamlError(f"has a repeated or nested key {_at_line(item)}")
            mapping[key] = self._value(self._next_event(), depth + 1)
        if type(mapping.get("<<")) is dict:  # YAML's merge key
            defaults = mapping.pop("<<")
            return defaults | mapping
        return mapping

    def _scalar(self, event: Any) -> Any:
        text = self._restored(event.value)
        tag = event.tag
        self._values += 1
        self._characters += len(text)
        if self._values > MAX_VALUES:
            self._check_limits(0)
        if tag is None:
            is_unquoted = event.implicit[0]
            return _unquoted_value(text) if is_unquoted and len(text) <= _LONGEST_NUMBER else text
        if tag not in _PLAIN_TAGS and tag not in _TYPED_SCALAR_TAGS:
            raise _unsafe_tag(event)
        if tag in _NUMBER_TAGS and len(text) > _LONGEST_NUMBER:  # a number in base 60 takes quadratic time
            raise LimitError(f"has a number of over {_LONGEST_NUMBER} characters {_at_line(event)}")
        return _tagged_value(tag, text)

    def _check_limits(self, depth: int) -> None:
        """Note that `depth` has been reached, and raise LimitError if that or any count is too high."""
        if depth > self._deepest:
            self._deepest = depth
        if depth > MAX_DEPTH:
            raise LimitError(f"is nested deeper than the limit of {MAX_DEPTH} levels")
        if self._values > MAX_VALUES or self._characters > self._most_characters:
            raise LimitError(
                f"is over the limit of {MAX_VALUES:,} values or {MOST_REPEATED >> 20} MiB of repeats, "
                "counting aliases in full"
            )


@lru_cache(maxsize=512)
def _unquoted_value(text: str) -> Any:
    """Read a scalar that has no quotes and no tag, and so may be a number, a boolean or null."""
    tag = _SCALAR_RULES.resolve(yaml.ScalarNode, text, (True, False))
    return _tagged_value(tag, text)


def _tagged_value(tag: str, text: str) -> Any:
    if tag not in _TYPED_SCALAR_TAGS:
        return text
    construct = _SCALAR_RULES.yaml_constructors[tag]
    return construct(_SCALAR_RULES, yaml.ScalarNode(tag, text))


def _at_line(event: Any) -> str:
    return f"at line {event.start_mark.line + 1}"


def _unsafe_tag(event: Any) -> BadYamlError:
    return BadYamlError(f"has the tag {event.tag} {_at_line(event)}, and only safe YAML is loaded")
