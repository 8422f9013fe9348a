"""The short phrases for tests, changes and cassettes that every kind of report uses."""

from __future__ import annotations

import datetime
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from itertools import groupby

from pytest_urlcontext.evidence.call import Call
from pytest_urlcontext.evidence.result import CassetteInfo, Change, Result
from pytest_urlcontext.evidence.turn import known_sum, turns_of
from pytest_urlcontext.expectations.expectation import counted


def statuses(calls: Sequence[Call]) -> Counter[str]:
    """How many URLs had each status. A turn with no answer counts once, by its error."""
    counts: Counter[str] = Counter()
    for turn in turns_of(calls):
        if turn.error:
            counts["inconclusive" if turn.inconclusive else f"rejected {turn.error.code}"] += 1
        else:
            counts.update(str(pair.status) for pair in turn.pairs)
    return counts


def status_summary(calls: Sequence[Call]) -> str:
    counts = sorted(statuses(calls).items(), key=lambda each: (each[0] != "SUCCESS", each[0]))
    return ", ".join(f"{count} {status}" for status, count in counts) or ("no URL" if calls else "no call")


def tool_tokens(calls: Sequence[Call]) -> int | None:
    """The sum over one test's calls that were answered, or None if any count is unknown."""
    return known_sum(turn.tool_tokens for turn in turns_of(call for call in calls if call.error is None))


def served_by_others(calls: Iterable[Call]) -> list[str]:
    """Give a sentence for each model that the service answered with another."""
    return sorted({f"{call.model} was served by {call.model_version}" for call in calls if call.served_by_another})


def origin(cassette: CassetteInfo, today: datetime.date | None = None) -> str:
    """With `today`, the age stands in place of the date."""
    kind = cassette.origin or "origin unknown"
    if cassette.date is None:
        return kind
    if today is None:
        return f"{kind}, {cassette.date}"
    return f"{kind}, {counted((today - cassette.date).days, 'day')} old"


def change_line(change: Change) -> str:
    return f"{change.url}: {change.detail}" if change.url else change.detail


def by_test(changes: Sequence[Change]) -> list[list[Change]]:
    """The runs of changes that share their class, test and model."""
    return [list(run) for _, run in groupby(changes, key=lambda change: (change.kind, change.test, change.model))]


def change_counts(changes: Sequence[Change]) -> str:
    counts = Counter(change.kind for change in changes)
    plural = {"regression": "s", "change": "s"}
    return (
        ", ".join(f"{n:,} {kind}{plural.get(kind, '') if n > 1 else ''}" for kind, n in counts.items()) or "no changes"
    )


def headline(outcomes: Mapping[str, int], changes: Sequence[Change]) -> str:
    tests = ", ".join(f"{count:,} {outcome}" for outcome, count in outcomes.items()) or "none ran"
    ordered = sorted(changes, key=lambda change: change.kind != "regression")
    return f"Tests: {tests}." + (f" Compared: {change_counts(ordered)}." if changes else "")


def provenance(result: Result, today: datetime.date) -> str:
    """Where a test's evidence came from."""
    if result.scripted:
        return "scripted"
    if "live" in result.sources:
        return f"live; cassette {origin(result.cassette, today)}" if result.cassette else "live; no cassette"
    return origin(result.cassette, today) if result.cassette else "no cassette"
