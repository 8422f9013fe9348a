"""Two models side by side, over the requests that both answered: what is lost, gained and paid."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence

from pytest_urlcontext.compare.calls import Samples, pair_calls
from pytest_urlcontext.compare.models import is_across_models, why_not_answered
from pytest_urlcontext.compare.runs import beside_the_first_model
from pytest_urlcontext.compare.samples import compare_samples
from pytest_urlcontext.evidence.call import Call, Frozen
from pytest_urlcontext.evidence.result import Result
from pytest_urlcontext.evidence.status import Status
from pytest_urlcontext.evidence.urls import normalise
from pytest_urlcontext.report.figures import ModelFigures, figures_of
from pytest_urlcontext.report.text import dollars, number

HEADING = ("model", "served by", "pages read", "tool tokens", "all tokens", "estimated cost")

_Pair = tuple[Samples, Samples]


class SideBySide(Frozen):
    """The figures of two models for the same requests, and the pages that only one of them read."""

    old: ModelFigures
    new: ModelFigures
    lost: list[str]
    gained: list[str]

    @property
    def title(self) -> str:
        return f"{self.new.model} beside {self.old.model}"

    @property
    def rows(self) -> list[list[str]]:
        """A row under `HEADING` for each model."""
        return [_row(self.old), _row(self.new)]


def side_by_side(results: Sequence[Result], models: Sequence[str]) -> list[SideBySide]:
    """Give one for each two models that a run compared, with its cassettes or among its own `models`."""
    by_models: dict[tuple[str, str], list[_Pair]] = defaultdict(list)
    for old, new in _pairs_of_the_run(results, models):
        old_name = new[0].first.in_place_of or old[0].first.model
        by_models[str(old_name), str(new[0].first.model)].append((old, new))
    return [_summed(*names, pairs) for names, pairs in sorted(by_models.items())]


def _pairs_of_the_run(results: Sequence[Result], models: Sequence[str]) -> Iterator[_Pair]:
    """Give each request that two models answered, once. A shared fixture's are in every test that uses it."""
    sides = [(result.stored_calls, result) for result in results]
    sides += [(first.calls, other) for first, other in beside_the_first_model(results, models)]
    counted: set[object] = set()
    for old_calls, result in sides:
        for fixture in dict.fromkeys(call.fixture for call in result.calls):
            owner = fixture or (result.test, result.model)
            if owner in counted:
                continue
            new = [call for call in result.calls if call.fixture == fixture]
            old = [call for call in old_calls if _owner_of(call) == _owner_of(new[0])]
            for pair in _answered_by_both(old, new):
                counted.add(owner)
                yield pair


def _owner_of(call: Call) -> str | None:
    """Give the shared fixture that made a call, by a name that is the same for every model."""
    return call.fixture and call.fixture.removesuffix(".yaml").rsplit("@", 1)[0]


def _answered_by_both(old_calls: Sequence[Call], new_calls: Sequence[Call]) -> Iterator[_Pair]:
    for before, after in pair_calls(old_calls, new_calls).both:
        old = [turn for turn in before if not turn.inconclusive]
        new = [turn for turn in after if not turn.inconclusive]
        if old and new and is_across_models(old, new) and not why_not_answered(old, new):
            yield old, new


def _summed(old_name: str, new_name: str, pairs: Sequence[_Pair]) -> SideBySide:
    return SideBySide(
        old=figures_of(old_name, [turn for old, _ in pairs for turn in old]),
        new=figures_of(new_name, [turn for _, new in pairs for turn in new]),
        lost=sorted({url for old, new in pairs for url in _lost(old, new)}),
        gained=sorted({url for old, new in pairs for url in _gained(old, new)}),
    )


def _lost(old: Samples, new: Samples) -> list[str]:
    if all(turn.error for turn in new):
        return [pair.url for turn in old for pair in turn.pairs if pair.url and pair.status == Status.SUCCESS]
    changes = compare_samples(old, new, tolerance=1)
    return [change.url for change in changes if change.kind == "regression" and change.url]


def _gained(old: Samples, new: Samples) -> list[str]:
    read_before = {url for turn in old for url in turn.read_urls}
    read_now = {url for turn in new for url in turn.read_urls}
    return [url for url in new[0].requested_urls if normalise(url) in read_now - read_before]


def _row(figures: ModelFigures) -> list[str]:
    return [
        figures.model,
        ", ".join(figures.model_versions) or "unknown",
        f"{figures.succeeded:,} of {figures.urls:,}",
        number(figures.tool_tokens),
        number(figures.total_tokens),
        dollars(figures.estimated_cost_usd),
    ]
