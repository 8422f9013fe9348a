"""`urlcontext show` and `urlcontext diff`."""

from __future__ import annotations

import json
import os
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path

from pytest_urlcontext.cli.inputs import Side, read_path
from pytest_urlcontext.cli.revision import read_with_revision
from pytest_urlcontext.compare.runs import compare_runs
from pytest_urlcontext.errors import InputError
from pytest_urlcontext.evidence.result import Result
from pytest_urlcontext.expectations.expectation import counted
from pytest_urlcontext.report import terminal, turns, wording
from pytest_urlcontext.report.text import visible

_COLOURS = {"regression:": 31, "inconclusive:": 33, "unstable:": 33, "change:": 36}
_COLOURS |= {"SUCCESS": 32, "ERROR": 31, "PAYWALL": 31, "UNSAFE": 31, "NOT_REPORTED": 33}


def show(paths: Sequence[Path], as_json: bool) -> int:
    sides = list(map(read_path, paths))
    results = [result for side in sides for result in side.results if result.calls]
    if as_json:
        calls = [call.model_dump(mode="json") for result in results for call in result.calls]
        print(json.dumps({"calls": calls}, indent=2))
    else:
        _list_calls(results)
    unreadable = [reason for side in sides for reason in side.unreadable]
    for reason in unreadable:
        print(f"urlcontext: {visible(reason)}", file=sys.stderr)
    return 2 if unreadable else 0


def _list_calls(results: Sequence[Result]) -> None:
    lines = []
    for result in results:
        cassette = result.cassette
        lines += ["", visible(f"{cassette.path} ({wording.origin(cassette)})" if cassette else result.test)]
        lines += [line for each in turns.titled(result.calls) for line in terminal.turn_lines(*each)]
    _print(lines[1:])


def diff(paths: Sequence[Path], revision: str | None, tolerance: float, as_json: bool) -> int:
    if revision:
        old, new = read_with_revision(revision, paths[0] if paths else None)
    else:
        old, new = (read_path(path, to_compare=True) for path in paths)
    if unreadable := old.unreadable or new.unreadable:
        raise InputError(unreadable[0])
    if old.kind != new.kind:
        raise InputError(f"cannot compare a {old.kind} with a {new.kind}: give two of a kind")
    if old.kind in ("cassette", "response"):  # two files are the same test, whatever their names
        old = Side(old.kind, [old.results[0].model_copy(update={"test": new.results[0].test})])
    if all(result.scripted for result in [*old.results, *new.results]):
        raise InputError("every call is scripted, so there is nothing to compare")
    changes = compare_runs(old.results, new.results, tolerance)
    if as_json:
        print(json.dumps({"changes": [change.model_dump() for change in changes]}, indent=2))
    else:
        *lines, counts = terminal.change_lines(changes)
        results = [*old.results, *new.results]
        tests = len({result.test for result in results if not result.scripted})
        made_up = any(result.cassette and result.cassette.origin == "reconstructed" for result in results)
        _print([*lines, f"{counted(tests, 'test')} compared: {counts}{' (reconstructed cassettes)' * made_up}"])
    kinds = {change.kind for change in changes}
    return 1 if "regression" in kinds else 3 if "inconclusive" in kinds else 0


def _print(lines: Iterable[str]) -> None:
    coloured = sys.stdout.isatty() and not os.environ.get("NO_COLOR") and os.environ.get("TERM") != "dumb"
    for line in lines:
        word = line.lstrip().partition(" ")[0]
        print(line.replace(word, f"\x1b[{_COLOURS[word]}m{word}\x1b[0m", 1) if coloured and word in _COLOURS else line)
