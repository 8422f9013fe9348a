"""Two models side by side, over the requests that both answered: what is lost, gained and paid."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from pytest_urlcontext.evidence.call import Call, Frozen
from pytest_urlcontext.evidence.result import Result
from pytest_urlcontext.evidence.status import Status
from pytest_urlcontext.evidence.turn import turns_of
from pytest_urlcontext.evidence.urls import normalise
from pytest_urlcontext.report.compare import Samples, beside_the_first_model, pair_requests
from pytest_urlcontext.report.figures import ModelFigures, figures_of
from pytest_urlcontext.report.samples import WholeSide, compare_samples, is_across_models, why_not_answered
from pytest_urlcontext.report.text import dollars, number, rate
from pytest_urlcontext.report.tries import poor_models

HEADING = ("model", "served by", "pages read", "tool tokens", "all tokens", "estimated cost")


class _Request(NamedTuple):
    """The old model's samples of one request, the new model's, and the result that has the latter."""

    old: Samples
    new: Samples
    result: Result
    is_counted: bool
    """False for a shared fixture's request in every test but the first that has it."""


class SideBySide(Frozen):
    """The figures of two models for the same requests, and the pages that only one of them read."""

    old: ModelFigures
    new: ModelFigures
    lost: list[str]
    gained: list[str]
    failing_on_both: tuple[str, ...] = ()
    """The pages that the new model does not read, and that the old one no longer reads either."""
    undecided: tuple[str, ...] = ()
    """The pages that the new model did not read, where nothing shows that it is to blame."""

    @property
    def pages(self) -> dict[str, Sequence[str]]:
        """Each list of pages that is worth showing, under its name. That none is lost is said only if it is known."""
        lists = {
            "lost": self.lost,
            "gained": self.gained,
            "failing on both": self.failing_on_both,
            "undecided": self.undecided,
        }
        shown_if_empty = ("gained",) if self.undecided else ("lost", "gained")
        return {name: urls for name, urls in lists.items() if urls or name in shown_if_empty}

    @property
    def title(self) -> str:
        return f"{self.new.model} beside {self.old.model}"

    @property
    def rows(self) -> list[list[str]]:
        """A row under `HEADING` for each model."""
        return [_row(self.old), _row(self.new)]


def side_by_side(results: Sequence[Result], models: Sequence[str]) -> list[SideBySide]:
    """Give a `SideBySide` for each two models that a run compared, against its cassettes or among its `models`.

    The new model's rate is that of the planned tries, since only a failure is tried again.
    """
    planned = [each for result in results for each in (result, *result.other_tries) if not each.is_a_retry]
    of_planned_tries = _by_models(planned, models)
    poor = poor_models(results)
    return [
        _summed(old, new, requests, of_planned_tries.get((old, new), requests), new in poor)
        for (old, new), requests in sorted(_by_models(results, models).items())
    ]


def _by_models(results: Sequence[Result], models: Sequence[str]) -> dict[tuple[str, str], list[_Request]]:
    """Give each request that two models answered, under the names of the old model and the new."""
    comparisons = [(result.stored_calls, result) for result in results]
    comparisons += [(first.calls, other) for first, other in beside_the_first_model(results, models)]

    found = defaultdict(list)
    owners: set[object] = set()
    for old_calls, result in comparisons:
        for fixture in dict.fromkeys(call.fixture for call in result.calls):
            owner = result.set_up_of(fixture) if fixture else id(result)
            is_counted = owner not in owners
            new_calls = [call for call in result.calls if call.fixture == fixture]
            own_old_calls = [call for call in old_calls if _fixture_name(call) == _fixture_name(new_calls[0])]
            for old, new in _answered_by_both(own_old_calls, new_calls):
                owners.add(owner)
                names = str(new[0].first.in_place_of or old[0].first.model), str(new[0].first.model)
                found[names].append(_Request(old, new, result, is_counted))
    return found


def _fixture_name(call: Call) -> str | None:
    """Give the shared fixture that made a call, by a name that is the same for every model."""
    if call.fixture is None:
        return None
    return call.fixture.removesuffix(".yaml").rsplit("@", 1)[0]


def _answered_by_both(old_calls: Sequence[Call], new_calls: Sequence[Call]) -> Iterator[tuple[Samples, Samples]]:
    for before, after in pair_requests(old_calls, new_calls).both:
        old = [turn for turn in before if not turn.inconclusive]
        new = [turn for turn in after if not turn.inconclusive]
        if old and new and is_across_models(old, new) and not why_not_answered(old, new):
            yield old, new


def _summed(
    old_name: str, new_name: str, requests: Sequence[_Request], planned: Sequence[_Request], is_poor: bool
) -> SideBySide:
    pages: dict[str, set[str]] = defaultdict(set)
    for old, new, result, _ in requests:
        pages["gained"].update(_gained_urls(old, new))
        for url in _lost_urls(old, new):
            pages["undecided" if is_poor else _by_the_control(url, result)].add(url)

    once = [each for each in requests if each.is_counted]
    old_shortfalls = sum(len(each.old) for each in once if each.result.cassette and each.result.cassette.shortfall)
    new_shortfalls = sum(len(each.new) for each in planned if each.result.page and each.result.page.shortfall)
    as_planned = figures_of(
        new_name, [turn for each in planned if each.is_counted for turn in each.new], new_shortfalls
    )
    new_figures = figures_of(new_name, [turn for each in once for turn in each.new])
    return SideBySide(
        old=figures_of(old_name, [turn for each in once for turn in each.old], old_shortfalls),
        new=new_figures.model_copy(update=as_planned.model_dump(include={"urls", "succeeded", "success_rate"})),
        lost=sorted(pages["lost"]),
        gained=sorted(pages["gained"]),
        failing_on_both=tuple(sorted(pages["failing on both"] - pages["lost"])),
        undecided=tuple(sorted(pages["undecided"] - pages["lost"] - pages["failing on both"])),
    )


def _by_the_control(url: str, result: Result) -> str:
    """Class a page that the cassette has as read, and that the new model did not read."""
    if result.tries is None or not any(call.in_place_of for call in result.calls):
        return "lost"
    if result.control is None:
        return "undecided"
    is_still_read = any(normalise(url) in turn.read_urls for turn in turns_of(result.controls[-1].calls))
    return "lost" if is_still_read or result.control.verdict != "failed" else "failing on both"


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
        rate(figures.succeeded, figures.urls),
        number(figures.tool_tokens),
        number(figures.total_tokens),
        dollars(figures.estimated_cost_usd),
    ]
