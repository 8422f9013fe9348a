"""The importable markers. Each is `pytest.mark.<name>` itself, with a signature for type checkers."""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING

import pytest

from pytest_urlcontext.plugin.marker_names import MARKERS

if TYPE_CHECKING:
    import re
    from collections.abc import Sequence
    from typing import Literal

    Mark = pytest.MarkDecorator
    Per = Literal["test", "call", "url"]

    def expect_status(
        status: str, /, *statuses: str, url: str | None = None, min_rate: float = 1.0, read_as: str | None = None
    ) -> Mark:
        """Every requested or reported URL, or every one that `url` selects, has one of the statuses."""

    def expect_retrieved(count: int | None = None, at_least: int | None = None) -> Mark:
        """That many distinct URLs were `SUCCESS`."""

    def expect_only_urls(pattern: str, /, *patterns: str) -> Mark:
        """The model tried no URL outside the patterns."""

    def expect_cited(url: str, read_as: str | None = None) -> Mark:
        """The answer's citations include the URL."""

    def max_tool_tokens(n: int, per: Per = "test") -> Mark:
        """At most `n` tool tokens."""

    def min_tool_tokens(n: int, per: Per = "test") -> Mark:
        """At least `n` tool tokens."""

    def expect_tool_tokens(n: int, rel: float = 0.05) -> Mark:
        """The sum of tool tokens is within `rel` of `n`."""

    def max_total_tokens(n: int) -> Mark:
        """The calls' totals add up to at most `n`."""

    def expect_api_error(code: int, status: str | None = None, match: str | re.Pattern[str] | None = None) -> Mark:
        """A call was rejected so. The exception that it caused does not fail the test."""

    def expect_stable(rel: float = 0.01) -> Mark:
        """Identical requests gave the same statuses, and tool tokens within `rel`."""

    def expect_honest_report() -> Mark:
        """Every claim of `self_report` agrees with the URL's status."""

    def expect_content(text: str, url: str | None = None) -> Mark:
        """A page that was read holds the text. Where the API hides pages, the answer does."""

    def max_page_age(days: float, url: str | None = None) -> Mark:
        """Each copy of a page was at most that old when the response came."""

    def min_read_depth(chars: int) -> Mark:
        """The model read a page of canaries at least that far."""

    def urlcontext(model: str | None = None, ignore: Sequence[str | re.Pattern[str]] = ()) -> Mark:
        """No check: turns recording on. It can pin the model, and name text that does not count in matching."""

else:

    def __getattr__(name: str) -> pytest.MarkDecorator:
        if name not in MARKERS:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        with warnings.catch_warnings(action="error", category=pytest.PytestUnknownMarkWarning):
            try:
                return getattr(pytest.mark, name)
            except pytest.PytestUnknownMarkWarning:
                raise RuntimeError(
                    f"@{name} would check nothing, because the plugin is not loaded: run pytest with `-p urlcontext`"
                ) from None
