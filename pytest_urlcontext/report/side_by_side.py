"""Two models side by side, over the requests that both answered: what is lost, gained and paid."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence

from pytest_urlcontext.evidence.call import Call, Frozen
from pytest_urlcontext.evidence.result import Result
from pytest_urlcontext.evidence.status import Status
from pytest_urlcontext.evidence.urls import normalise
from pytest_urlcontext.report.compare import Samples, beside_the_first_model, pair_requests
from pytest_urlcontext.report.figures import ModelFigures, figures_of
from pytest_urlcontext.report.samples import WholeSide, compare_samples, is_across_models, why_not_answered
from pytest_urlcontext.report.text import dollars, number

HEADING = ("model", "served by", "pages read", "tool tokens", "all tokens", "estimated cost")

_OldAndNew = tuple[Samples, Samples]
"""The old model's samples of one request, and the new model's."""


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
    """Give a `SideBySide` for each two models that a run compared, against its cassettes or among its `models`."""
    by_models: dict[tuple[str, str], list[_OldAndNew]] = defaultdict(list)
    for old, new in _compared_requests(results, models):
        old_name = new[0].first.in_place_of or old[0].first.model
        new_name = new[0].first.model
        by_models[str(old_name), str(new_name)].append((old, new))
    return [_summed(old_name, new_name, requests) for (old_name, new_name), requests in sorted(by_models.items())]


def _compared_requests(results: Sequence[Result], models: Sequence[str]) -> Iterator[_OldAndNew]:
    """Give each request that two models answered.

    A shared fixture's requests are in every test that uses the fixture, but are given only once.
    """
    comparisons = [(result.stored_calls, result) for result in results]
    comparisons += [(first.calls, other) for first, other in beside_the_first_model(results, models)]
    counted_owners: set[object] = set()
    for old_calls, result in comparisons:
        for fixture in dict.fromkeys(call.fixture for call in result.calls):
            owner = fixture or (result.test, result.model)
            if owner in counted_owners:
                continue
            new = [call for call in result.calls if call.fixture == fixture]
            old = [call for call in old_calls if _fixture_name(call) == _fixture_name(new[0])]
            for request in _answered_by_both(old, new):
                counted_owners.add(owner)
                yield request


def _fixture_name(call: Call) -> str | None:
    """Give the shared fixture that made a call, by a name that is the same for every model."""
    if call.fixture is None:
        return None
    return call.fixture.removesuffix(".yaml").rsplit("@", 1)[0]


def _answered_by_both(old_calls: Sequence[Call], new_calls: Sequence[Call]) -> Iterator[_OldAndNew]:
    for before, after in pair_requests(old_calls, new_calls).both:
        old = [turn for turn in before if not turn.inconclusive]
        new = [turn for turn in after if not turn.inconclusive]
        if old and new and is_across_models(old, new) and not why_not_answered(old, new):
            yield old, new


def _summed(old_name: str, new_name: str, requests: Sequence[_OldAndNew]) -> SideBySide:
    return SideBySide(
        old=figures_of(old_name, [turn for old, _ in requests for turn in old]),
        new=figures_of(new_name, [turn for _, new in requests for turn in new]),
        lost=sorted({url for old, new in requests for url in _lost_urls(old, new)}),
        gained=sorted({url for old, new in requests for url in _gained_urls(old, new)}),
    )


def _lost_urls(old: Samples, new: Samples) -> list[str]:
    if all(turn.error for turn in new):
        return [pair.url for turn in old for pair in turn.pairs if pair.url and pair.status == Status.SUCCESS]
    changes = compare_samples(old, new, None, WholeSide.of(new))
    return [change.url for change in changes if change.kind == "regression" and change.url]


def _gained_urls(old: Samples, new: Samples) -> list[str]:
    read_by_old = {url for turn in old for url in turn.read_urls}
    read_by_new = {url for turn in new for url in turn.read_urls}
    return [url for url in new[0].requested_urls if normalise(url) in read_by_new - read_by_old]


def _row(figures: ModelFigures) -> list[str]:
    return [
        figures.model,
        ", ".join(figures.model_versions) or "unknown",
        f"{figures.succeeded:,} of {figures.urls:,}",
        number(figures.tool_tokens),
        number(figures.total_tokens),
        dollars(figures.estimated_cost_usd),
    ]
