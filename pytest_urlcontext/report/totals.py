"""The counts of calls and tool tokens that end every run."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from typing import get_args

from pytest_urlcontext.evidence.call import Call
from pytest_urlcontext.evidence.result import Source
from pytest_urlcontext.evidence.turn import Turn, turns_of
from pytest_urlcontext.expectations.expectation import counted

CALL_KINDS = (*get_args(Source), "inconclusive")


def tally(calls: Sequence[tuple[Call, Source]]) -> dict[str, int]:
    """Count one test's calls under each of `CALL_KINDS`.

    Two more keys hold the sum of the known tool tokens (`tokens`), and the number of calls that lack them (`unknown`).
    """
    counts: dict[str, int] = defaultdict(int)
    for call, source in calls:
        kind = "inconclusive" if call.inconclusive else source
        counts[kind] += 1
    for turn in answered(call for call, _ in calls):
        if turn.tool_tokens is None:
            counts["unknown"] += sum(call.billed_tool_tokens is None for call in turn.calls)
        counts["tokens"] += sum(call.usage.tool_tokens or 0 for call in turn.calls)
    return dict(counts)


def answered(calls: Iterable[Call]) -> list[Turn]:
    """Give the turns of the calls that were not scripted, and did not end in an error."""
    return turns_of(call for call in calls if not call.scripted and call.error is None)


def total_lines(counts: Counter[str], reconstructed: int) -> list[str]:
    """Give a run's totals of calls and tool tokens, and say how many of its cassettes are `reconstructed`.

    `counts` is the sum of the tests' tallies.
    """
    always_shown = ("replayed", "recorded", "inconclusive")
    calls = [f"{counts[kind]:,} {kind}" for kind in CALL_KINDS if counts[kind] or kind in always_shown]
    unknown = f" (unknown for {counted(counts['unknown'], 'call')})" if counts["unknown"] else ""
    lines = [f"calls: {', '.join(calls)}; tool tokens: {counts['tokens']:,}{unknown}"]
    if reconstructed:
        lines.append(f"{counted(reconstructed, 'cassette')} reconstructed from figures, not recorded from the service")
    return lines
