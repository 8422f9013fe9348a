"""Checks on what reached the model: its content, its age and its depth."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator, Sequence

from pytest_urlcontext.evidence.call import Call, Retrieval
from pytest_urlcontext.evidence.canaries import CANARY_PROMPT, Canary
from pytest_urlcontext.evidence.gaps import Gap, Hides
from pytest_urlcontext.evidence.pairing import Pair, select
from pytest_urlcontext.evidence.passages import fold, nearest_passage, spellings, texts_in
from pytest_urlcontext.evidence.status import Status
from pytest_urlcontext.evidence.turn import Turn
from pytest_urlcontext.evidence.urls import normalise
from pytest_urlcontext.expectations.expectation import Expectation, optional_url, unlisted_tries, whole_number

_LONGEST_PASSAGE = 240


class ExpectContent(Expectation):
    needs = Hides.NOTHING

    def __init__(self, text: str, url: str | None = None) -> None:
        if not isinstance(text, str) or not fold(text):
            raise ValueError(f"text must be some words that the page holds, not {text!r}")
        self.text, self._folded = text, fold(text)
        self.url = optional_url("url", url)

    @property
    def subject(self) -> Hashable:
        return self._folded, self.url and normalise(self.url)

    def check(self, turns: Sequence[Turn]) -> str | None:
        shown = [turn for turn in turns if turn.first.api == "claude"]
        hidden = [turn for turn in turns if turn.first.api != "claude"]
        problems = [self._in_pages(shown)] if shown else []
        problems += [self._in_answers(hidden, turns)] if hidden else []
        return None if None in problems else "; ".join(filter(None, problems))

    def _in_pages(self, turns: Sequence[Turn]) -> str | None:
        pages = _pages_read(turns, self.url)
        if any(self._folded in fold(page.text or "") for page in pages):
            return None
        unknown = [f"the text of {page.url} is unknown: it is a PDF, or hidden" for page in pages if page.text is None]
        unknown += unlisted_tries(turns)
        readable = [(*self._nearest(page.text), page) for page in pages if page.text is not None]
        if not readable:
            return "; ".join(unknown) or _none_read(self.url)
        _, passage, page = max(readable, key=lambda each: each[0])
        lacks = f"the page itself does not hold it: {page.url} has {page.chars:,} characters, and {passage}"
        return "; ".join([lacks, *unknown])

    def _in_answers(self, turns: Sequence[Turn], all_turns: Sequence[Turn]) -> str | None:
        by_answer = "the API hides the page, so the evidence is the answer"
        rows = [pair for turn in turns for pair in turn.pairs]
        needed = select(rows, self.url) if self.url else [pair for pair in rows if pair.requested]
        if unread := next((pair for pair in needed if pair.status != Status.SUCCESS), None):
            return f"{by_answer}, and that proves nothing while {unread.url} is {unread.status}"
        sources = needed if needed or self.url else rows  # with no URL asked for, any page of the model's choice
        answers = _after_reading([call for turn in turns for call in turn.calls], sources)
        if not answers:
            return _none_read(self.url)
        holding = next((call for call in answers if self._is_in(spellings(call.text))), None)
        if holding is None:
            answer = "\n".join(call.text for call in answers)
            return f"{by_answer}, which does not hold it: it has {len(answer):,} characters, and {self._nearest(answer)[1]}"
        if self._was_given(holding, all_turns):
            return f"{by_answer}, and that proves nothing: a request gave the text to the model"
        return None

    def _was_given(self, answer: Call, turns: Sequence[Turn]) -> bool:
        """A later request may quote the answer, so only those up to its own count."""
        for call in (call for turn in turns for call in turn.calls):
            if self._is_in(texts_in(call.sent.bodies)):
                return True
            if call is answer:
                break
        return False

    def _is_in(self, texts: Iterable[str]) -> bool:
        return any(self._folded in fold(text) for text in texts)

    def _nearest(self, text: str) -> tuple[int, str]:
        shared, passage = nearest_passage(self.text, text)
        passage = " ".join(passage.split())[:_LONGEST_PASSAGE]
        return shared, f"the nearest passage is {passage!r}" if shared else f"it starts {passage!r}"


class MaxPageAge(Expectation):
    def __init__(self, days: float, url: str | None = None) -> None:
        if isinstance(days, bool) or not isinstance(days, int | float) or not 0 <= days < float("inf"):
            raise ValueError(f"days must be a number, 0 or more, not {days!r}")
        self.days = days
        self.url = optional_url("url", url)

    @property
    def subject(self) -> Hashable:
        return self.url and normalise(self.url)

    def check(self, turns: Sequence[Turn]) -> str | None:
        pages = _pages_read(turns, self.url)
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
        """A page that was read unseen has an unknown age."""
        return (gap for turn in turns for gap in turn.gaps if gap.hides & Hides.SUCCESSES)


class MinReadDepth(Expectation):
    needs = Hides.NOTHING

    def __init__(self, chars: int) -> None:
        self.chars = whole_number("chars", chars)

    def check(self, turns: Sequence[Turn]) -> str | None:
        # One good sample must not speak for another, nor for another page.
        pages = {normalise(url) for turn in turns if turn.read_depth for url in turn.requested_urls}
        measured = [
            turn
            for turn in turns
            if turn.read_depth or pages.intersection(map(normalise, turn.requested_urls)) or _asks_for_canaries(turn)
        ]
        worst = min(measured, key=lambda turn: turn.read_depth or 0, default=None)
        if worst is None or worst.read_depth is None:
            if not any(turn.read_urls for turn in ([worst] if worst else turns)):
                return "no page was read, so no canary counts"
            return "no true canary came back, but for any that a request held; url_context.read_canary() asks for them"
        if worst.read_depth >= self.chars:
            return None
        found = [canary for call in worst.calls for text in call.canaries for canary in Canary.all_in(text)]
        deepest = max(found, key=lambda canary: canary.offset)
        then = f"the next one, {deepest.next}, did not come back" if deepest.next else "it is the last one on its page"
        others = sorted({canary.page for canary in found} - {deepest.page})
        second = f". A second page id appears, so an old copy may have been read: {', '.join(others)}" * bool(others)
        return f"read to {deepest.offset:,} characters. The deepest canary is {deepest}, and {then}{second}"


def _asks_for_canaries(turn: Turn) -> bool:
    return any(text.startswith(CANARY_PROMPT) for text in texts_in(turn.first.sent.bodies))


def _pages_read(turns: Sequence[Turn], url: str | None) -> list[Retrieval]:
    pages = [each for turn in turns for each in turn.retrievals if each.status == Status.SUCCESS]
    if url is None:
        return pages
    rows = select([pair for turn in turns for pair in turn.pairs], url)
    wanted = {normalise(name) for pair in rows for name in pair.names}
    return [page for page in pages if page.url and normalise(page.url) in wanted]


def _after_reading(calls: Sequence[Call], wanted: Sequence[Pair]) -> Sequence[Call]:
    """The calls from the first that read one of the pages. What came before was from memory."""
    for place, call in enumerate(calls):
        if any(pair.status == Status.SUCCESS and pair in wanted for pair in call.pairs):
            return calls[place:]
    return ()


def _none_read(url: str | None) -> str:
    return f"no page that fits {url} was read" if url else "no page was read"
