"""Checks on token counts. None passes on an unknown count."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Literal, get_args

from pytest_urlcontext.evidence.status import Status
from pytest_urlcontext.expectations.expectation import Expectation, nearest, share, whole_number

if TYPE_CHECKING:
    from pytest_urlcontext.evidence.call import Call

Per = Literal["test", "call", "url"]
UNKNOWN_TOOL_TOKENS = "the tool tokens are unknown: a call reports no count for them"


def tool_token_counts(calls: Sequence[Call]) -> list[int] | None:
    """Each call's count, or None if any is unknown."""
    counts = [count for call in calls if (count := call.billed_tool_tokens) is not None]
    return counts if len(counts) == len(calls) else None


class _ToolTokenLimit(Expectation):
    _SIDE: Literal["over", "under"]

    def __init__(self, n: int, per: Per = "test") -> None:
        self.n = whole_number("n", n)
        if per not in get_args(Per):
            raise ValueError(f"per must be 'test', 'call' or 'url', not {per!r}.{nearest(per, get_args(Per))}")
        self.per = per

    @property
    def subject(self) -> Hashable:
        return self.per

    def check(self, calls: Sequence[Call]) -> str | None:
        counts = tool_token_counts(calls)
        if counts is None:
            claude = any(call.api == "claude" for call in calls)
            return UNKNOWN_TOOL_TOKENS + (" (Claude never does; use max_total_tokens)" if claude else "")
        values: Sequence[float] = [sum(counts)] if self.per == "test" else counts
        if self.per == "url":
            spent = [(count, call) for count, call in zip(counts, calls, strict=True) if count or call.read_urls]
            if any(not call.read_urls and _unreported(call) for _, call in spent):
                return "a call spent tool tokens without reporting on its URLs, so its mean is unknown"
            values = [count / len(call.read_urls) for count, call in spent if call.read_urls]
            if not values:
                return "no URL had the status SUCCESS, so there is no mean"
        worst = max(values) if self._SIDE == "over" else min(values)
        excess = worst - self.n if self._SIDE == "over" else self.n - worst
        if excess <= 0:
            return None
        unit = {"test": "", "call": " in one call", "url": " a URL"}[self.per]
        return f"{_figure(worst)} tool tokens{unit}, {_figure(excess)} {self._SIDE}"


class MaxToolTokens(_ToolTokenLimit):
    _SIDE = "over"


class MinToolTokens(_ToolTokenLimit):
    _SIDE = "under"


class ExpectToolTokens(Expectation):
    def __init__(self, n: int, rel: float = 0.05) -> None:
        self.n = whole_number("n", n)
        self.rel = share("rel", rel)

    def check(self, calls: Sequence[Call]) -> str | None:
        counts = tool_token_counts(calls)
        if counts is None:
            return UNKNOWN_TOOL_TOKENS
        if within(sum(counts), self.n, self.rel):
            return None
        return f"{sum(counts):,} tool tokens, not within {self.rel * 100:g}% of {self.n:,}"


class MaxTotalTokens(Expectation):
    def __init__(self, n: int) -> None:
        self.n = whole_number("n", n)

    def check(self, calls: Sequence[Call]) -> str | None:
        counts = [call.billed_total_tokens for call in calls]
        if None in counts:
            return "the total is unknown: a call reports no token count"
        total = sum(filter(None, counts))
        return None if total <= self.n else f"{total:,} tokens in all, {total - self.n:,} over"


def within(value: int, reference: int, rel: float) -> bool:
    # Dividing keeps the bound inclusive: 0.29 * 100 is a hair under 29.
    return abs(value - reference) / reference <= rel if reference else not value


def _unreported(call: Call) -> bool:
    return any(pair.url is None or pair.status == Status.NOT_REPORTED for pair in call.pairs) or not (
        call.retrievals or call.search_queries
    )


def _figure(value: float) -> str:
    return f"{value:,.2f}".rstrip("0").removesuffix(".")
