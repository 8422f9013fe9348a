"""A run's totals. Scripted calls show nothing about the service, and count in no rate, token or cost."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import get_args

from pytest_urlcontext.evidence.call import Call, Frozen
from pytest_urlcontext.evidence.result import Result, Source
from pytest_urlcontext.evidence.status import Status
from pytest_urlcontext.report.text import number, percent
from pytest_urlcontext.report.wording import tool_tokens


class ModelFigures(Frozen):
    """None is unknown."""

    model: str
    model_versions: list[str]
    calls: int
    urls: int
    succeeded: int
    success_rate: float | None
    tool_tokens: int | None
    total_tokens: int | None
    tool_share: float | None
    estimated_cost_usd: float | None


CALL_KINDS = (*get_args(Source), "inconclusive")


def tally(calls: Iterable[tuple[Call, Source]]) -> dict[str, int]:
    """The calls of each of `CALL_KINDS`, their known `tokens`, and the calls whose count is `unknown`."""
    counts: dict[str, int] = defaultdict(int)
    for call, source in calls:
        counts["inconclusive" if call.inconclusive else source] += 1
        if not (call.scripted or call.error):
            tokens = call.billed_tool_tokens
            counts["unknown" if tokens is None else "tokens"] += 1 if tokens is None else tokens
    return dict(counts)


def count_calls(results: Sequence[Result]) -> dict[str, int]:
    counts = tally(each for result in results for each in zip(result.calls, result.sources, strict=True))
    return {kind: counts.get(kind, 0) for kind in CALL_KINDS}


def grid(results: Sequence[Result]) -> dict[str, dict[str | None, Result]]:
    """Results by test, then by model."""
    rows: dict[str, dict[str | None, Result]] = defaultdict(dict)
    for result in results:
        rows[result.test][result.model] = result
    return rows


def model_figures(results: Sequence[Result]) -> list[ModelFigures]:
    by_model: dict[str, list[Call]] = defaultdict(list)
    for result in results:
        for call in result.calls:
            if not call.scripted and call.error is None:
                by_model[call.model or "unknown"].append(call)
    return [_figures(model, calls) for model, calls in sorted(by_model.items())]


def _figures(model: str, calls: list[Call]) -> ModelFigures:
    statuses = [pair.status for call in calls for pair in call.pairs]
    succeeded = statuses.count(Status.SUCCESS)
    totals = [call.usage.total_tokens for call in calls]
    tool, total = tool_tokens(calls), None if None in totals else sum(filter(None, totals))
    costs = list(map(_cost, calls))
    return ModelFigures(
        model=model,
        model_versions=sorted({call.model_version for call in calls if call.model_version}),
        calls=len(calls),
        urls=len(statuses),
        succeeded=succeeded,
        success_rate=succeeded / len(statuses) if statuses else None,
        tool_tokens=tool,
        total_tokens=total,
        tool_share=tool / total if tool is not None and total else None,
        estimated_cost_usd=None if None in costs else round(sum(filter(None, costs)), 6),
    )


def _cost(call: Call) -> float | None:
    """At the list prices that genai-prices ships with. Retrieved content is billed as input."""
    from genai_prices import Usage, calc_price

    usage = call.usage
    tool = 0 if call.api == "claude" else call.billed_tool_tokens  # Claude counts it in the prompt
    if tool is None or usage.prompt_tokens is None:
        return None
    output = (usage.output_tokens or 0) + (usage.thought_tokens or 0)
    try:
        price = calc_price(
            Usage(input_tokens=usage.prompt_tokens + tool, output_tokens=output),
            call.model_version or call.model or "",
            provider_id="anthropic" if call.api == "claude" else "google",
        )
    except LookupError:
        return None
    return float(price.total_price)


FIGURES_HEADING = ("model", "served by", "URLs read", "tool tokens", "tool share", "estimated cost")


def figures_row(figures: ModelFigures) -> list[str]:
    cost = figures.estimated_cost_usd
    return [
        figures.model,
        ", ".join(figures.model_versions) or "unknown",
        f"{figures.succeeded:,} of {figures.urls:,}" + (f" ({percent(figures.success_rate)})" if figures.urls else ""),
        number(figures.tool_tokens),
        percent(figures.tool_share),
        "unknown" if cost is None else f"${cost:,.4f}",
    ]
