"""`urlcontext history`: many runs side by side, on the terminal and as a file."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from tqdm import tqdm

from pytest_urlcontext.cassette.saving import write_whole
from pytest_urlcontext.check.reports import csv_text
from pytest_urlcontext.cli.inputs import read_path
from pytest_urlcontext.errors import InputError
from pytest_urlcontext.report import markdown, text
from pytest_urlcontext.report.history import FIGURES, Entry, History, Run, entries_of
from pytest_urlcontext.report.html import template

_MOST_COLUMNS = 8
_MARKS = {"read": ".", "flaky": "~", "failed": "X", "expected": "x", "inconclusive": "?"}


def history(paths: Sequence[Path], reports: Sequence[Path]) -> int:
    """Print the runs side by side, write the reports, and give the exit code. Raises InputError."""
    named = tqdm(list(zip(paths, _names_of(paths), strict=True)), unit=" runs", disable=None, delay=0.5, leave=False)
    found = History(_with_common_names([_read_run(path, name) for path, name in named]))
    print(*_lines(found), sep="\n")
    for path in reports:
        render = {".html": _to_html, ".md": _to_markdown, ".csv": _to_csv}[path.suffix.lower()]
        try:
            write_whole(path, render(found).encode())
        except OSError as error:
            raise InputError(f"the report {path} was not written: {error.strerror}") from None
        print(f"report: {path}")
    return 0


def _names_of(paths: Sequence[Path]) -> list[str]:
    """Name each run by its file, or by its folder where the files have one name."""
    full = [path.absolute() for path in paths]
    stems = [path.stem if path.suffix.lower() == ".json" else path.name for path in full]
    choices = (stems, [path.parent.name for path in full])
    return next((names for names in choices if len(set(names)) == len(names)), list(map(str, paths)))


def _read_run(path: Path, name: str) -> Run:
    try:
        side = read_path(path, to_compare=True, may_be_empty=True)
    except InputError as error:
        if path.is_dir() and any(path.rglob("*.json")):
            raise InputError(f"{error}. A folder is one run of cassettes: for reports, name each file") from None
        raise
    if side.unreadable:
        raise InputError(side.unreadable[0])
    if side.kind == "report":
        return Run(name, side.date, list(entries_of(side.results)))
    dates = [result.cassette.date for result in side.results if result.cassette and result.cassette.date]
    return Run(name, max(dates, default=None), list(entries_of(side.results)))


def _with_common_names(runs: Sequence[Run]) -> list[Run]:
    """Where reports stand beside folders, give each cassette the name that the reports have for its test."""
    reported = {entry.name for run in runs for entry in run.entries if entry.label is None}
    labels = {name: name.partition("::")[0].rpartition("/")[2] + "::" + name.partition("::")[2] for name in reported}
    uses = Counter(labels.values())
    by_label = {label: name for name, label in labels.items() if uses[label] == 1}

    def renamed(entry: Entry) -> Entry:
        return entry._replace(name=by_label[entry.label]) if entry.label in by_label else entry

    return [run._replace(entries=list(map(renamed, run.entries))) for run in runs]


def _table(found: History) -> list[list[str]]:
    """Give the table for a screen. Of many runs it has the last few, after a mark for each."""
    if len(found.runs) <= _MOST_COLUMNS:
        return found.table()
    marks = ["".join(_MARKS[cell.state] if cell else " " for cell in row.cells) for row in found.rows]
    rows = zip(found.table(last_runs=3), [f"all {len(found.runs)} runs", *marks], strict=True)
    return [[row[0], own, *row[1:]] for row, own in rows]


def _closing_lines(found: History) -> list[str]:
    key = ", ".join(f"{mark} {state}" for state, mark in _MARKS.items())
    return [*([key] if len(found.runs) > _MOST_COLUMNS else []), found.headline]


def _lines(found: History) -> list[str]:
    return [*text.table(_table(found), indent=""), "", *_closing_lines(found)]


def _to_markdown(found: History) -> str:
    heading, *rows = ([markdown.code(cell) for cell in row] for row in _table(found))
    lines = ["## URL context history", "", *markdown.note_lines(_closing_lines(found))[1:]]
    return "\n".join([*lines, *markdown.table("Runs", heading, rows, room=60_000)]) + "\n"


def _to_csv(found: History) -> str:
    return csv_text(found.table(all_figures=True))


def _to_html(found: History) -> str:
    return template("history.html.jinja").render(history=found, figures=FIGURES, text=text)
