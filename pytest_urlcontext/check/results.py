"""The pages as a table, as JSON, and as the tests of a report."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from itertools import groupby
from typing import Any

from pytest_urlcontext.check.pages import Page
from pytest_urlcontext.evidence.result import Result
from pytest_urlcontext.expectations.expectation import counted
from pytest_urlcontext.report.text import excerpt, number, table, visible
from pytest_urlcontext.report.wording import served_by_others

_WORST_FIRST = ("failed", "inconclusive", "passed")


def table_lines(pages: Sequence[Page], models: Sequence[str]) -> list[str]:
    """A row for each URL, with those that were not read first. Each cause is told once, beneath."""
    groups = [list(group) for _, group in groupby(pages, lambda page: page.function)]
    groups.sort(key=lambda group: min(_WORST_FIRST.index(page.outcome) for page in group))
    causes: dict[str, int] = {}
    rows = [[*(cell for model in models for cell in (model, "tool tokens")), "cause", "URL"]]
    for group in groups:
        own = [_general(cause, page) for page in group for cause in page.causes]
        notes = sorted({causes.setdefault(cause, len(causes) + 1) for cause in own})
        cells = [cell for page in group for cell in (_status(page), number(page.tool_tokens) if page.calls else "-")]
        rows.append([*cells, ",".join(f"[{note}]" for note in notes), group[0].shown])
    legend = [visible(f"[{note}] likely cause: {excerpt(cause, 400)}") for cause, note in causes.items()]
    shown = rows if causes else [[*row[:-2], row[-1]] for row in rows]
    lines = table(shown, indent="")
    if legend:
        lines += ["", *legend]
    lines += ["", *(_count(pages, model) for model in models)]
    return lines + list(map(visible, served_by_others(call for page in pages for call in page.calls)))


def _general(cause: str, page: Page) -> str:
    return cause.removesuffix(f": {page.shown}")


def _status(page: Page) -> str:
    counts = Counter(page.statuses)
    if not counts:
        return "inconclusive"
    if len(page.calls) == 1 and not page.outage:
        return page.statuses[0]
    ordered = sorted(counts, key=lambda status: (status != "SUCCESS", status))
    return ", ".join(f"{status} {counts[status]}/{len(page.calls)}" for status in ordered) + " so far" * bool(
        page.outage
    )


def _count(pages: Sequence[Page], model: str) -> str:
    counts = Counter[str](page.outcome for page in pages if page.model == model)
    rest = [
        f", {counts[name]:,} {word}"
        for name, word in (("failed", "not read"), ("inconclusive", "inconclusive"))
        if counts[name]
    ]
    return visible(f"{model}: {counts['passed']:,} of {counted(counts.total(), 'URL')} read{''.join(rest)}")


def as_json(page: Page) -> dict[str, Any]:
    return {
        "url": page.shown,
        "model": page.model,
        "model_versions": sorted({call.model_version for call in page.calls if call.model_version}),
        "outcome": page.outcome,
        "statuses": page.statuses,
        "success_rate": page.times_read / len(page.calls) if page.calls else None,
        "tool_tokens": page.tool_tokens,
        "likely_causes": page.causes,
    }


def as_result(page: Page) -> Result:
    calls, sources = tuple(page.calls), tuple(page.sources)
    return Result(
        test=page.shown, model=page.model, outcome=page.outcome, calls=calls, sources=sources, cassette=page.cassette
    )
