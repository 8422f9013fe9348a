"""A run's report: the JSON document, from which the Markdown and the HTML are made."""

from __future__ import annotations

import datetime
import json
from collections import Counter
from collections.abc import Sequence
from typing import Any, Literal

from pydantic import ValidationError

from pytest_urlcontext.evidence.call import Frozen
from pytest_urlcontext.evidence.result import BULK_OF_A_CALL, ONLY_FOR_THE_RUN, Change, NextStep, Result
from pytest_urlcontext.evidence.turn import untried_mentions
from pytest_urlcontext.report.compare import compare_models, most_serious_first
from pytest_urlcontext.report.figures import ModelFigures, count_calls, model_figures
from pytest_urlcontext.report.side_by_side import SideBySide, side_by_side

FORMAT = 1


class Report(Frozen):
    """All that a report says of one run: its totals, its changes and each test's result.

    `changes` are against the cassettes, and `model_changes` compare each model with the first model.
    """

    format: Literal[1] = 1
    date: datetime.date
    models: list[str]
    token_tolerance: float | None
    outcomes: dict[str, int]
    calls: dict[str, int]
    by_model: list[ModelFigures]
    changes: list[Change]
    model_changes: list[Change]
    side_by_side: tuple[SideBySide, ...] = ()
    notes: tuple[str, ...] = ()
    """What the run did not show, such as a model that no call reached."""
    next_steps: tuple[NextStep, ...] = ()
    tests: list[Result]


def build_report(
    results: Sequence[Result],
    models: Sequence[str],
    tolerance: float | None,
    notes: Sequence[str] = (),
    next_steps: Sequence[NextStep] = (),
) -> Report:
    """Sum up a run's results as a report, dated today. `tolerance` is the share by which tool tokens may move."""
    outcomes = Counter(str(result.outcome) for result in results)
    changes = [change for result in results for change in result.changes or ()]
    return Report(
        date=datetime.datetime.now(datetime.UTC).date(),
        models=list(models),
        token_tolerance=tolerance,
        outcomes=dict(sorted(outcomes.items())),
        calls=count_calls(results),
        by_model=model_figures(results),
        changes=most_serious_first(changes),
        model_changes=compare_models(results, models, tolerance),
        side_by_side=tuple(side_by_side(results, models)),
        notes=tuple(notes),
        next_steps=tuple(next_steps),
        tests=list(results),
    )


def to_json(report: Report) -> str:
    """Give the report as JSON, with each test's untried URLs and the age of its cassette added.

    Whole responses, the text of pages and the cassettes' own calls are left out.
    """
    left_out: dict[str, Any] = {"calls": {"__all__": BULK_OF_A_CALL}, **ONLY_FOR_THE_RUN}
    document = report.model_dump(mode="json", exclude={"tests": {"__all__": left_out}})
    for test, result in zip(document["tests"], report.tests, strict=True):
        if result.cassette:
            date = result.cassette.date
            test["cassette"]["age_days"] = (report.date - date).days if date else None
        test["untried_urls"] = untried_mentions(result.calls)
    return json.dumps(document, indent=2) + "\n"


def is_report(document: Any) -> bool:
    """Say whether parsed JSON looks like a report, in any format."""
    return isinstance(document, dict) and {"format", "tests"} <= document.keys()


def read_report(document: dict[str, Any]) -> Report:
    """Read a report from its parsed JSON.

    Raises ValueError, with a message that is written to follow the file's name.
    """
    if document["format"] != FORMAT:
        raise ValueError(
            f"has format {document['format']!r}, and this version reads format {FORMAT}; upgrade pytest-urlcontext"
        )
    try:
        return Report.model_validate(document)
    except ValidationError as error:
        first = error.errors()[0]
        field = ".".join(map(str, first["loc"]))
        raise ValueError(f"is not a whole report: {field}: {first['msg']}") from None
