"""The report as one HTML file that runs no script and loads nothing."""

from __future__ import annotations

import math
from dataclasses import dataclass
from importlib.resources import files

from jinja2 import Environment, StrictUndefined

from pytest_urlcontext.evidence.result import Result
from pytest_urlcontext.evidence.turn import untried_mentions
from pytest_urlcontext.report import figures, text, turns, wording
from pytest_urlcontext.report.document import Report
from pytest_urlcontext.report.side_by_side import HEADING


@dataclass(frozen=True)
class _Chart:
    """A point for each distinct model, number of URLs and count of tool tokens."""

    points: list[tuple[str, int, int]]
    models: list[str]
    x_ticks: range
    y_ticks: range


def to_html(report: Report) -> str:
    environment = Environment(
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: text.visible(value) if type(value) is str else value,
    )
    used = {result.model for result in report.tests}
    return environment.from_string(files(__package__).joinpath("report.html.jinja").read_text("utf-8")).render(
        report=report,
        grid=dict(sorted(figures.grid(report.tests).items(), key=_all_passed)),
        columns=[model for model in dict.fromkeys([*report.models, *sorted(used, key=str)]) if model in used],
        anchors={(result.test, result.model): place for place, result in enumerate(report.tests)},
        chart=_chart(report),
        figures=figures,
        side_by_side_heading=HEADING,
        depths=_depths(report),
        untried_mentions=untried_mentions,
        turns=turns,
        wording=wording,
        text=text,
    )


def _all_passed(row: tuple[str, dict[str | None, Result]]) -> bool:
    return all(result.outcome == "passed" for result in row[1].values())


def _chart(report: Report) -> _Chart | None:
    points = sorted(
        {
            (turn.last.model or "unknown", len(turn.pairs), turn.tool_tokens)
            for turn in figures.answered_turns(report.tests)
            if turn.pairs and turn.tool_tokens is not None
        }
    )
    if not points:
        return None
    models, urls, tokens = zip(*points, strict=True)
    return _Chart(points, list(dict.fromkeys(models)), _ticks(max(urls)), _ticks(max(tokens)))


def _depths(report: Report) -> dict[str, list[tuple[str, int]]]:
    """For each page with canaries, each distinct model and depth."""
    found: dict[str, set[tuple[str, int]]] = {}
    for turn in figures.answered_turns(report.tests):
        if turn.read_depth:
            page = ", ".join(turn.requested_urls or sorted(turn.read_urls))
            found.setdefault(page, set()).add((turn.last.model or "unknown", turn.read_depth))
    return {page: sorted(rows) for page, rows in sorted(found.items())}


def _ticks(largest: int) -> range:
    """Round steps from 0 to `largest` or just beyond it."""
    rough = max(largest / 5, 1)
    unit = 10 ** math.floor(math.log10(rough))
    step = next(unit * factor for factor in (1, 2, 5, 10) if unit * factor >= rough)
    return range(0, max(largest, 1) + step, step)
