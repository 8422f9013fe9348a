"""Checks on what reached the model: its content and its age."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence

from pytest_urlcontext.evidence.call import Call, Retrieval
from pytest_urlcontext.evidence.gaps import Gap, Hides
from pytest_urlcontext.evidence.passages import answer_holds, fold, gives_away, holds, nearest_passage
from pytest_urlcontext.evidence.turn import Turn, in_the_order_sent, unlisted_tries
from pytest_urlcontext.evidence.urls import normalise
from pytest_urlcontext.expectations.belonging import first_unread, readings_of, unread_line
from pytest_urlcontext.expectations.expectation import Expectation, optional_url

_LONGEST_PASSAGE = 240


class ExpectContent(Expectation):
    """The check that a page which was read holds a text. Where the API hides pages, the answer must hold the text."""

    needs = Hides.NOTHING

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
        problem = f"the page itself does not hold it: {page.url} has {page.chars:,} characters, and {passage}"
        return "; ".join([problem, *unknown])

    def _check_answers(self, answers: Sequence[Call], turns: Sequence[Turn]) -> str | None:
        by_answer = "the API hides the page, so the evidence is the answer"
        holding = [call for call in answers if answer_holds(call.text, self.text)]
        if not holding:
            all_text = "\n".join(call.text for call in answers)
            _, passage = self._nearest(all_text)
            return f"{by_answer}, which does not hold it: it has {len(all_text):,} characters, and {passage}"
        if self._was_given(holding, turns):
            return f"{by_answer}, and that proves nothing: a request gave the text to the model"
        return None

    def _was_given(self, answers: Sequence[Call], turns: Sequence[Turn]) -> bool:
        """Say whether a request gave the text to the model before the first of the answers. A later one may quote it."""
        calls = in_the_order_sent(turns)
        first = next(place for place, call in enumerate(calls) if any(call is answer for answer in answers))
        return any(gives_away(call.sent.bodies, self.text) for call in calls[: first + 1])

    def _nearest(self, searched: str) -> tuple[int, str]:
        """Find the passage that is most like the text. Give how many words they share, and a phrase that quotes it."""
        shared_words, passage = nearest_passage(self.text, searched)
        passage = " ".join(passage.split())[:_LONGEST_PASSAGE]
        phrase = f"the nearest passage is {passage!r}" if shared_words else f"it starts {passage!r}"
        return shared_words, phrase


class MaxPageAge(Expectation):
    """The check that each copy of a page was at most so many days old when the response came."""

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
