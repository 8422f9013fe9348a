"""Checks on what reached the model: its content, its age and its depth."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator, Sequence

from pytest_urlcontext.evidence.call import Call, Retrieval
from pytest_urlcontext.evidence.canaries import CANARY_PROMPT, Canary
from pytest_urlcontext.evidence.gaps import Gap, Hides
from pytest_urlcontext.evidence.pairing import Pair, select
from pytest_urlcontext.evidence.passages import fold, nearest_passage, spellings, texts_in
from pytest_urlcontext.evidence.status import Status
from pytest_urlcontext.evidence.turn import Turn, unlisted_tries
from pytest_urlcontext.evidence.urls import normalise
from pytest_urlcontext.expectations.expectation import Expectation, optional_url, whole_number

_LONGEST_PASSAGE = 240


class ExpectContent(Expectation):
    """The check that a page which was read holds a text. Where the API hides pages, the answer must hold the text."""

    needs = Hides.NOTHING

    def __init__(self, text: str, url: str | None = None) -> None:
        if not isinstance(text, str) or not fold(text):
            raise ValueError(f"text must be some words that the page holds, not {text!r}")
        self.text = text
        self._folded = fold(text)
        self.url = optional_url("url", url)

    @property
    def subject(self) -> Hashable:
        page = normalise(self.url) if self.url else None
        return self._folded, page

    def check(self, turns: Sequence[Turn]) -> str | None:
        # Only Claude returns the pages. Either kind of evidence is enough for a pass.
        showing_pages = [turn for turn in turns if turn.first.api == "claude"]
        hiding_pages = [turn for turn in turns if turn.first.api != "claude"]
        verdicts = []
        if showing_pages:
            verdicts.append(self._check_pages(showing_pages))
        if hiding_pages:
            verdicts.append(self._check_answers(hiding_pages, turns))
        if None in verdicts:
            return None
        return "; ".join(verdict for verdict in verdicts if verdict)

    def _check_pages(self, turns: Sequence[Turn]) -> str | None:
        pages = _pages_read(turns, self.url)
        if self._is_in(page.text or "" for page in pages):
            return None
        unknown = [f"the text of {page.url} is unknown: it is a PDF, or hidden" for page in pages if page.text is None]
        unknown += unlisted_tries(turns)
        passages = [(*self._nearest(page.text), page) for page in pages if page.text is not None]
        if not passages:
            return "; ".join(unknown) if unknown else _none_read(self.url)
        _, passage, page = max(passages, key=lambda each: each[0])  # the one with the most shared words
        problem = f"the page itself does not hold it: {page.url} has {page.chars:,} characters, and {passage}"
        return "; ".join([problem, *unknown])

    def _check_answers(self, turns: Sequence[Turn], all_turns: Sequence[Turn]) -> str | None:
        by_answer = "the API hides the page, so the evidence is the answer"
        rows = [pair for turn in turns for pair in turn.pairs]
        needed = select(rows, self.url) if self.url else [pair for pair in rows if pair.requested]
        for pair in needed:
            if pair.status != Status.SUCCESS:
                return f"{by_answer}, and that proves nothing while {pair.url} is {pair.status}"
        sources = needed if needed or self.url else rows  # with no URL asked for, any page of the model's choice
        answers = _after_reading([call for turn in turns for call in turn.calls], sources)
        if not answers:
            return _none_read(self.url)
        answer_with_text = next((call for call in answers if self._is_in(spellings(call.text))), None)
        if answer_with_text is None:
            all_text = "\n".join(call.text for call in answers)
            _, passage = self._nearest(all_text)
            return f"{by_answer}, which does not hold it: it has {len(all_text):,} characters, and {passage}"
        if self._was_given(answer_with_text, all_turns):
            return f"{by_answer}, and that proves nothing: a request gave the text to the model"
        return None

    def _was_given(self, answer: Call, turns: Sequence[Turn]) -> bool:
        """Say whether a request gave the text to the model.

        A later request may quote the answer, so the search stops after the request that `answer` replied to.
        """
        for turn in turns:
            for call in turn.calls:
                if self._is_in(texts_in(call.sent.bodies)):
                    return True
                if call is answer:
                    return False
        return False

    def _is_in(self, texts: Iterable[str]) -> bool:
        return any(self._folded in fold(text) for text in texts)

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
        """Give the gaps that may hide a success, since a page that was read unseen has an unknown age."""
        return (gap for turn in turns for gap in turn.gaps if gap.hides & Hides.SUCCESSES)


class MinReadDepth(Expectation):
    """The check that the model read a page of canaries at least so far."""

    needs = Hides.NOTHING

    def __init__(self, chars: int) -> None:
        self.chars = whole_number("chars", chars)

    def check(self, turns: Sequence[Turn]) -> str | None:
        # The shallowest turn counts: one good sample must not speak for another, nor for another page.
        worst = min(_turns_to_measure(turns), key=lambda turn: turn.read_depth or 0, default=None)
        if worst is None:
            return _why_no_depth(turns)
        if worst.read_depth is None:
            return _why_no_depth([worst])
        if worst.read_depth >= self.chars:
            return None
        return _how_far_it_read(worst)


def _turns_to_measure(turns: Sequence[Turn]) -> list[Turn]:
    """Give the turns that found canaries, that requested the same page as such a turn, or that asked for canaries."""
    pages = {normalise(url) for turn in turns if turn.read_depth for url in turn.requested_urls}
    return [
        turn
        for turn in turns
        if turn.read_depth or pages.intersection(map(normalise, turn.requested_urls)) or _asks_for_canaries(turn)
    ]


def _why_no_depth(turns: Sequence[Turn]) -> str:
    if not any(turn.read_urls for turn in turns):
        return "no page was read, so no canary counts"
    return "no true canary came back, but for any that a request held; url_context.read_canary() asks for them"


def _how_far_it_read(turn: Turn) -> str:
    texts = [text for call in turn.calls for text in call.canaries]
    found = [canary for text in texts for canary in Canary.all_in(text)]
    deepest = max(found, key=lambda canary: canary.offset)
    beyond = f"the next one, {deepest.next}, did not come back" if deepest.next else "it is the last one on its page"
    message = f"read to {deepest.offset:,} characters. The deepest canary is {deepest}, and {beyond}"
    other_pages = sorted({canary.page for canary in found} - {deepest.page})
    if other_pages:
        message += f". A second page id appears, so an old copy may have been read: {', '.join(other_pages)}"
    return message


def _asks_for_canaries(turn: Turn) -> bool:
    return any(text.startswith(CANARY_PROMPT) for text in texts_in(turn.first.sent.bodies))


def _pages_read(turns: Sequence[Turn], url: str | None) -> list[Retrieval]:
    """Give the retrievals that were `SUCCESS`: all of them, or only the ones that `url` selects."""
    pages = [each for turn in turns for each in turn.retrievals if each.status == Status.SUCCESS]
    if url is None:
        return pages
    rows = select([pair for turn in turns for pair in turn.pairs], url)
    wanted = {normalise(name) for pair in rows for name in pair.names}
    return [page for page in pages if page.url and normalise(page.url) in wanted]


def _after_reading(calls: Sequence[Call], wanted: Sequence[Pair]) -> Sequence[Call]:
    """Give the calls from the first that read a wanted page onwards. Any earlier answer was from memory."""
    for place, call in enumerate(calls):
        if any(pair.status == Status.SUCCESS and pair in wanted for pair in call.pairs):
            return calls[place:]
    return ()


def _none_read(url: str | None) -> str:
    return f"no page that fits {url} was read" if url else "no page was read"
