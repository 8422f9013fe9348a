"""Reading our markers on a test: its expectations, its pinned model and the text that matching ignores."""

from __future__ import annotations

import inspect
import re
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any, NamedTuple

import pytest

from pytest_urlcontext.markers.expectation import Expectation, did_you_mean
from pytest_urlcontext.plugin.decorators import MARKERS

_AS_WRITTEN = pytest.StashKey[dict[int, tuple[pytest.Mark, Expectation]]]()
"""Each mark with its expectation, by the mark's id. The tests of a function or a module share their marks."""


class MarkerError(Exception):
    """A marker has a bad argument. The message shows the marker and its fix."""


class _Pin(NamedTuple):
    """What one `urlcontext` marker says."""

    model: str | None
    ignore: list[re.Pattern[str]]


def expectations_of(item: pytest.Item, as_judged: Callable[[str], str] | None = None) -> list[Expectation]:
    """Give the expectations that the test's markers set. Raises MarkerError.

    A closer marker replaces a farther one that sets the same thing. Two side by side both count. `as_judged` gives
    a URL among the arguments as the evidence has it, which is without its secrets.
    """
    found = []
    settled: set[tuple[type, Hashable]] = set()
    for marks in _closest_first(item):
        level = [_expectation(mark, item.config, as_judged) for mark in marks if MARKERS[mark.name].check]
        found += [each for each in reversed(level) if (type(each), each.subject) not in settled]
        settled.update((type(each), each.subject) for each in level)
    return found


def _expectation(mark: pytest.Mark, config: pytest.Config, as_judged: Callable[[str], str] | None) -> Expectation:
    def converted(value: object) -> object:
        is_a_url = isinstance(value, str) and value.startswith(("http://", "https://"))
        return as_judged(str(value)) if as_judged and is_a_url else value

    built = config.stash.setdefault(_AS_WRITTEN, {})
    if id(mark) not in built:
        built[id(mark)] = mark, _built(mark, MARKERS[mark.name].load_check())
        built[id(mark)][1].label = _spelt(mark)
    _, as_written = built[id(mark)]
    if as_judged is None:
        return as_written

    arguments = tuple(map(converted, mark.args))
    named = {name: converted(value) for name, value in mark.kwargs.items()}
    if (arguments, named) == (mark.args, mark.kwargs):
        return as_written
    expectation = type(as_written)(*arguments, **named)
    expectation.label = as_written.label
    return expectation


def pinned_model(item: pytest.Item) -> str | None:
    """Give the model of the closest `urlcontext` marker that names one. Raises MarkerError."""
    for pin in _pins(item):
        if pin.model:
            return pin.model
    return None


def ignore_patterns(item: pytest.Item) -> list[re.Pattern[str]]:
    """Give the `ignore` patterns of all the test's `urlcontext` markers, at every level. Raises MarkerError."""
    return [pattern for pin in _pins(item) for pattern in pin.ignore]


def _pins(item: pytest.Item) -> list[_Pin]:
    if item.get_closest_marker("urlcontext") is None:
        return []
    pins = []
    for marks in _closest_first(item):
        pins += [_built(mark, _pin) for mark in marks if mark.name == "urlcontext"]
    return pins


def _spelt(mark: pytest.Mark) -> str:
    """Spell the marker as its user wrote it."""
    arguments = [_spelt_value(value) for value in mark.args]
    arguments += [f"{name}={_spelt_value(value)}" for name, value in mark.kwargs.items()]
    return f"{mark.name}({', '.join(arguments)})"


def _spelt_value(value: object) -> str:
    if isinstance(value, str):
        return repr(getattr(value, "value", value))  # a member of a string enum is shown as its string
    return repr(value)


def _pin(model: str | None = None, ignore: Sequence[str | re.Pattern[str]] = ()) -> _Pin:
    """Check the arguments of a `urlcontext` marker. Raises ValueError."""
    if model is not None and not (isinstance(model, str) and model.strip()):
        raise ValueError(f"model must be a model's name, not {model!r}")
    given = [ignore] if isinstance(ignore, str | re.Pattern) else ignore
    if not isinstance(given, list | tuple):
        raise ValueError(f"ignore must be a list of regular expressions, not {ignore!r}")
    return _Pin(model, list(map(_compiled, given)))


def _compiled(pattern: str | re.Pattern[str]) -> re.Pattern[str]:
    if not isinstance(getattr(pattern, "pattern", pattern), str):
        raise ValueError(f"ignore must hold regular expressions for text, not {pattern!r}")
    try:
        return re.compile(pattern)
    except re.error as error:
        raise ValueError(f"{pattern!r} is not a regular expression: {error}") from None


def _closest_first(item: pytest.Item) -> Iterator[list[pytest.Mark]]:
    """Give our markers on a test, a level at a time, from its parameter's outwards."""
    for node in reversed(item.listchain()):
        marks = [mark for mark in node.own_markers if mark.name in MARKERS]
        if not marks:
            continue
        for level in _levels_within(node):
            # A level may hold a mark, or the decorator that wraps it.
            mark_ids = {id(getattr(each, "mark", each)) for each in level}
            yield [mark for mark in marks if id(mark) in mark_ids]
            marks = [mark for mark in marks if id(mark) not in mark_ids]
        if marks:
            yield marks


def _levels_within(node: object) -> list[Sequence[object]]:
    """Give the levels of marks that pytest mixes into one node's, closest first.

    It files a parameter's marks behind its function's, and a base class's with its subclass's.
    """
    if isinstance(node, pytest.Class):
        declared = [vars(cls).get("pytestmark", []) for cls in node.obj.__mro__]
        return [marks if isinstance(marks, list | tuple) else [marks] for marks in declared]
    if hasattr(node, "callspec"):
        return [node.callspec.marks]
    return []


def _built(mark: pytest.Mark, build: Callable[..., Any]) -> Any:
    """Call `build` with the marker's arguments. Raises MarkerError if they are bad."""
    try:
        return build(*mark.args, **mark.kwargs)
    except ValueError as error:
        problem = str(error)
    except TypeError:
        problem = _why_unbound(mark, inspect.signature(build))
    full_stop = "" if problem[-1] == "?" else "."
    raise MarkerError(f"@{_spelt(mark)}: {problem.rstrip('.')}{full_stop}\n  Usage: @{MARKERS[mark.name].usage}")


def _why_unbound(mark: pytest.Mark, signature: inspect.Signature) -> str:
    """Say why the marker's arguments raised a TypeError."""
    names = [name for name, each in signature.parameters.items() if each.kind is not each.VAR_POSITIONAL]
    for name in mark.kwargs:
        if name not in names:
            return f"unknown argument {name!r}.{did_you_mean(name, names)}"
    try:
        signature.bind(*mark.args, **mark.kwargs)
    except TypeError as error:
        return str(error)
    return "an argument has the wrong type"
