"""Classifying what changed between the two sides' answers to one request."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from pytest_urlcontext.evidence.call import ApiError
from pytest_urlcontext.evidence.models import same_model
from pytest_urlcontext.evidence.odds import has_fallen
from pytest_urlcontext.evidence.pairing import same_pages
from pytest_urlcontext.evidence.result import Change, ChangeClass
from pytest_urlcontext.evidence.status import Status
from pytest_urlcontext.evidence.turn import Turn, pages_read_instead, unlisted_tries
from pytest_urlcontext.evidence.urls import loosen, normalise
from pytest_urlcontext.report.amounts import compare_amounts

_ACCEPTED = "accepted"


class WholeSide(NamedTuple):
    """What a test's turns show together: `unread_pages`, and whether the model read any page of its own choice."""

    unread: Mapping[str, str]
    read_a_choice: bool

    @classmethod
    def of(cls, turns: Sequence[Turn]) -> WholeSide:
        chosen = [pair for turn in turns for pair in turn.chosen_pairs]
        return cls(unread_pages(turns), any(pair.status == Status.SUCCESS for pair in chosen))


def compare_samples(
    old: Sequence[Turn], new: Sequence[Turn], tolerance: float | None, whole: WholeSide
) -> Iterator[Change]:
    """Give the changes between two sides' samples of one request: in outages, rejections, statuses and amounts.

    `whole` is what all the turns of the new side show.
    """
    for name, side in (("old", old), ("new", new)):
        outage = first_outage(side)
        if outage:
            yield Change(kind="inconclusive", detail=f"outage on the {name} side: {outage}")

    old = [turn for turn in old if not turn.inconclusive]
    new = [turn for turn in new if not turn.inconclusive]
    if not (old and new):
        return
    not_answered = why_not_answered(old, new)
    if not_answered:
        yield Change(kind="inconclusive", detail=not_answered)
        return
    yield from classify_outcomes(list(map(_acceptance, old)), list(map(_acceptance, new)), good=_ACCEPTED, url=None)

    old = [turn for turn in old if turn.error is None]
    new = [turn for turn in new if turn.error is None]
    if not (old and new):
        return
    # The service may spell a URL of the model's choosing differently from one day to the next.
    respelt = same_pages(_urls(new), _urls(old))
    yield from _compare_statuses(old, new, respelt, whole)
    yield from _compare_gaps(old, new)
    yield from compare_amounts(old, new, respelt, tolerance, is_across_models(old, new))


def unread_pages(turns: Sequence[Turn]) -> dict[str, str]:
    """Give the status of each page that some turn tried, and that none read."""
    read = {loosen(url) for turn in turns for url in turn.read_urls}
    answered = [turn for turn in turns if turn.error is None]
    # A page that redirects is handed to the tool, and its result has another URL.
    tries: list[tuple[str | None, Status]] = [
        (url, Status.NOT_REPORTED) for turn in answered for url in turn.attempted_urls
    ]
    tries += [(each.url, each.status) for turn in answered for each in turn.retrievals if each.status != Status.SUCCESS]
    return {loosen(url): str(status) for url, status in tries if url and loosen(url) not in read}


def first_outage(turns: Sequence[Turn]) -> ApiError | None:
    """Give the error of the first inconclusive turn, or None if no turn is inconclusive."""
    return next((turn.error for turn in turns if turn.inconclusive), None)


def _acceptance(turn: Turn) -> str:
    return f"rejected with {turn.error.code}" if turn.error else _ACCEPTED


def _urls(turns: Sequence[Turn]) -> list[str]:
    return [pair.url for turn in turns for pair in turn.pairs if pair.url]


def classify_outcomes(old: Sequence[str], new: Sequence[str], good: str, url: str | None) -> Iterator[Change]:
    """Give the change, if any, between two sides' outcomes, one for each sample. To lose `good` is a regression."""
    if len({*old, *new}) == 1:
        return
    kind: ChangeClass
    if has_fallen(old.count(good), len(old), new.count(good), len(new)):
        kind = "regression"
    elif set(old) & set(new):
        kind = "unstable"
    elif good in old:
        kind = "regression"
    else:
        kind = "change"
    yield Change(kind=kind, url=url, detail=f"{_tally(old, good)} -> {_tally(new, good)}")


def _tally(outcomes: Sequence[str], good: str) -> str:
    """Write how often each outcome came, with `good` first."""
    if len(outcomes) == 1:
        return outcomes[0]
    counts = Counter(outcomes)
    ordered = sorted(counts, key=lambda outcome: (outcome != good, outcome))
    return ", ".join(f"{outcome} in {counts[outcome]} of {len(outcomes)}" for outcome in ordered)


class _Pages:
    """The pages that either side names. A page is a normalised URL, as the old side spells it."""

    def __init__(self, turns: Sequence[Turn], respelt: dict[str, str]) -> None:
        self._respelt = respelt
        self.urls = {self.page_of(url): url for url in _urls(turns)}
        """The URL to show for each page."""
        self._with_own_row: set[str] = set()
        for turn in turns:
            substitutes = pages_read_instead(turn).values()
            self._with_own_row.update(self.page_of(pair.url) for pair in turn.pairs if pair not in substitutes)

    def page_of(self, url: str | None) -> str:
        normalised = normalise(url or "")
        return self._respelt.get(normalised, normalised)

    def outcomes(self, turn: Turn) -> dict[str, str]:
        """Give the outcome of each page of one turn, which is nearly always a plain `Status`.

        A page that was read in place of a requested URL is shown with that URL, and has no row of its own,
        unless some turn gives it one.
        """
        substitutes = {
            requested: substitute
            for requested, substitute in pages_read_instead(turn).items()
            if self.page_of(substitute.url) not in self._with_own_row
        }
        rows = [pair for pair in turn.pairs if pair.url and pair not in substitutes.values()]
        outcomes: dict[str, str] = {self.page_of(pair.url): pair.status for pair in rows}
        for requested, substitute in substitutes.items():
            other_url = self.urls[self.page_of(substitute.url)]
            outcomes[self.page_of(requested.url)] = f"{requested.status}, read as {other_url}"
        return outcomes


def _compare_statuses(
    old: Sequence[Turn], new: Sequence[Turn], respelt: dict[str, str], whole: WholeSide
) -> Iterator[Change]:
    """Give the change, if any, in the status of each page."""
    pages = _Pages([*old, *new], respelt)
    old_outcomes = [pages.outcomes(turn) for turn in old]
    new_outcomes = [pages.outcomes(turn) for turn in new]
    old_requested, new_requested = (
        {pages.page_of(pair.url) for pair in turn.pairs if pair.requested and pair not in turn.chosen_pairs}
        for turn in (old[0], new[0])
    )
    if new[0].first.suggested_urls:  # a stored call does not show that a shared fixture's answer gave its URL
        old_requested &= new_requested
    mentioned = set(map(pages.page_of, new[0].first.mentioned_urls))
    new_read = {pages.page_of(url) for turn in new for url in turn.read_urls}
    newly_chosen = new_read - new_requested - set(map(pages.page_of, _urls(old)))
    for page, url in pages.urls.items():
        was = [outcomes.get(page, Status.NOT_REPORTED) for outcomes in old_outcomes]
        now = [outcomes.get(page, Status.NOT_REPORTED) for outcomes in new_outcomes]
        in_old = any(page in outcomes for outcomes in old_outcomes)
        in_new = any(page in outcomes for outcomes in new_outcomes)
        if in_new and not in_old:
            yield Change(kind="change", url=url, detail=f"a new URL: {_tally(now, Status.SUCCESS)}")
        elif not in_new and page in old_requested - new_requested:
            yield Change(kind="inconclusive", url=url, detail="only the old side asks for this URL")
        elif in_old and not in_new and (newly_chosen or (whole.read_a_choice and page not in mentioned)):
            failure = whole.unread.get(loosen(page))  # in another turn, which may be the one that asks for it now
            if failure and Status.SUCCESS in was:
                yield from classify_outcomes(was, [failure], Status.SUCCESS, url)
            else:
                yield Change(kind="change", url=url, detail="the model chose other URLs")
        else:
            yield from classify_outcomes(was, now, _good_outcome(was, now), url)


def _good_outcome(was: list[str], now: list[str]) -> str:
    """Give the outcome of a page that it is a regression to lose, which is nearly always `SUCCESS`."""
    if Status.SUCCESS in was or Status.SUCCESS in now:
        return Status.SUCCESS
    # Where the old side had the page only under another URL, to lose that is a regression too.
    return next((outcome for outcome in was if not isinstance(outcome, Status)), Status.SUCCESS)


def _compare_gaps(old: Sequence[Turn], new: Sequence[Turn]) -> Iterator[Change]:
    """Give an inconclusive change if only the new side hides tries, or if it lacks fetches that the old side hid."""
    old_gaps = unlisted_tries(old)
    new_gaps = unlisted_tries(new)
    if new_gaps and not old_gaps:
        yield Change(kind="inconclusive", detail=f"the new side's evidence is partial: {new_gaps[0]}")
    hidden_before = min(map(_hidden_fetches, old))
    before, now = ([len(turn.read_urls) + _hidden_fetches(turn) for turn in side] for side in (old, new))
    if hidden_before and max(now) < min(before):
        detail = f"fetches {min(before)} -> {max(now)}, and the old side does not show which pages it read"
        yield Change(kind="inconclusive", detail=detail)


def _hidden_fetches(turn: Turn) -> int:
    return sum(call.hidden_fetches or 0 for call in turn.calls)


def is_across_models(old: Sequence[Turn], new: Sequence[Turn]) -> bool:
    """Say whether the two sides' samples of a request were asked of different models."""
    before = old[0].first
    after = new[0].first
    if after.in_place_of and after.model:
        return not same_model(after.in_place_of, after.model)
    if before.model is None or after.model is None or same_model(before.model, after.model):
        return False
    # An alias, or a name that a suite's hook made up, may have stood for the new model all along.
    same_version = after.model_version is not None and after.model_version == before.model_version
    return after.served_by_another or not same_version


def why_not_answered(old: Sequence[Turn], new: Sequence[Turn]) -> str | None:
    """Say why the model that the new side asked did not really answer.

    Give None if it did answer, or if both sides asked the same model.
    """
    if not is_across_models(old, new):
        return None
    for turn in new:
        call = turn.last
        if call.rejected and call.error and call.error.is_an_unknown_model:
            return f"the model {call.model} is unknown or retired"
        if call.error is None and call.served_by_another and call.model_version in _versions(old):
            return f"{call.model} was served by {call.model_version}, as the old side was"
    return None


def compare_versions(old: Sequence[Turn], new: Sequence[Turn]) -> Iterator[Change]:
    """Give a change if the two sides were served by different model versions."""
    was = _versions(old)
    now = _versions(new)
    if was and now and was != now:
        yield Change(kind="change", detail=f"served by {', '.join(was)} -> {', '.join(now)}")


def _versions(turns: Sequence[Turn]) -> list[str]:
    return sorted({turn.last.model_version for turn in turns if turn.error is None and turn.last.model_version})
