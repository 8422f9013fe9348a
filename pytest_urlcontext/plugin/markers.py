"""From a test's marks to its expectations."""

from __future__ import annotations

import inspect
import re
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any, NamedTuple

import pytest

from pytest_urlcontext.expectations.api_error import ExpectApiError
from pytest_urlcontext.expectations.content import ExpectContent, MaxPageAge, MinReadDepth
from pytest_urlcontext.expectations.expectation import Expectation, nearest
from pytest_urlcontext.expectations.honesty import ExpectHonestReport
from pytest_urlcontext.expectations.retrieval import ExpectCited, ExpectOnlyUrls, ExpectRetrieved, ExpectStatus
from pytest_urlcontext.expectations.stability import ExpectStable
from pytest_urlcontext.expectations.tokens import ExpectToolTokens, MaxToolTokens, MaxTotalTokens, MinToolTokens
from pytest_urlcontext.plugin.marker_names import MARKERS

_EXPECTATIONS: dict[str, Callable[..., Expectation]] = {
    "expect_status": ExpectStatus,
    "expect_retrieved": ExpectRetrieved,
    "expect_only_urls": ExpectOnlyUrls,
    "expect_cited": ExpectCited,
    "max_tool_tokens": MaxToolTokens,
    "min_tool_tokens": MinToolTokens,
    "expect_tool_tokens": ExpectToolTokens,
    "max_total_tokens": MaxTotalTokens,
    "expect_api_error": ExpectApiError,
    "expect_stable": ExpectStable,
    "expect_honest_report": ExpectHonestReport,
    "expect_content": ExpectContent,
    "max_page_age": MaxPageAge,
    "min_read_depth": MinReadDepth,
}


class MarkerError(Exception):
    """The message shows the marker and its fix."""


class Marked(NamedTuple):
    mark: pytest.Mark
    expectation: Expectation


def expectations_of(item: pytest.Item) -> list[Marked]:
    """A closer marker replaces a farther one that sets the same thing. Two side by side both count."""
    found = []
    settled: set[tuple[str, Hashable]] = set()
    for marks in _closest_first(item):
        level = [Marked(mark, _built(mark, _EXPECTATIONS[mark.name])) for mark in marks if mark.name in _EXPECTATIONS]
        found += [each for each in reversed(level) if (each.mark.name, each.expectation.subject) not in settled]
        settled.update((each.mark.name, each.expectation.subject) for each in level)
    return found


def pinned_model(item: pytest.Item) -> str | None:
    return next((pin.model for pin in _pins(item) if pin.model), None)


def ignore_patterns(item: pytest.Item) -> list[re.Pattern[str]]:
    """Those of every level add up."""
    return [pattern for pin in _pins(item) for pattern in pin.ignore]


def _pins(item: pytest.Item) -> list[_Pin]:
    if item.get_closest_marker("urlcontext") is None:
        return []
    return [_built(mark, _pin) for marks in _closest_first(item) for mark in marks if mark.name == "urlcontext"]


def spelt(mark: pytest.Mark) -> str:
    """The marker as its user wrote it."""
    arguments = [*map(_spelt_value, mark.args), *(f"{k}={_spelt_value(v)}" for k, v in mark.kwargs.items())]
    return f"{mark.name}({', '.join(arguments)})"


def _spelt_value(value: object) -> str:
    return repr(getattr(value, "value", value) if isinstance(value, str) else value)


class _Pin(NamedTuple):
    model: str | None
    ignore: list[re.Pattern[str]]


def _pin(model: str | None = None, ignore: Sequence[str | re.Pattern[str]] = ()) -> _Pin:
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
    """pytest files a parameter's marks behind its function's, and a base class's with its subclass's."""
    for node in reversed(item.listchain()):
        marks = [mark for mark in node.own_markers if mark.name in MARKERS]
        inner: list[Any] = [node.callspec.marks] if hasattr(node, "callspec") else []
        if isinstance(node, pytest.Class):
            inner = [vars(each).get("pytestmark", []) for each in node.obj.__mro__]
        for group in inner if marks else ():
            own = {id(getattr(each, "mark", each)) for each in (group if isinstance(group, list | tuple) else [group])}
            yield [mark for mark in marks if id(mark) in own]
            marks = [mark for mark in marks if id(mark) not in own]
        if marks:
            yield marks


def _built(mark: pytest.Mark, build: Callable[..., Any]) -> Any:
    try:
        return build(*mark.args, **mark.kwargs)
    except ValueError as error:
        problem = str(error)
    except TypeError:
        problem = _why_unbound(mark, inspect.signature(build))
    usage = MARKERS[mark.name].partition(": ")[0]
    raise MarkerError(
        f"@{spelt(mark)}: {problem.rstrip('.')}{'' if problem[-1] == '?' else '.'}\n  Usage: @{mark.name}{usage}"
    )


def _why_unbound(mark: pytest.Mark, signature: inspect.Signature) -> str:
    names = [name for name, each in signature.parameters.items() if each.kind is not each.VAR_POSITIONAL]
    for name in mark.kwargs:
        if name not in names:
            return f"unknown argument {name!r}.{nearest(name, names)}"
    try:
        signature.bind(*mark.args, **mark.kwargs)
    except TypeError as error:
        return str(error)
    return "an argument has the wrong type"
