"""The report as Markdown, short enough for a comment on a pull request."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence

from pytest_urlcontext.evidence.result import Change, NextStep, Result
from pytest_urlcontext.evidence.turn import Turn, pages_read_instead, turns_of, untried_mentions
from pytest_urlcontext.report import turns, wording
from pytest_urlcontext.report.document import Report
from pytest_urlcontext.report.figures import FIGURES_HEADING, figures_row
from pytest_urlcontext.report.side_by_side import HEADING, SideBySide
from pytest_urlcontext.report.text import excerpt, number, visible
from pytest_urlcontext.report.tries import TRIES_HEADING, tried_again

_ROOM_FOR_A_COMMAND = 1_200
_MOST_NOTES = 5
_MOST_STEPS = 5

_TESTS_HEADING = ("test", "model", "outcome", "statuses", "tool tokens", "evidence")

# GitHub refuses a comment of more than 65,536 characters, and there are up to ten tables.
_ROOM_FOR_A_TABLE = 5_500


def to_markdown(report: Report) -> str:
    """Give the report as Markdown. The tests that did not pass come first, and an empty section is left out."""
    tests = sorted(report.tests, key=lambda result: result.outcome == "passed")
    model_rows = [_with_models_as_code(figures_row(figures)) for figures in report.by_model]
    test_rows = [_test_row(result, report) for result in tests]
    mention_rows = [[code(result.test), code(url)] for result in tests for url in untried_mentions(result.calls)]
    lines = [
        "## URL context",
        "",
        wording.headline(report.outcomes, report.changes + report.model_changes),
        *note_lines(report.notes),
        *side_by_side_lines(report.side_by_side),
        *tries_table(report.tests),
        *_changes("Changes against the cassettes", report.changes),
        *_changes(f"Changes against {code(report.models[0])}", report.model_changes),
        *table("Models", FIGURES_HEADING, model_rows),
        *table("Tests", _TESTS_HEADING, test_rows),
        *table("Self-reports", ("test", "status", "claim", "URL", "claimed size"), _claim_rows(tests)),
        *table("Perhaps read under another URL", ("test", "requested", "its status", "read"), _substitute_rows(tests)),
        *table("What reached the model", ("test", "model", "evidence"), _content_rows(tests)),
        *table("Mentioned, and never tried", ("test", "URL"), mention_rows),
        *next_step_lines(report.next_steps),
    ]
    return "\n".join(lines) + "\n"


def note_lines(notes: Sequence[str]) -> list[str]:
    lines = []
    for note in notes[:_MOST_NOTES]:
        lines += ["", f"> {code(note, in_a_table=False)}"]
    return lines


def tries_table(results: Sequence[Result]) -> list[str]:
    rows = [[row.verdict, code(row.test), code(row.model), row.tries] for row in tried_again(results)]
    return table("Tried again", TRIES_HEADING, rows)


def side_by_side_lines(comparisons: Sequence[SideBySide]) -> list[str]:
    model_rows = []
    page_rows = []
    for comparison in comparisons:
        model_rows += [_with_models_as_code(row) for row in comparison.rows]
        for word, urls in comparison.pages.items():
            page_rows += [["**lost**" if word == "lost" else word, code(comparison.title), code(url)] for url in urls]
    return [
        *table("Side by side, over the calls that both answered", HEADING, model_rows),
        *table("Pages lost and gained", ("page", "with", "URL"), page_rows),
    ]


def _with_models_as_code(row: Sequence[str]) -> list[str]:
    model, served_by, *figures = row
    return [code(model), code(served_by), *figures]


def next_step_lines(steps: Sequence[NextStep]) -> list[str]:
    if not steps:
        return []
    lines = ["", "### Next"]
    for step in steps[:_MOST_STEPS]:
        command = visible(step.command)
        if len(command) > _ROOM_FOR_A_COMMAND:
            command = "The command is too long to show here; the JSON and HTML reports have it."
        lines += ["", code(step.advice, in_a_table=False), "", f"    {command}"]
    return lines


def _test_row(result: Result, report: Report) -> list[str]:
    return [
        code(result.test),
        code(result.model or ""),
        str(result.outcome),
        code(wording.status_summary(result.calls)),
        number(wording.tool_tokens(result.calls)),
        wording.provenance(result, report.date),
    ]


def _each_turn(tests: Sequence[Result]) -> Iterator[tuple[Result, Turn]]:
    for result in tests:
        for turn in turns_of(result.calls):
            yield result, turn


def _claim_rows(tests: Sequence[Result]) -> Iterator[list[str]]:
    for result, turn in _each_turn(tests):
        if turn.last.claims is None:
            continue
        _heading, *rows = turns.url_rows(turn)
        size = turns.claimed_size(turn) or ""
        for status, claim, requested, _reported in rows:
            yield [code(cell) for cell in (result.test, status, claim, requested, size)]


def _substitute_rows(tests: Sequence[Result]) -> Iterator[list[str]]:
    for result, turn in _each_turn(tests):
        for requested, substitute in pages_read_instead(turn).items():
            yield [code(str(cell)) for cell in (result.test, requested.url, requested.status, substitute.url)]


def _content_rows(tests: Sequence[Result]) -> Iterator[list[str]]:
    for result, turn in _each_turn(tests):
        for name, fact in turns.facts(turn, answer_length=0).items():
            if name in ("partial", "pages", "read depth"):
                yield [code(result.test), code(result.model or ""), code(f"{name}: {fact}")]


def _changes(title: str, changes: Sequence[Change]) -> list[str]:
    return table(title, ("class", "test", "model", "what changed"), map(_change_row, changes))


def _change_row(change: Change) -> list[str]:
    kind = f"**{change.kind}**" if change.kind == "regression" else change.kind
    return [kind, code(change.test), code(change.model or ""), code(wording.change_line(change))]


def table(
    title: str, heading: Sequence[str], rows: Iterable[Sequence[str]], room: int = _ROOM_FOR_A_TABLE
) -> list[str]:
    """Give a titled table of as many rows as there is room for. With no rows, give nothing."""
    lines = [f"| {' | '.join(row)} |" for row in rows]
    if not lines:
        return []
    shown: list[str] = []
    for line in lines:
        room -= len(line) + 1
        if room < 0:
            shown += ["", f"... and {len(lines) - len(shown):,} more; the JSON and HTML reports have them all."]
            break
        shown.append(line)
    return ["", f"### {title}", "", f"| {' | '.join(heading)} |", "|" + "---|" * len(heading), *shown]


def code(text: str, in_a_table: bool = True) -> str:
    """Put text in a code span, where nothing is markup, a link or a mention. Only a table's `|` needs escaping."""
    text = visible(excerpt(text, 300))
    if not text:
        return ""
    if in_a_table:
        # Renderers disagree on whether a backslash can itself be escaped before a pipe.
        text = text.replace("\\|", "\\x5c|").replace("|", "\\|")
    backtick_runs = re.findall("`+", text)
    if not backtick_runs:
        return f"`{text}`"
    fence = max(backtick_runs, key=len) + "`"
    return f"{fence} {text} {fence}"
