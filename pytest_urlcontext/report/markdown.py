"""The report as Markdown, short enough for a comment on a pull request."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence

from pytest_urlcontext.evidence.read_as import pages_read_instead
from pytest_urlcontext.evidence.result import Change, Result
from pytest_urlcontext.evidence.turn import turns_of, untried_mentions
from pytest_urlcontext.report import turns, wording
from pytest_urlcontext.report.document import NextStep, Report
from pytest_urlcontext.report.figures import FIGURES_HEADING, figures_row
from pytest_urlcontext.report.side_by_side import HEADING, SideBySide
from pytest_urlcontext.report.text import excerpt, number, visible

# GitHub refuses a comment of more than 65,536 characters, and there are up to ten tables.
_ROOM_FOR_A_TABLE = 5_500
_ROOM_FOR_A_COMMAND = 1_200
_MOST_NOTES = 5


def to_markdown(report: Report) -> str:
    tests = sorted(report.tests, key=lambda result: result.outcome == "passed")
    claims = [
        [_code(result.test), *map(_code, row[:3]), _code(turns.claimed_size(turn) or "")]
        for result in tests
        for turn in turns_of(result.calls)
        if turn.last.claims is not None
        for row in turns.url_rows(turn)[1:]
    ]
    mentions = [[_code(result.test), _code(url)] for result in tests for url in untried_mentions(result.calls)]
    figures = ([*map(_code, row[:2]), *row[2:]] for row in map(figures_row, report.by_model))
    lines = [
        "## URL context",
        "",
        wording.headline(report.outcomes, report.changes + report.model_changes),
        *_notes(report.notes),
        *_side_by_side(report.side_by_side),
        *_changes("Changes against the cassettes", report.changes),
        *_changes(f"Changes against {_code(report.models[0])}", report.model_changes),
        *_table("Models", FIGURES_HEADING, figures),
        *_table(
            "Tests",
            ("test", "model", "outcome", "statuses", "tool tokens", "evidence"),
            (_test_row(result, report) for result in tests),
        ),
        *_table("Self-reports", ("test", "status", "claim", "URL", "claimed size"), claims),
        *_table("Perhaps read under another URL", ("test", "requested", "its status", "read"), _substitute_rows(tests)),
        *_table("What reached the model", ("test", "model", "evidence"), _content_rows(tests)),
        *_table("Mentioned, and never tried", ("test", "URL"), mentions),
        *_next_steps(report.next_steps),
    ]
    return "\n".join(lines) + "\n"


def _notes(notes: Sequence[str]) -> list[str]:
    return [line for note in notes[:_MOST_NOTES] for line in ("", f"> {_code(note, in_a_table=False)}")]


def _side_by_side(comparisons: Sequence[SideBySide]) -> list[str]:
    figures = []
    pages = []
    for each in comparisons:
        figures += [[*map(_code, row[:2]), *row[2:]] for row in each.rows]
        pages += [["**lost**", _code(each.title), _code(url)] for url in each.lost]
        pages += [["gained", _code(each.title), _code(url)] for url in each.gained]
    return [
        *_table("Side by side, over the calls that both answered", HEADING, figures),
        *_table("Pages lost and gained", ("page", "with", "URL"), pages),
    ]


def _next_steps(steps: Sequence[NextStep]) -> list[str]:
    lines = []
    for step in steps[:_MOST_NOTES]:
        command = visible(step.command)
        if len(command) > _ROOM_FOR_A_COMMAND:
            command = "The command is too long to show here; the JSON and HTML reports have it."
        lines += ["", _code(step.advice, in_a_table=False), "", f"    {command}"]
    return ["", "### Next", *lines] if lines else []


def _test_row(result: Result, report: Report) -> list[str]:
    return [
        _code(result.test),
        _code(result.model or ""),
        str(result.outcome),
        _code(wording.status_summary(result.calls)),
        number(wording.tool_tokens(result.calls)),
        wording.provenance(result, report.date),
    ]


def _substitute_rows(tests: Sequence[Result]) -> Iterator[list[str]]:
    for result in tests:
        for ours, theirs in (each for turn in turns_of(result.calls) for each in pages_read_instead(turn).items()):
            yield [_code(str(cell)) for cell in (result.test, ours.url, ours.status, theirs.url)]


def _content_rows(tests: Sequence[Result]) -> Iterator[list[str]]:
    for result in tests:
        for name, fact in (each for turn in turns_of(result.calls) for each in turns.facts(turn, 0).items()):
            if name in ("partial", "pages", "read depth"):
                yield [_code(result.test), _code(result.model or ""), _code(f"{name}: {fact}")]


def _changes(title: str, changes: Sequence[Change]) -> list[str]:
    rows = (
        [
            f"**{change.kind}**" if change.kind == "regression" else change.kind,
            *map(_code, (change.test, change.model or "", wording.change_line(change))),
        ]
        for change in changes
    )
    return _table(title, ("class", "test", "model", "what changed"), rows)


def _table(title: str, heading: Sequence[str], rows: Iterable[Sequence[str]]) -> list[str]:
    lines = [f"| {' | '.join(row)} |" for row in rows]
    if not lines:
        return []
    shown: list[str] = []
    room = _ROOM_FOR_A_TABLE
    for line in lines:
        if (room := room - len(line) - 1) < 0:
            shown += ["", f"... and {len(lines) - len(shown):,} more; the JSON and HTML reports have them all."]
            break
        shown.append(line)
    return ["", f"### {title}", "", f"| {' | '.join(heading)} |", "|" + "---|" * len(heading), *shown]


def _code(text: str, in_a_table: bool = True) -> str:
    """In a code span nothing is markup, a link or a mention. Only a table's `|` still needs escaping."""
    if not (text := visible(excerpt(text, 300))):
        return ""
    if in_a_table:
        # Renderers disagree on whether a backslash can itself be escaped before a pipe.
        text = text.replace("\\|", "\\x5c|").replace("|", "\\|")
    fence = "`" * (max(map(len, re.findall("`+", text)), default=0) + 1)
    return f"{fence} {text} {fence}" if len(fence) > 1 else f"`{text}`"
