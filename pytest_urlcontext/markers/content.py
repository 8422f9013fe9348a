"""Checks on what reached the model, by the pages that a marker is about: their content and their age."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from typing import NamedTuple

from pytest_urlcontext.evidence.call import Call, Retrieval
from pytest_urlcontext.evidence.gaps import Gap, Hides
from pytest_urlcontext.evidence.pairing import Pair, select_by_turn
from pytest_urlcontext.evidence.passages import answer_holds, fold, holds, nearest_passage, request_holds
from pytest_urlcontext.evidence.status import Status
from pytest_urlcontext.evidence.turn import Turn, in_the_order_sent, unlisted_tries
from pytest_urlcontext.evidence.urls import loosen, normalise
from pytest_urlcontext.markers.expectation import Expectation, optional_url

_LONGEST_PASSAGE = 240


class ExpectContent(Expectation):
    """The check that a page which was read holds a text. Where the API hides pages, the answer must hold the text."""

    needs = Hides.NOTHING
    is_about_status = True

    def __init__(self, text: str, url: str | None = None) -> None:
        if not isinstance(text, str) or not fold(text):
            raise ValueError(f"text must be some words that the page holds, not {text!r}")
        self.text = text
        self.url = optional_url("url", url)

    @property
    def subject(self) -> Hashable:
        page = normalise(self.url) if self.url else None
        return fold(self.text), page

    def check(self, turns: Sequence[Turn]) -> str | None:
        unread = first_unread(turns, self.url)
        if unread:
            return unread_line(unread)
        readings = readings_of(turns, self.url)
        if not readings:
            return "; ".join(unlisted_tries(turns)) or _none_read(self.url)
        # Only Claude returns the pages. Either kind of evidence is enough for a pass.
        pages = [page for each in readings if each.turn.first.api == "claude" for page in each.pages]
        answers = [call for each in readings if each.turn.first.api != "claude" for call in each.calls]
        verdicts = []
        if pages:
            verdicts.append(self._check_pages(pages, turns))
        if answers:
            verdicts.append(self._check_answers(answers, turns))
        if None in verdicts:
            return None
        return "; ".join(verdict for verdict in verdicts if verdict) or _none_read(self.url)

    def _check_pages(self, pages: Sequence[Retrieval], turns: Sequence[Turn]) -> str | None:
        if any(holds(page.text or "", self.text) for page in pages):
            return None
        unknown = [f"the text of {page.url} is unknown: it is a PDF, or hidden" for page in pages if page.text is None]
        unknown += unlisted_tries(turns)
        passages = [(*self._nearest(page.text), page) for page in pages if page.text is not None]
        if not passages:
            return "; ".join(unknown)
        _, passage, page = max(passages, key=lambda each: each[0])  # the one with the most shared words
        problem = f"the page itself does not contain it: {page.url} has {page.chars:,} characters, and {passage}"
        return "; ".join([problem, *unknown])

    def _check_answers(self, answers: Sequence[Call], turns: Sequence[Turn]) -> str | None:
        by_answer = "the API does not return the page, so the answer was searched"
        holding = [call for call in answers if answer_holds(_answer_of(call), self.text)]
        if not holding:
            all_text = "\n".join(map(_answer_of, answers))
            _, passage = self._nearest(all_text)
            return f"{by_answer}, and does not contain it: it has {len(all_text):,} characters, and {passage}"
        beyond_doubt = [call for call in holding if not self._other_pages_behind(call, turns)]
        if self._was_given(beyond_doubt or holding, turns):
            return f"{by_answer}, and that proves nothing: a request gave the text to the model"
        if not beyond_doubt:
            others = ", ".join(self._other_pages_behind(holding[0], turns))
            return f"{by_answer}, and the text may as well be from {others}: ask for one page in each call"
        return None

    def _other_pages_behind(self, answer: Call, turns: Sequence[Turn]) -> list[str]:
        """Give the pages that the answer's turn had read, or may have, and that `url` does not select."""
        if self.url is None:
            return []
        turn = next(turn for turn in turns if any(call is answer for call in turn.calls))
        own = {normalise(name) for pair in _selected(turns, self.url) for name in pair.names}
        respelt = set(map(loosen, own))
        so_far = Turn(turn.calls[: [call is answer for call in turn.calls].index(True) + 1])
        others = {
            pair.url or "a page with no name"
            for pair in so_far.pairs
            if pair.status == Status.SUCCESS
            and not (normalise(pair.requested) in own if pair.requested else loosen(pair.url or "") in respelt)
        }
        if any(gap.hides & Hides.SUCCESSES for gap in so_far.gaps):
            others.add("a page that the response does not show")
        return sorted(others)

    def _was_given(self, answers: Sequence[Call], turns: Sequence[Turn]) -> bool:
        """Say whether a request gave the text to the model before the first of the answers. A later one may quote it."""
        calls = in_the_order_sent(turns)
        first = next(index for index, call in enumerate(calls) if any(call is answer for answer in answers))
        return any(request_holds(call.sent.bodies, self.text) for call in calls[: first + 1])

    def _nearest(self, searched: str) -> tuple[int, str]:
        """Find the passage that is most like the text. Give how many words they share, and a phrase that quotes it."""
        shared_words, passage = nearest_passage(self.text, searched)
        passage = " ".join(passage.split())[:_LONGEST_PASSAGE]
        phrase = f"the nearest passage is {passage!r}" if shared_words else f"it starts {passage!r}"
        return shared_words, phrase


def _answer_of(call: Call) -> str:
    """Give what the model answered: its text, and what it handed to a function, as with structured output."""
    return f"{call.text}\n{call.function_arguments}" if call.function_arguments else call.text


class MaxPageAge(Expectation):
    """The check that each copy of a page was at most so many days old when the response came."""

    is_about_status = True

    def __init__(self, days: float, url: str | None = None) -> None:
        if isinstance(days, bool) or not isinstance(days, int | float) or not 0 <= days < float("inf"):
            raise ValueError(f"days must be a number, 0 or more, not {days!r}")
        self.days = days
        self.url = optional_url("url", url)

    @property
    def subject(self) -> Hashable:
        return normalise(self.url) if self.url else None

    def check(self, turns: Sequence[Turn]) -> str | None:
        unread = first_unread(turns, self.url)
        if unread:
            return unread_line(unread)
        pages = [page for reading in readings_of(turns, self.url) for page in reading.pages]
        for page in pages:
            if page.retrieved_at is None:
                return f"the age of {page.url} is unknown: the response does not date its copy (Gemini never does)"
            if page.age_days is None:
                return f"the age of {page.url} is unknown: the cassette does not say when the response came"
            if page.age_days > self.days:
                made = f"{page.retrieved_at:%Y-%m-%d}"
                return f"the copy of {page.url} was made on {made}, {page.age_days:,.1f} days before the response"
        return None if pages else _none_read(self.url)

    def telling_gaps(self, turns: Sequence[Turn]) -> Iterator[Gap]:
        """Give the gaps that may hide a success, since a page that was read unseen has an unknown age."""
        return (gap for turn in turns for gap in turn.gaps if gap.hides & Hides.SUCCESSES)


def _none_read(url: str | None) -> str:
    return f"no page that fits {url} was read" if url else "no page was read"


class Reading(NamedTuple):
    """A turn that read a marker's page: the pages as retrieved, and the calls from the first that read one."""

    turn: Turn
    pages: list[Retrieval]
    calls: Sequence[Call]


def first_unread(turns: Sequence[Turn], url: str | None) -> Pair | None:
    """Find a requested URL that `url` selects, and that was not read. No other page's evidence makes up for it."""
    return next((pair for pair in _selected(turns, url) if pair.requested and pair.status != Status.SUCCESS), None)


def unread_line(pair: Pair) -> str:
    return f"nothing counts as evidence while {pair.url} is {pair.status}"


def readings_of(turns: Sequence[Turn], url: str | None) -> list[Reading]:
    """Give the turns that read a page which `url` selects. An answer from before the page was read is left out."""
    wanted = [pair for pair in _selected(turns, url) if pair.status == Status.SUCCESS]
    names = {normalise(name) for pair in wanted for name in pair.names}
    pages = set(map(loosen, names))
    # The service may respell a page from call to call, but a look-alike that was requested as such is another page.
    look_alikes = {normalise(name) for turn in turns for pair in turn.pairs if pair.requested for name in pair.names}
    look_alikes -= names

    def is_a_read(row: Pair | Retrieval) -> bool:
        name = row.url or ""
        is_selected = url is None or (loosen(name) in pages and normalise(name) not in look_alikes)
        return is_selected and row.status == Status.SUCCESS

    found = []
    for turn in turns:
        if set(turn.pairs).intersection(wanted):
            first = next(index for index, call in enumerate(turn.calls) if any(map(is_a_read, call.pairs)))
            found.append(Reading(turn, list(filter(is_a_read, turn.retrievals)), turn.calls[first:]))
    return found


def _selected(turns: Sequence[Turn], url: str | None) -> list[Pair]:
    if url is None:
        return [pair for turn in turns for pair in turn.pairs]
    return select_by_turn((turn.pairs for turn in turns), url)
