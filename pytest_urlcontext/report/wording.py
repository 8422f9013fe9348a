"""The short phrases for calls and cassettes that every kind of report uses."""

from __future__ import annotations

import datetime
from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import groupby

from pytest_urlcontext.evidence.call import Call
from pytest_urlcontext.evidence.result import CassetteInfo, Change, Result
from pytest_urlcontext.expectations.expectation import counted
from pytest_urlcontext.report.text import excerpt, number


def statuses(calls: Sequence[Call]) -> Counter[str]:
    """How many URLs had each status. A call with no answer counts once, by its error."""
    counts: Counter[str] = Counter()
    for call in calls:
        if call.error:
            counts["inconclusive" if call.inconclusive else f"rejected {call.error.code}"] += 1
        else:
            counts.update(str(pair.status) for pair in call.pairs)
    return counts


def status_summary(calls: Sequence[Call]) -> str:
    counts = sorted(statuses(calls).items(), key=lambda each: (each[0] != "SUCCESS", each[0]))
    return ", ".join(f"{count} {status}" for status, count in counts) or ("no URL" if calls else "no call")


def tool_tokens(calls: Sequence[Call]) -> int | None:
    """The sum over the calls that were answered, or None if any count is unknown."""
    counts = [call.billed_tool_tokens for call in calls if call.error is None]
    return None if None in counts else sum(filter(None, counts))


def served_model(call: Call) -> str:
    if call.model and call.model_version not in (None, call.model):
        return f"{call.model} (served by {call.model_version})"
    return call.model or call.model_version or "unknown model"


def facts(call: Call, answer_length: int) -> dict[str, str]:
    """What is worth saying of a call besides its URLs' statuses."""
    if call.error:
        found = {"error": excerpt(str(call.error), 400), "requested": excerpt(" ".join(call.requested_urls))}
    else:
        found = {
            "tokens": _token_line(call),
            "claimed size": claimed_size(call) or "",
            "searched for": "; ".join(call.search_queries),
            "finish reason": call.finish_reason or "none",
            "answer": excerpt(call.text, answer_length) or "none",
        }
    return {name: fact for name, fact in found.items() if fact}


def _token_line(call: Call) -> str:
    usage = call.usage
    rest = {
        "prompt": usage.prompt_tokens,
        "thought": usage.thought_tokens,
        "output": usage.output_tokens,
        "total": usage.total_tokens,
    }
    known = [f"{count:,} {name}" for name, count in rest.items() if count is not None]
    return ", ".join([f"{number(call.billed_tool_tokens)} tool", *known])


def url_rows(call: Call) -> list[list[str]]:
    """A heading and a row for each URL. A self-report's claim stands beside the status."""
    codes = {each.url: each.error_code for each in call.retrievals if each.error_code}
    rows = [["status", "requested", "reported"]]
    for pair in call.pairs:
        code = codes.get(pair.reported) if pair.status == "ERROR" else None
        reported = "same" if pair.reported == pair.requested else pair.reported
        reported = reported if pair.reported else "-" if pair.status == "NOT_REPORTED" else "(no URL)"
        rows.append([f"{pair.status} ({code})" if code else str(pair.status), pair.requested or "-", reported or ""])
    if call.claims is not None:
        for row, claim in zip(rows, ["claim", *(_claim(call, pair.url) for pair in call.pairs)], strict=True):
            row.insert(1, claim)
    return rows


def _claim(call: Call, url: str | None) -> str:
    words = {True: "read", False: "not read", None: "unreadable"}
    claims = [claim for claim in call.claims or () if claim.url == url]
    sizes = ["" if claim.chars is None else f", {claim.chars:,} chars" for claim in claims]
    return " and ".join(words[claim.retrieved] + size for claim, size in zip(claims, sizes, strict=True)) or "none"


def claimed_size(call: Call) -> str | None:
    sizes = [claim.chars for claim in call.claims or () if claim.chars is not None]
    return f"{sum(sizes):,} characters, for {number(call.billed_tool_tokens)} tool tokens" if sizes else None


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
