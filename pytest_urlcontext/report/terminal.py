"""Calls, changes and a run's summary as lines of plain text."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

from pytest_urlcontext.evidence.call import Call
from pytest_urlcontext.evidence.result import Change, Result
from pytest_urlcontext.evidence.turn import Turn
from pytest_urlcontext.expectations.causes import likely_causes
from pytest_urlcontext.expectations.expectation import counted
from pytest_urlcontext.report import turns, wording
from pytest_urlcontext.report.figures import CALL_KINDS, grid
from pytest_urlcontext.report.side_by_side import HEADING, SideBySide
from pytest_urlcontext.report.text import number, table, visible

_MOST_TURNS = 10
_MOST_LISTED = 20


def turn_lines(title: str, turn: Turn) -> list[str]:
    rows = table(turns.url_rows(turn)) if turn.pairs and not turn.error else []
    return [visible(title), *rows, *(visible(f"  {name}: {fact}") for name, fact in turns.facts(turn, 160).items())]


def evidence_lines(calls: Sequence[Call], cassettes: Sequence[str], unseen: Sequence[str] = ()) -> list[str]:
    """What a failure shows beneath its verdicts. Of many turns, those that read every page give way."""
    titled = turns.titled(calls)
    telling = sorted(titled, key=lambda each: set(wording.statuses(each[1].calls)) <= {"SUCCESS"})[:_MOST_TURNS]
    lines = [line for each in titled if each in telling for line in turn_lines(*each)]
    if left_out := len(calls) - sum(len(turn.calls) for _, turn in telling):
        lines.append(f"... and {counted(left_out, 'more call')}")
    lines += [visible(f"cassette: {cassette}") for cassette in cassettes]
    return lines + [visible(f"likely cause: {cause}") for cause in likely_causes(calls, unseen)]


def change_lines(changes: Sequence[Change]) -> list[str]:
    """Each line starts with its class, or is indented beneath one that does."""
    lines = []
    for group in wording.by_test(changes):
        first = group[0]
        lines.append(visible(f"{first.kind}: {first.test}" + (f" [{first.model}]" if first.model else "")))
        lines += [visible(f"  - {wording.change_line(change)}") for change in group]
    return [*lines, wording.change_counts(changes)]


def total_lines(counts: Counter[str], reconstructed: int) -> list[str]:
    """`counts` is the sum of the tests' tallies."""
    always = ("replayed", "recorded", "inconclusive")
    shown = [f"{counts[kind]:,} {kind}" for kind in CALL_KINDS if counts[kind] or kind in always]
    unknown = f" (unknown for {counted(counts['unknown'], 'call')})" if counts["unknown"] else ""
    lines = [f"calls: {', '.join(shown)}; tool tokens: {counts['tokens']:,}{unknown}"]
    if reconstructed:
        lines.append(f"{counted(reconstructed, 'cassette')} reconstructed from figures, not recorded from the service")
    return lines


def matrix_lines(results: Sequence[Result], models: Sequence[str]) -> list[str]:
    def cell(result: Result | None) -> str:
        if result is None:
            return "-"
        return f"{wording.status_summary(result.calls)}; {number(wording.tool_tokens(result.calls))} tokens"

    compared = [result for result in results if result.model in models and not result.scripted]
    rows = [[test, *(cell(row.get(model)) for model in models)] for test, row in grid(compared).items()]
    return table([["test", *models], *rows], indent="")


def side_by_side_lines(comparison: SideBySide) -> list[str]:
    lines = [f"{comparison.title}, over the calls that both answered:", *table([HEADING, *comparison.rows])]
    for word, urls in (("lost", comparison.lost), ("gained", comparison.gained)):
        lines += listed(f"{counted(len(urls), 'page')} {word}:", urls) or [f"no page {word}"]
    return lines


def listed(heading: str, names: Sequence[str]) -> list[str]:
    """Give the heading and the first of the names beneath it, or nothing if there are none."""
    if not names:
        return []
    lines = [heading, *(f"  {name}" for name in names[:_MOST_LISTED])]
    if len(names) > _MOST_LISTED:
        lines.append(f"  ... and {len(names) - _MOST_LISTED:,} more")
    return lines
