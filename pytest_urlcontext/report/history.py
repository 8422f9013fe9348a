"""Many runs side by side: a row for each test or page, and a column for each run."""

from __future__ import annotations

import datetime
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from statistics import median
from typing import Literal, NamedTuple

from pytest_urlcontext.evidence.result import Result
from pytest_urlcontext.evidence.status import Status
from pytest_urlcontext.evidence.turn import sum_if_known, turns_of
from pytest_urlcontext.markers.expectation import counted
from pytest_urlcontext.markers.self_report import checked_claims
from pytest_urlcontext.report import wording
from pytest_urlcontext.report.text import number, percent

FIGURES = ("read", "median tokens", "spread", "tool share", "false reports", "failing since")
State = Literal["read", "flaky", "failed", "expected", "inconclusive"]
"""`expected` is for an unread page or a rejection that its test allows."""


class Cell(NamedTuple):
    """What one run shows of one test or page."""

    state: State
    text: str
    was_read: bool | None = None
    """None if it had no page with a result."""
    tool_tokens: int | None = None
    total_tokens: int | None = None
    claims: tuple[bool, ...] = ()
    """Whether each claim of a self-report was true."""


def cell_of(result: Result) -> Cell | None:
    """Sum up one result, or give None if it shows nothing of the service."""
    if result.outcome == "inconclusive" or any(call.inconclusive for call in result.calls):
        return Cell("inconclusive", "inconclusive")
    if not result.calls or result.scripted:
        return None
    turns = [turn for turn in turns_of(result.calls) if not turn.error]
    statuses = [pair.status for turn in turns for pair in turn.pairs]
    was_read = all(status == Status.SUCCESS for status in statuses) if statuses else None
    shortfall = result.cassette.shortfall if result.cassette else None
    if result.page and statuses:
        was_read, shortfall = result.page.state == "read", result.page.shortfall
    elif shortfall:
        was_read = False
    tool_tokens = wording.tool_tokens(result.calls) if turns else None

    state: State = "flaky" if result.tries and result.tries.verdict == "flaky" else "read"
    if result.outcome == "failed" or (was_read is False and result.outcome is None):
        state = "failed"
    elif not was_read and state == "read":
        state = "expected"

    counts = wording.statuses(result.calls)
    if was_read:
        text = number(tool_tokens) if tool_tokens is not None else "read"
        text += f" {state}" if state != "read" else ""
    elif shortfall:
        text = shortfall.state
    else:
        text = next(iter(counts)) if len(counts) == 1 else wording.status_summary(result.calls)
    if result.page and result.saved_on:
        text += f" (saved {result.saved_on})"
    total = sum_if_known(call.billed_total_tokens for turn in turns for call in turn.calls)
    return Cell(
        state, text, was_read, tool_tokens, total, tuple(each for turn in turns for each in checked_claims(turn))
    )


class Entry(NamedTuple):
    """All that is kept of one result, since a quarter's runs may have hundreds of thousands."""

    name: str
    model: str | None
    cell: Cell
    label: str | None
    """For a cassette, the test that its label names. None for a result in a report."""
    is_reconstructed: bool


class Run(NamedTuple):
    name: str
    date: datetime.date | None
    entries: Sequence[Entry]


def entries_of(results: Iterable[Result]) -> Iterator[Entry]:
    for result in results:
        cell = cell_of(result)
        if cell is None:
            continue
        name = result.page.url if result.page else result.test
        label = None if result.outcome else result.nodeid
        urls = result.calls[0].requested_urls if label else ()
        if label and len(urls) == 1 and label.endswith(f"::test_page[{urls[0]}]"):  # a saved page's cassette
            name, label = urls[0], None
        cassette = result.cassette
        is_reconstructed = bool(cassette and cassette.origin == "reconstructed") and "live" not in result.sources
        yield Entry(name, result.model, cell, label, is_reconstructed)


@dataclass
class Row:
    """One test or page. It has a cell for each run, which is None where the run lacks it."""

    name: str
    cells: list[Cell | None]
    runs: Sequence[Run]

    @cached_property
    def _judged(self) -> list[tuple[Run, Cell]]:
        return [
            (run, cell)
            for run, cell in zip(self.runs, self.cells, strict=True)
            if cell and cell.state != "inconclusive"
        ]

    @cached_property
    def failing_since(self) -> Run | None:
        since = None
        for run, cell in reversed(self._judged):
            if cell.state != "failed" and cell.was_read is not False:
                break
            since = run
        return since

    @cached_property
    def most_tokens(self) -> int:
        return max((cell.tool_tokens or 0 for _, cell in self._judged), default=0)

    @property
    def urgency(self) -> tuple[bool, int, int]:
        """What sorts first the rows that fail now, and then those that have failed or been flaky most often."""
        states = [cell.state for _, cell in self._judged]
        return states[-1:] != ["failed"], -states.count("failed"), -states.count("flaky")

    @cached_property
    def figures(self) -> list[str]:
        """The row's figures, under `FIGURES`. Tokens are those of the runs that read it, if any did."""
        cells = [cell for _, cell in self._judged]
        with_pages = [cell for cell in cells if cell.was_read is not None]
        read = [cell for cell in with_pages if cell.was_read]
        measured = [cell for cell in read or with_pages if cell.tool_tokens is not None]
        tokens = sorted(cell.tool_tokens or 0 for cell in measured)
        with_a_total = [cell for cell in measured if cell.total_tokens]
        total = sum(cell.total_tokens or 0 for cell in with_a_total)
        claims = [claim for cell in cells for claim in cell.claims]
        since = self.failing_since
        has_dates = len({run.date for run in self.runs}) > 1
        return [
            f"{len(read)} of {len(with_pages)}" if with_pages else "",
            number(round(median(tokens))) if tokens else "",
            f"{tokens[0]:,} to {tokens[-1]:,}" if len(tokens) > 1 else "",
            percent(sum(cell.tool_tokens or 0 for cell in with_a_total) / total) if total else "",
            f"{claims.count(False)} of {len(claims)}" if claims else "",
            str(since.date if since.date and has_dates else since.name) if since else "",
        ]


class History:
    """Some runs, from the oldest if all are dated, and their rows, with those that need attention first."""

    def __init__(self, runs: Sequence[Run]) -> None:
        self.runs = sorted(runs, key=lambda run: str(run.date)) if all(run.date for run in runs) else list(runs)
        cells: dict[tuple[str, str | None], list[Cell | None]] = defaultdict(lambda: [None] * len(runs))
        for index, run in enumerate(self.runs):
            for entry in run.entries:
                cells[entry.name, entry.model][index] = entry.cell
        has_several_models = len({model for _, model in cells if model}) > 1
        rows = [
            Row(f"{name} [{model}]" if model and has_several_models else name, own, self.runs)
            for (name, model), own in cells.items()
        ]
        self.rows = sorted(rows, key=lambda row: (row.urgency, row.name))
        self.is_reconstructed = any(entry.is_reconstructed for run in runs for entry in run.entries)

    @property
    def headline(self) -> str:
        failing = sum(not row.urgency[0] for row in self.rows)
        line = (
            f"{counted(len(self.rows), 'row')} over {counted(len(self.runs), 'run')}, {failing:,} failing in the latest"
        )
        return f"{line} (reconstructed cassettes)" if self.is_reconstructed else line

    def table(self, last_runs: int | None = None, all_figures: bool = False) -> list[list[str]]:
        """Give a heading and the rows, with a column for each of the `last_runs`, and each figure that some row has."""
        shown = [index for index in range(len(FIGURES)) if all_figures or any(row.figures[index] for row in self.rows)]
        start = -last_runs if last_runs else 0
        table = [["test or page", *(run.name for run in self.runs[start:]), *(FIGURES[index] for index in shown)]]
        for row in self.rows:
            texts = [cell.text if cell else "" for cell in row.cells[start:]]
            table.append([row.name, *texts, *(row.figures[index] for index in shown)])
        return table
