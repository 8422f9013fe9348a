"""`urlcontext show` and `urlcontext diff`."""

from __future__ import annotations

import json
import os
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path

from pytest_urlcontext.cli.inputs import Side, read_path, read_with_revision
from pytest_urlcontext.errors import InputError
from pytest_urlcontext.evidence.result import Change, Result
from pytest_urlcontext.markers.expectation import counted
from pytest_urlcontext.report import terminal, turns, wording
from pytest_urlcontext.report.compare import compare_runs
from pytest_urlcontext.report.text import visible

_RED = 31
_GREEN = 32
_YELLOW = 33
_CYAN = 36
_COLOURS = {
    "regression:": _RED,
    "inconclusive:": _YELLOW,
    "unstable:": _YELLOW,
    "change:": _CYAN,
    "SUCCESS": _GREEN,
    "ERROR": _RED,
    "PAYWALL": _RED,
    "UNSAFE": _RED,
    "NOT_REPORTED": _YELLOW,
}
"""The terminal's colour for each word that is coloured when it starts a line."""


def show(paths: Sequence[Path], as_json: bool) -> int:
    """Print the calls that the paths hold, and give the exit code. Raises InputError."""
    sides = [read_path(path) for path in paths]
    results = [result for side in sides for result in side.results if result.calls]
    if as_json:
        calls = [call.model_dump(mode="json") for result in results for call in result.calls]
        print(json.dumps({"calls": calls}, indent=2))
    else:
        _print_in_colour(_call_lines(results))
    _say_what_was_passed_over(sides)
    unreadable = [reason for side in sides for reason in side.unreadable]
    for reason in unreadable:
        print(f"urlcontext: {visible(reason)}", file=sys.stderr)
    return 2 if unreadable else 0


def _say_what_was_passed_over(sides: Sequence[Side]) -> None:
    for line in dict.fromkeys(line for side in sides for line in side.passed_over):
        print(f"urlcontext: {visible(line)}", file=sys.stderr)


def _call_lines(results: Sequence[Result]) -> list[str]:
    """List each result's turns beneath the name of its cassette or test, with a blank line between results."""
    lines: list[str] = []
    for result in results:
        if lines:
            lines.append("")
        cassette = result.cassette
        heading = f"{cassette.path} ({wording.origin(cassette)})" if cassette else result.test
        lines.append(visible(heading))
        for title, turn in turns.titled(result.calls):
            lines += terminal.turn_lines(title, turn)
    return lines


def diff(paths: Sequence[Path], revision: str | None, tolerance: float | None, as_json: bool) -> int:
    """Print the changes between two runs, and give the exit code. Raises InputError."""
    old, new = _read_sides(paths, revision)
    _say_what_was_passed_over([old, new])
    results = [*old.results, *new.results]
    if all(result.scripted for result in results):
        raise InputError("every call is scripted, so there is nothing to compare")
    changes = compare_runs(old.results, new.results, tolerance)
    if as_json:
        print(json.dumps({"changes": [change.model_dump() for change in changes]}, indent=2))
    else:
        _print_in_colour(_diff_lines(changes, results))
    kinds = {change.kind for change in changes}
    if "regression" in kinds:
        return 1
    if "inconclusive" in kinds:
        return 3
    return 0


def _read_sides(paths: Sequence[Path], revision: str | None) -> tuple[Side, Side]:
    """Read the old side and the new side. Raises InputError unless both are whole, and of the same kind."""
    if revision:
        old, new = read_with_revision(revision, paths[0] if paths else None)
    else:
        old, new = (read_path(path, to_compare=True) for path in paths)
    unreadable = old.unreadable + new.unreadable
    if unreadable:
        raise InputError(unreadable[0])
    if old.kind != new.kind:
        raise InputError(f"cannot compare a {old.kind} with a {new.kind}: give two of a kind")
    if old.kind in ("cassette", "response"):  # two files are the same test, whatever their names
        renamed = old.results[0].model_copy(update={"test": new.results[0].test})
        old = Side(old.kind, [renamed])
    return old, new


def _diff_lines(changes: Sequence[Change], results: Sequence[Result]) -> list[str]:
    """List the changes, and sum them up on the last line. `results` are the results of both sides."""
    *lines, counts = terminal.change_lines(changes)
    tests = {result.test for result in results if not result.scripted}
    summary = f"{counted(len(tests), 'test')} compared: {counts}"
    if any(result.cassette and result.cassette.origin == "reconstructed" for result in results):
        summary += " (reconstructed cassettes)"
    return [*lines, summary]


def _print_in_colour(lines: Iterable[str]) -> None:
    """Print the lines, and colour a leading status or class of change if the terminal takes colour."""
    takes_colour = sys.stdout.isatty() and not os.environ.get("NO_COLOR") and os.environ.get("TERM") != "dumb"
    for line in lines:
        first_word = line.lstrip().partition(" ")[0]
        if takes_colour and first_word in _COLOURS:
            line = line.replace(first_word, f"\x1b[{_COLOURS[first_word]}m{first_word}\x1b[0m", 1)
        print(line)
