"""Calls, changes and a run's summary as lines of plain text."""

from __future__ import annotations

from collections.abc import Sequence

from pytest_urlcontext.evidence.call import Call
from pytest_urlcontext.evidence.result import Change, Result
from pytest_urlcontext.evidence.turn import Turn
from pytest_urlcontext.markers.expectation import counted
from pytest_urlcontext.report import turns, wording
from pytest_urlcontext.report.figures import grid
from pytest_urlcontext.report.side_by_side import HEADING, SideBySide
from pytest_urlcontext.report.text import listed, number, table, visible

_MOST_TURNS = 10


def turn_lines(title: str, turn: Turn) -> list[str]:
    """Give a turn's title, the table of its URLs, and its other facts."""
    lines = [visible(title)]
    if turn.pairs and (turn.retrievals or not turn.error):
        lines += table(turns.url_rows(turn))
    facts = turns.facts(turn, answer_length=160)
    return lines + [visible(f"  {name}: {fact}") for name, fact in facts.items()]


def evidence_lines(calls: Sequence[Call], cassettes: Sequence[str], causes: Sequence[str]) -> list[str]:
    """Give what a failure shows beneath its verdicts: the turns, the cassettes and the likely causes.

    If there are too many turns to show, the turns that read every page are the first to be left out.
    """
    titled = turns.titled(calls)
    all_turns = [turn for _, turn in titled]
    shown = sorted(all_turns, key=_read_every_page)[:_MOST_TURNS]
    lines = []
    for title, turn in titled:
        if turn in shown:
            lines += turn_lines(title, turn)
    left_out = len(calls) - sum(len(turn.calls) for turn in shown)
    if left_out:
        lines.append(f"... and {counted(left_out, 'more call')}")
    lines += [visible(f"cassette: {cassette}") for cassette in cassettes]
    return lines + [visible(f"likely cause: {cause}") for cause in causes]


def _read_every_page(turn: Turn) -> bool:
    return all(status == "SUCCESS" for status in wording.statuses(turn.calls))


def change_lines(changes: Sequence[Change]) -> list[str]:
    """List the changes, and count them on the last line.

    Each change is indented beneath a heading that starts with its class, and names its test.
    """
    lines = []
    for group in wording.by_test(changes):
        first = group[0]
        heading = f"{first.kind}: {first.test}"
        if first.model:
            heading += f" [{first.model}]"
        lines.append(visible(heading))
        lines += [visible(f"  - {wording.change_line(change)}") for change in group]
    return [*lines, wording.change_counts(changes)]


def matrix_lines(results: Sequence[Result], models: Sequence[str]) -> list[str]:
    """Give a table with a row for each test and a column for each model. Scripted tests are left out."""
    compared = [result for result in results if result.model in models and not result.scripted]
    rows = [["test", *models]]
    for test, by_model in grid(compared).items():
        cells = [_matrix_cell(by_model.get(model)) for model in models]
        rows.append([test, *cells])
    return table(rows, indent="")


def _matrix_cell(result: Result | None) -> str:
    if result is None:
        return "-"
    return f"{wording.status_summary(result.calls)}; {number(wording.tool_tokens(result.calls))} tokens"


def side_by_side_lines(comparison: SideBySide) -> list[str]:
    """Give the two models' figures as a table, and then the pages that were lost and gained."""
    lines = [f"{comparison.title}, over the calls that both answered:", *table([HEADING, *comparison.rows])]
    for word, urls in comparison.pages.items():
        if urls:
            lines += listed(f"{counted(len(urls), 'page')} {word}:", urls)
        else:
            lines.append(f"no page {word}")
    return lines
