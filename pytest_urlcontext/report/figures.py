"""A run's totals. Scripted calls show nothing about the service, and count in no rate, token or cost."""

from __future__ import annotations

import datetime
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import get_args

from pytest_urlcontext.evidence.call import Call, Frozen
from pytest_urlcontext.evidence.result import Result, Source
from pytest_urlcontext.evidence.status import Status
from pytest_urlcontext.evidence.turn import Turn, sum_if_known, turns_of
from pytest_urlcontext.markers.expectation import counted
from pytest_urlcontext.report.text import dollars, number, percent

FIGURES_HEADING = ("model", "served by", "URLs read", "tool tokens", "tool share", "estimated cost")

CALL_KINDS = (*get_args(Source), "inconclusive")


class ModelFigures(Frozen):
    """One model's totals: its calls, the URLs that it read, its tokens and their cost. An unknown figure is None."""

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


def count_calls(results: Sequence[Result]) -> dict[str, int]:
    """Count a run's calls under each of `CALL_KINDS`."""
    calls = (each for of_a_test in _calls_by_test(results) for each in of_a_test)
    counts = Counter("inconclusive" if call.inconclusive else source for call, source in calls)
    return {kind: counts[kind] for kind in CALL_KINDS}


def answered_turns(results: Sequence[Result]) -> list[Turn]:
    """Give the turns of a run's calls, without the calls that were scripted or ended in an error."""
    turns = []
    for calls in _calls_by_test(results):
        turns += answered(call for call, _ in calls)
    return turns


def _calls_by_test(results: Sequence[Result]) -> Iterator[list[tuple[Call, Source]]]:
    """Give the calls of each try of each test. A shared fixture's go only to the first that has its set-up."""
    seen: set[object] = set()
    for result in (each for of_a_test in results for each in of_a_test.all_tries):
        set_ups = {call.fixture: result.set_up_of(call.fixture) for call in result.calls if call.fixture}
        calls = zip(result.calls, result.sources, strict=True)
        yield [(call, source) for call, source in calls if not call.fixture or set_ups[call.fixture] not in seen]
        seen.update(set_ups.values())


def grid(results: Sequence[Result]) -> dict[str, dict[str | None, Result]]:
    """Group the results by test, and then by model."""
    rows: dict[str, dict[str | None, Result]] = defaultdict(dict)
    for result in results:
        rows[result.test][result.model] = result
    return rows


def model_figures(results: Sequence[Result]) -> list[ModelFigures]:
    """Give the figures of each model that answered in a run, in the order of their names."""
    by_model: dict[str, list[Turn]] = defaultdict(list)
    for turn in answered_turns(results):
        by_model[turn.last.model or "unknown"].append(turn)
    fell_short = [each for result in results for each in result.all_tries if each.page and each.page.shortfall]
    shortfalls = Counter(turn.last.model for each in fell_short for turn in answered(each.calls))
    return [figures_of(model, turns, shortfalls[model]) for model, turns in sorted(by_model.items())]


def figures_of(model: str, turns: Sequence[Turn], shortfalls: int = 0) -> ModelFigures:
    """Add up one model's turns. `shortfalls` of them have the status SUCCESS for a page that came empty or cut."""
    calls = [call for turn in turns for call in turn.calls]
    statuses = [pair.status for turn in turns if not turn.error for pair in turn.pairs]
    succeeded = max(statuses.count(Status.SUCCESS) - shortfalls, 0)
    tool_tokens = sum_if_known(turn.tool_tokens for turn in turns)
    total_tokens = sum_if_known(call.billed_total_tokens for call in calls)
    return ModelFigures(
        model=model,
        model_versions=sorted({call.model_version for call in calls if call.model_version}),
        calls=len(calls),
        urls=len(statuses),
        succeeded=succeeded,
        success_rate=succeeded / len(statuses) if statuses else None,
        tool_tokens=tool_tokens,
        total_tokens=total_tokens,
        tool_share=tool_tokens / total_tokens if tool_tokens is not None and total_tokens else None,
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
    """Estimate a call's cost in dollars, at the list prices that genai-prices has for its day. None if it is unknown.

    Retrieved content is billed as input.
    """
    from genai_prices import Usage, calc_price

    if call.rejected and not call.broke_off:
        return 0
    usage = call.usage
    tool_tokens = 0 if call.api == "claude" else call.billed_tool_tokens  # Claude counts them in the prompt
    if tool_tokens is None or usage.prompt_tokens is None:
        return None
    output_tokens = (usage.output_tokens or 0) + (usage.thought_tokens or 0)
    try:
        price = calc_price(
            Usage(input_tokens=usage.prompt_tokens + tool_tokens, output_tokens=output_tokens),
            call.model_version or call.model or "",
            provider_id="anthropic" if call.api == "claude" else "google",
            genai_request_timestamp=datetime.datetime.combine(call.date, datetime.time(12), datetime.UTC)
            if call.date
            else None,
        )
    except LookupError:
        return None
    return float(price.total_price)


def figures_row(figures: ModelFigures) -> list[str]:
    """Give a model's figures as a row under `FIGURES_HEADING`."""
    urls_read = f"{figures.succeeded:,} of {figures.urls:,}"
    if figures.urls:
        urls_read += f" ({percent(figures.success_rate)})"
    return [
        figures.model,
        ", ".join(figures.model_versions) or "unknown",
        urls_read,
        number(figures.tool_tokens),
        percent(figures.tool_share),
        dollars(figures.estimated_cost_usd),
    ]


def answered(calls: Iterable[Call]) -> list[Turn]:
    """Give the turns of the calls that were not scripted, and did not end in an error."""
    return turns_of(call for call in calls if not call.scripted and call.error is None)


def total_lines(results: Sequence[Result], reconstructed: int) -> list[str]:
    """Give a run's totals of calls and tool tokens, and say how many of its cassettes are `reconstructed`."""
    counts = count_calls(results)
    turns = answered_turns(results)
    tokens = sum(call.usage.tool_tokens or 0 for turn in turns for call in turn.calls)
    lacking = sum(call.billed_tool_tokens is None for turn in turns if turn.tool_tokens is None for call in turn.calls)
    always_shown = ("replayed", "recorded", "inconclusive")
    calls = [f"{counts[kind]:,} {kind}" for kind in CALL_KINDS if counts[kind] or kind in always_shown]
    unknown = f" (unknown for {counted(lacking, 'call')})" if lacking else ""
    lines = [f"calls: {', '.join(calls)}; tool tokens: {tokens:,}{unknown}"]
    if reconstructed:
        lines.append(f"{counted(reconstructed, 'cassette')} reconstructed from figures, not recorded from the service")
    return lines
