"""Checks on token counts. No check passes on an unknown count."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Literal, get_args

from pytest_urlcontext.evidence.call import Call
from pytest_urlcontext.evidence.gaps import Hides
from pytest_urlcontext.evidence.status import Status
from pytest_urlcontext.evidence.turn import Turn, sum_if_known, turns_of
from pytest_urlcontext.markers.expectation import Expectation, did_you_mean, share, whole_number

Per = Literal["test", "call", "url"]
UNKNOWN_TOOL_TOKENS = "the tool tokens are unknown: a call reports no count for them"


def tool_token_counts(turns: Sequence[Turn]) -> list[int] | None:
    """Give each turn's tool tokens, or None if any count is unknown."""
    counts = [count for turn in turns if (count := turn.tool_tokens) is not None]
    return counts if len(counts) == len(turns) else None


def _why_unknown(turns: Sequence[Turn]) -> str:
    """Say why the tool tokens are unknown, with advice where the API is the cause."""
    calls = [call for turn in turns if turn.tool_tokens is None for call in turn.calls]
    gaps = [gap for turn in turns for gap in turn.gaps if gap.hides & Hides.TOOL_TOKENS]
    reason = f"the tool tokens are unknown: {gaps[0]}" if gaps else UNKNOWN_TOOL_TOKENS
    if any(call.api == "claude" for call in calls):
        return f"{reason} (Claude never {'counts them' if gaps else 'does'}; use max_total_tokens)"
    if any(call.api == "litellm" and isinstance(call.raw, list) and not call.usage.total_tokens for call in calls):
        return f"{reason} (a stream from LiteLLM needs stream_options={{'include_usage': True}})"
    return reason


class _ToolTokenLimit(Expectation):
    """An inclusive limit on tool tokens: for the whole test, for each call, or for a call's mean over its URLs."""

    needs = Hides.TOOL_TOKENS
    _FAILING_SIDE: Literal["over", "under"]

    def __init__(self, n: int, per: Per = "test") -> None:
        self.n = whole_number("n", n)
        if per not in get_args(Per):
            raise ValueError(f"per must be 'test', 'call' or 'url', not {per!r}.{did_you_mean(per, get_args(Per))}")
        self.per = per
        self.adds_up = per == "test" and self._FAILING_SIDE == "under"

    @property
    def subject(self) -> Hashable:
        return self.per

    def check(self, turns: Sequence[Turn]) -> str | None:
        values = self._values(turns)
        if isinstance(values, str):
            return values
        if self._FAILING_SIDE == "over":
            worst = max(values)
            excess = worst - self.n
        else:
            worst = min(values)
            excess = self.n - worst
        if excess <= 0:
            return None
        unit = {"test": "", "call": " in one call", "url": " a URL"}[self.per]
        return f"{_figure(worst)} tool tokens{unit}, {_figure(excess)} {self._FAILING_SIDE}"

    def _values(self, turns: Sequence[Turn]) -> Sequence[float] | str:
        """Give the amounts that the limit is on, or say why they are unknown."""
        counts = tool_token_counts(turns)
        if counts is None:
            return _why_unknown(turns)
        values: Sequence[float] = [sum(counts)]
        if self.per == "call":
            values = [count for turn in turns for count in _tool_tokens_by_call(turn)]
        elif self.per == "url":
            spent = [(count, turn) for count, turn in zip(counts, turns, strict=True) if count or turn.read_urls]
            if any(_has_no_mean(turn) for _, turn in spent):
                return "a call spent tool tokens without reporting on its URLs, so its mean is unknown"
            values = [count / len(turn.read_urls) for count, turn in spent if turn.read_urls]
            if not values:
                return "no URL had the status SUCCESS, so there is no mean"
        return values


class MaxToolTokens(_ToolTokenLimit):
    """The check that at most `n` tool tokens were spent."""

    _FAILING_SIDE = "over"

    def breaks_a_limit(self, calls: Sequence[Call]) -> bool:
        values = self._values(turns_of(calls))
        return not isinstance(values, str) and max(values, default=0) > self.n


class MinToolTokens(_ToolTokenLimit):
    """The check that at least `n` tool tokens were spent."""

    _FAILING_SIDE = "under"


class ExpectToolTokens(Expectation):
    """The check that the sum of the tool tokens is within `rel` of `n`."""

    needs = Hides.TOOL_TOKENS
    adds_up = True

    def __init__(self, n: int, rel: float = 0.05) -> None:
        self.n = whole_number("n", n)
        self.rel = share("rel", rel)

    def check(self, turns: Sequence[Turn]) -> str | None:
        counts = tool_token_counts(turns)
        if counts is None:
            return _why_unknown(turns)
        if within(sum(counts), self.n, self.rel):
            return None
        return f"{sum(counts):,} tool tokens, not within {self.rel * 100:g}% of {self.n:,}"


class MaxTotalTokens(Expectation):
    """The check that the calls' total tokens add up to at most `n`."""

    needs = Hides.TOTAL_TOKENS

    def __init__(self, n: int) -> None:
        self.n = whole_number("n", n)

    def check(self, turns: Sequence[Turn]) -> str | None:
        total = sum_if_known(call.billed_total_tokens for turn in turns for call in turn.calls)
        if total is None:
            return "the total is unknown: a call reports no token count"
        return None if total <= self.n else f"{total:,} tokens in all, {total - self.n:,} over"

    def breaks_a_limit(self, calls: Sequence[Call]) -> bool:
        return sum(call.billed_total_tokens or 0 for call in calls) > self.n


def within(value: int, reference: int, rel: float) -> bool:
    """Say whether `value` differs from `reference` by at most the share `rel`."""
    if reference == 0:
        return value == 0
    # Dividing keeps the bound inclusive: 0.29 * 100 is a hair under 29.
    return abs(value - reference) / reference <= rel


def _tool_tokens_by_call(turn: Turn) -> list[int]:
    """Give each call's tool tokens, or one 0 if no call spent any.

    A step that only deals with a function is no call of the tool, and is left out.
    """
    return [call.usage.tool_tokens for call in turn.calls if call.usage.tool_tokens] or [0]


def _has_no_mean(turn: Turn) -> bool:
    """Say whether it is unknown how many URLs the turn read, and so what each cost."""
    if any(gap.hides & Hides.SUCCESSES for gap in turn.gaps):
        return True
    return not turn.read_urls and any(pair.status == Status.NOT_REPORTED for pair in turn.pairs)


def _figure(value: float) -> str:
    """Write a number with up to two decimals."""
    return f"{value:,.2f}".rstrip("0").removesuffix(".")
