"""The report as one HTML file that runs no script and loads nothing."""

from __future__ import annotations

import math
from dataclasses import dataclass

from jinja2 import Environment, PackageLoader, StrictUndefined, Template

from pytest_urlcontext.evidence.result import Result
from pytest_urlcontext.evidence.turn import untried_mentions
from pytest_urlcontext.report import figures, text, turns, wording
from pytest_urlcontext.report.document import Report
from pytest_urlcontext.report.side_by_side import HEADING
from pytest_urlcontext.report.tries import tried_again


@dataclass(frozen=True)
class _Chart:
    """The chart of tool tokens against the number of URLs."""

    points: list[tuple[str, int, int]]
    """Each distinct model, number of URLs and count of tool tokens."""
    models: list[str]
    x_ticks: range
    y_ticks: range


def to_html(report: Report) -> str:
    """Give the report as a page of HTML, made from the template `report.html.jinja`."""
    return template("report.html.jinja").render(
        report=report,
        grid=_grid_with_passes_last(report),
        columns=_model_columns(report),
        anchors={(result.test, result.model): index for index, result in enumerate(report.tests)},
        chart=_chart(report),
        figures=figures,
        side_by_side_heading=HEADING,
        depths=_read_depths(report),
        untried_mentions=untried_mentions,
        turns=turns,
        wording=wording,
        text=text,
    )


def template(name: str) -> Template:
    environment = Environment(
        loader=PackageLoader(__package__, "templates"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: text.visible(value) if type(value) is str else value,
    )
    return environment.get_template(name, globals={"tried_again": tried_again})


def _grid_with_passes_last(report: Report) -> dict[str, dict[str | None, Result]]:
    grid = figures.grid(report.tests)

    def passed_on_every_model(test: str) -> bool:
        return all(result.outcome == "passed" for result in grid[test].values())

    return {test: grid[test] for test in sorted(grid, key=passed_on_every_model)}


def _model_columns(report: Report) -> list[str | None]:
    """Give the models that the tests used: first the run's own, in their order, and then any others."""
    used = {result.model for result in report.tests}
    most_serious_first = dict.fromkeys([*report.models, *sorted(used, key=str)])
    return [model for model in most_serious_first if model in used]


def _chart(report: Report) -> _Chart | None:
    distinct_points = {
        (turn.last.model or "unknown", len(turn.pairs), turn.tool_tokens)
        for turn in figures.answered_turns(report.tests)
        if turn.pairs and turn.tool_tokens is not None
    }
    if not distinct_points:
        return None
    points = sorted(distinct_points)
    models, url_counts, token_counts = zip(*points, strict=True)
    return _Chart(
        points=points,
        models=list(dict.fromkeys(models)),
        x_ticks=_ticks(max(url_counts)),
        y_ticks=_ticks(max(token_counts)),
    )


def _read_depths(report: Report) -> dict[str, list[tuple[str, str, int]]]:
    """Give, for each page with canaries, each distinct model and the depth to which it read, in words and in number."""
    by_page: dict[str, set[tuple[str, str, int]]] = {}
    for turn in figures.answered_turns(report.tests):
        if turn.read_depth:
            row = (turn.last.model or "unknown", str(turn.depth_in_words), turn.read_depth)
            by_page.setdefault(wording.pages_of_a_depth(turn), set()).add(row)
    return {page: sorted(depths) for page, depths in sorted(by_page.items())}


def _ticks(largest: int) -> range:
    """Give the ticks of an axis, in round steps from 0 to `largest` or just beyond it."""
    rough_step = max(largest / 5, 1)
    unit = 10 ** math.floor(math.log10(rough_step))
    step = next(unit * factor for factor in (1, 2, 5, 10) if unit * factor >= rough_step)
    return range(0, max(largest, 1) + step, step)
