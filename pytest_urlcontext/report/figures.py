"""A run's totals. Scripted calls show nothing about the service, and count in no rate, token or cost."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import get_args

from pytest_urlcontext.evidence.call import Call, Frozen
from pytest_urlcontext.evidence.result import Result, Source
from pytest_urlcontext.evidence.status import Status
from pytest_urlcontext.evidence.turn import Turn, known_sum, turns_of
from pytest_urlcontext.report.text import dollars, number, percent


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


def tally(calls: Sequence[tuple[Call, Source]]) -> dict[str, int]:
    """Of one test: the calls of each of `CALL_KINDS`, their known `tokens`, and those whose count is `unknown`."""
    counts: dict[str, int] = defaultdict(int)
    for call, source in calls:
        counts["inconclusive" if call.inconclusive else source] += 1
    for turn in _answered(call for call, _ in calls):
        if turn.tool_tokens is None:
            counts["unknown"] += sum(call.billed_tool_tokens is None for call in turn.calls)
        counts["tokens"] += sum(call.usage.tool_tokens or 0 for call in turn.calls)
    return dict(counts)


def count_calls(results: Sequence[Result]) -> dict[str, int]:
    counts: Counter[str] = Counter()
    for calls in _once_each(results):
        counts.update(tally(calls))
    return {kind: counts[kind] for kind in CALL_KINDS}


def answered_turns(results: Sequence[Result]) -> list[Turn]:
    return [turn for calls in _once_each(results) for turn in _answered(call for call, _ in calls)]


def _answered(calls: Iterable[Call]) -> list[Turn]:
    return turns_of(call for call in calls if not call.scripted and call.error is None)


def _once_each(results: Sequence[Result]) -> Iterator[list[tuple[Call, Source]]]:
    """Each test's calls. Those of a shared fixture go to the first test that uses it."""
    seen: set[str | None] = set()
    for result in results:
        yield [
            (call, source)
            for call, source in zip(result.calls, result.sources, strict=True)
            if call.fixture not in seen
        ]
        seen.update(call.fixture for call in result.calls if call.fixture)


def grid(results: Sequence[Result]) -> dict[str, dict[str | None, Result]]:
    """Results by test, then by model."""
    rows: dict[str, dict[str | None, Result]] = defaultdict(dict)
    for result in results:
        rows[result.test][result.model] = result
    return rows


def model_figures(results: Sequence[Result]) -> list[ModelFigures]:
    by_model: dict[str, list[Turn]] = defaultdict(list)
    for turn in answered_turns(results):
        by_model[turn.last.model or "unknown"].append(turn)
    return [figures_of(model, turns) for model, turns in sorted(by_model.items())]


def figures_of(model: str, turns: Sequence[Turn]) -> ModelFigures:
    calls = [call for turn in turns for call in turn.calls]
    statuses = [pair.status for turn in turns for pair in turn.pairs]
    succeeded = statuses.count(Status.SUCCESS)
    tool, total = known_sum(turn.tool_tokens for turn in turns), known_sum(call.billed_total_tokens for call in calls)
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
        estimated_cost_usd=_total_cost(calls),
    )


def _total_cost(calls: Sequence[Call]) -> float | None:
    total = 0.0
    for call in calls:
        cost = _cost(call)
        if cost is None:
            return None
        total += cost
    return round(total, 6)


def _cost(call: Call) -> float | None:
    """At the list prices that genai-prices ships with. Retrieved content is billed as input."""
    from genai_prices import Usage, calc_price

    if call.rejected and not call.broke_off:
        return 0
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
    return [
        figures.model,
        ", ".join(figures.model_versions) or "unknown",
        f"{figures.succeeded:,} of {figures.urls:,}" + (f" ({percent(figures.success_rate)})" if figures.urls else ""),
        number(figures.tool_tokens),
        percent(figures.tool_share),
        dollars(figures.estimated_cost_usd),
    ]
