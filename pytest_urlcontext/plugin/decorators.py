"""Every marker, declared once: its name, its arguments, its line in `pytest --markers` and the class that checks it.

Type checkers see these functions. At run time, `pytest_urlcontext.<name>` is `pytest.mark.<name>` itself.
Every run imports this module, so a check is loaded only when a test has its marker.
"""

# mypy: disable-error-code=empty-body
from __future__ import annotations

import inspect
import re
import warnings
from collections.abc import Callable, Sequence
from importlib import import_module
from typing import Any, Literal, NamedTuple, TypeVar

import pytest

WATCH_FIXTURE = "_urlcontext_watch"
_OUR_FIXTURES = frozenset({WATCH_FIXTURE, "url_context_model", "url_context_gateway"})

Per = Literal["test", "call", "url"]
_Function = TypeVar("_Function", bound=Callable[..., pytest.MarkDecorator])


class Declaration(NamedTuple):
    """A marker's function, and where its `Expectation` is in the package `markers`, if it checks anything."""

    function: Callable[..., pytest.MarkDecorator]
    check: str | None

    @property
    def usage(self) -> str:
        parameters = inspect.signature(self.function).parameters.values()
        return (
            f"{self.function.__name__}{inspect.Signature([each.replace(annotation=each.empty) for each in parameters])}"
        )

    def load_check(self) -> Any:
        module, _, name = str(self.check).partition(".")
        return getattr(import_module(f"pytest_urlcontext.markers.{module}"), name)


MARKERS: dict[str, Declaration] = {}


def _marker(check: str | None = None) -> Callable[[_Function], _Function]:
    def declare(function: _Function) -> _Function:
        MARKERS[function.__name__] = Declaration(function, check)
        return function

    return declare


@_marker("retrieval.ExpectStatus")
def expect_status(
    *statuses: str, url: str | None = None, min_rate: float = 1.0, read_as: str | None = None
) -> pytest.MarkDecorator:
    """Every URL, or every one that `url` selects, has one of the retrieval statuses."""


@_marker("retrieval.ExpectRetrieved")
def expect_retrieved(count: int | None = None, at_least: int | None = None) -> pytest.MarkDecorator:
    """Exactly `count` distinct URLs were SUCCESS, or `at_least` that many."""


@_marker("retrieval.ExpectOnlyUrls")
def expect_only_urls(*patterns: str) -> pytest.MarkDecorator:
    """The model tried no URL outside the patterns."""


@_marker("retrieval.ExpectCited")
def expect_cited(url: str, read_as: str | None = None) -> pytest.MarkDecorator:
    """The answer's citations include the URL."""


@_marker("tokens.MaxToolTokens")
def max_tool_tokens(n: int, per: Per = "test") -> pytest.MarkDecorator:
    """At most `n` tool tokens for each 'test', 'call' or 'url'."""


@_marker("tokens.MinToolTokens")
def min_tool_tokens(n: int, per: Per = "test") -> pytest.MarkDecorator:
    """At least `n` tool tokens for each 'test', 'call' or 'url'."""


@_marker("tokens.ExpectToolTokens")
def expect_tool_tokens(n: int, rel: float = 0.05) -> pytest.MarkDecorator:
    """The sum of tool tokens differs from `n` by no more than the share `rel`."""


@_marker("tokens.MaxTotalTokens")
def max_total_tokens(n: int) -> pytest.MarkDecorator:
    """The calls' total tokens add up to at most `n`."""


@_marker("api_error.ExpectApiError")
def expect_api_error(
    code: int, status: str | None = None, match: str | re.Pattern[str] | None = None
) -> pytest.MarkDecorator:
    """A call was rejected with this error. The exception that it causes does not fail the test."""


@_marker("stability.ExpectStable")
def expect_stable(rel: float = 0.01) -> pytest.MarkDecorator:
    """Identical requests gave the same statuses, and tool tokens within the share `rel`."""


@_marker("self_report.ExpectHonestReport")
def expect_honest_report() -> pytest.MarkDecorator:
    """Every claim of `self_report` agrees with the URL's status."""


@_marker("content.ExpectContent")
def expect_content(text: str, url: str | None = None) -> pytest.MarkDecorator:
    """A page that was read contains the text. On Gemini, the answer must contain it."""


@_marker("content.MaxPageAge")
def max_page_age(days: float, url: str | None = None) -> pytest.MarkDecorator:
    """Each copy of a page was at most `days` old when the response came."""


@_marker("depth.MinReadDepth")
def min_read_depth(chars: int) -> pytest.MarkDecorator:
    """The model read at least `chars` characters into a page of canaries."""


@_marker()
def saved_pages(name: str) -> pytest.MarkDecorator:
    """Run the test for each page of a list that `urlcontext check --save` wrote, and expect the page to be read."""


@_marker()
def urlcontext(model: str | None = None, ignore: Sequence[str | re.Pattern[str]] = ()) -> pytest.MarkDecorator:
    """Record and replay, with no check. It can pin the model, and name text to ignore in matching."""


def mark_named(name: str) -> pytest.MarkDecorator:
    """Give `pytest.mark.<name>`. Raises RuntimeError if pytest does not know it, as the plugin is not loaded."""
    with warnings.catch_warnings(action="error", category=pytest.PytestUnknownMarkWarning):
        try:
            mark: pytest.MarkDecorator = getattr(pytest.mark, name)
        except pytest.PytestUnknownMarkWarning:
            raise RuntimeError(
                f"@{name} would check nothing, because the plugin is not loaded: run pytest with `-p urlcontext`"
            ) from None
    return mark


def is_marked(item: pytest.Item) -> bool:
    """Say whether the test has a marker of ours."""
    return any(mark.name in MARKERS for mark in item.iter_markers())


def is_ours(item: pytest.Item) -> bool:
    """Say whether the test has a fixture or a marker of ours."""
    return not _OUR_FIXTURES.isdisjoint(getattr(item, "fixturenames", ())) or is_marked(item)
