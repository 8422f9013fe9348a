"""How far a turn's calls show that a page of canaries was read."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from pytest_urlcontext.evidence.call import Call
from pytest_urlcontext.evidence.canaries import Canary, canaries_of, unbroken_run
from pytest_urlcontext.evidence.passages import texts_in
from pytest_urlcontext.evidence.status import Status

# How many canaries in a row must be missing to show a hole. A model leaves the odd one out of its answer.
_HOLE_IN_A_PAGE = 1
_HOLE_IN_AN_ANSWER = 3


class Stretch(NamedTuple):
    """The part of a page that reached the model with no hole in it."""

    last: Canary
    first: Canary
    has_a_hole_at_its_start: bool


class DepthGauge:
    """Measures how far into a page a test's calls read, in order. A canary that a request has held proves nothing."""

    def __init__(self) -> None:
        self._unsearched_bodies: list[Any] = []  # they are searched only once a response holds a canary
        self._sent: set[Canary] = set()

    def note_request(self, call: Call) -> None:
        self._unsearched_bodies.append(call.sent.bodies)

    def stretches(self, turn: Sequence[Call]) -> list[Stretch]:
        """Give the deepest stretch of each page that the last of a turn's calls shows."""
        runs = list(_runs(turn))
        if not runs or not any(each.status == Status.SUCCESS for call in turn for each in call.retrievals):
            return []
        for text in texts_in(self._unsearched_bodies):
            self._sent.update(Canary.all_in(text))
        self._unsearched_bodies = []
        found = [
            Stretch(canary, run[0], sum(each < run[0] for each in canaries_of(run[0].page)) >= hole)
            for run, hole in runs
            for canary in run
            if canary not in self._sent
        ]
        return list({stretch.last.page: stretch for stretch in sorted(found)}.values())


def _runs(turn: Sequence[Call]) -> Iterator[tuple[list[Canary], int]]:
    """Give the unbroken runs of canaries, each with how many missing ones make a hole there.

    Where the API shows a page's own text, the answer adds nothing to it, and nor does a mirror that nobody asked for.
    """
    last = turn[-1]
    with_text = [each for each in last.retrievals if each.text and any(Canary.all_in(each.text))]
    if with_text:
        requested = {pair.reported for call in turn for pair in call.pairs if pair.requested}
        own = _by_page("\n".join(each.text or "" for call in turn for each in call.retrievals if each.url in requested))
        for retrieval in with_text:
            runs = runs_in_a_page(retrieval.text or "")
            yield from ((run, _HOLE_IN_A_PAGE) for run in runs if retrieval.url in requested or run[0].page not in own)
    if not any(Canary.all_in(last.text)):
        return
    shown = _by_page("\n".join(each.text or "" for call in turn for each in call.retrievals))
    for page, canaries in _by_page("\n".join(call.text for call in turn)).items():
        if page not in shown:
            yield unbroken_run(canaries, _HOLE_IN_AN_ANSWER), _HOLE_IN_AN_ANSWER


def runs_in_a_page(text: str) -> list[list[Canary]]:
    """Give the unbroken run of each page id in a page's own text."""
    return [unbroken_run(canaries, _HOLE_IN_A_PAGE) for canaries in _by_page(text).values()]


def _by_page(text: str) -> dict[str, set[Canary]]:
    found = defaultdict(set)
    for canary in Canary.all_in(text):
        found[canary.page].add(canary)
    return found
