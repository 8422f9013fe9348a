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
        """Expect every requested or reported URL, or every one that `url` selects, to have one of the statuses."""

    def expect_retrieved(count: int | None = None, at_least: int | None = None) -> Mark:
        """Expect exactly `count` distinct URLs to be `SUCCESS`, or `at_least` that many."""

    def expect_only_urls(pattern: str, /, *patterns: str) -> Mark:
        """Expect the model to try no URL outside the patterns."""

    def expect_cited(url: str, read_as: str | None = None) -> Mark:
        """Expect the answer's citations to include the URL."""

    def max_tool_tokens(n: int, per: Per = "test") -> Mark:
        """Expect at most `n` tool tokens for the test, for each call or for each URL, as `per` says."""

    def min_tool_tokens(n: int, per: Per = "test") -> Mark:
        """Expect at least `n` tool tokens for the test, for each call or for each URL, as `per` says."""

    def expect_tool_tokens(n: int, rel: float = 0.05) -> Mark:
        """Expect the sum of tool tokens to differ from `n` by no more than the share `rel`."""

    def max_total_tokens(n: int) -> Mark:
        """Expect the calls' total tokens to add up to at most `n`."""

    def expect_api_error(code: int, status: str | None = None, match: str | re.Pattern[str] | None = None) -> Mark:
        """Expect a call to be rejected with this error. The exception that the error causes does not fail the test."""

    def expect_stable(rel: float = 0.01) -> Mark:
        """Expect identical requests to give the same statuses, and tool tokens within the share `rel`."""

    def expect_honest_report() -> Mark:
        """Expect every claim of `self_report` to agree with the URL's status."""

    def expect_content(text: str, url: str | None = None) -> Mark:
        """Expect a page that was read to hold the text. Where the API hides pages, the answer must hold it."""

    def max_page_age(days: float, url: str | None = None) -> Mark:
        """Expect each copy of a page to be at most `days` old when the response comes."""

    def min_read_depth(chars: int) -> Mark:
        """Expect the model to read at least `chars` characters into a page of canaries."""

    def saved_pages(name: str) -> Mark:
        """Run the test for each page of the list of that name, which lies beside it, and expect the page to be read."""

    def urlcontext(model: str | None = None, ignore: Sequence[str | re.Pattern[str]] = ()) -> Mark:
        """Turn recording on, with no check. It can pin the model, and name text that does not count in matching."""

else:

    def __getattr__(name: str) -> pytest.MarkDecorator:
        """Give the marker of that name. Raises RuntimeError if pytest does not know it, as the plugin is not loaded."""
        if name not in MARKERS:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        with warnings.catch_warnings(action="error", category=pytest.PytestUnknownMarkWarning):
            try:
                return getattr(pytest.mark, name)
            except pytest.PytestUnknownMarkWarning:
                raise RuntimeError(
                    f"@{name} would check nothing, because the plugin is not loaded: run pytest with `-p urlcontext`"
                ) from None
