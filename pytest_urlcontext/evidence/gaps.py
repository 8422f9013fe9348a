"""The ways in which evidence is known to be partial, and what each of them hides."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from enum import Flag, auto
from typing import Self

from pytest_urlcontext.evidence.pairing import Pair, same_pages
from pytest_urlcontext.evidence.status import Status
from pytest_urlcontext.evidence.urls import normalise


class Hides(Flag):
    """The parts of the evidence that a gap may hide."""

    NOTHING = 0
    URLS = auto()
    """Where the model went."""
    SUCCESSES = auto()
    """Which pages it read."""
    TOOL_TOKENS = auto()
    TOTAL_TOKENS = auto()
    START = auto()
    """Whether the start of a page of canaries was read."""
    FETCHES = URLS | SUCCESSES
    ANYTHING = FETCHES | TOOL_TOKENS | TOTAL_TOKENS


class Gap(str):
    """A reason why evidence is partial, in words."""

    hides: Hides
    unlisted: int | None
    """How many tries have no row among the URLs. None if that is unknown."""

    def __new__(cls, reason: str, hides: Hides = Hides.ANYTHING, unlisted: int | None = 0) -> Self:
        gap = super().__new__(cls, reason)
        gap.hides = hides
        gap.unlisted = unlisted
        return gap


UNFINISHED = Gap("a response ended before the model had finished, so the rest is unknown", unlisted=None)
NOT_PASSED_ON = Gap("the gateway passed on neither URL metadata nor usage, so what was tried is unknown", Hides.FETCHES)


def hidden_fetches(count: int | None) -> Gap:
    """Give the gap for `count` fetches that a response does not show, or for an unknown number."""
    if count is None:
        reason = "fetches made from code are left out of the response, and it does not count them"
    else:
        reason = f"{count} {'fetch was' if count == 1 else 'fetches were'} counted and not shown"
    return Gap(reason, Hides.FETCHES | Hides.TOOL_TOKENS, count)


def missing_metadata(pairs: Sequence[Pair]) -> Gap:
    """Give the gap for a call whose URL metadata is missing."""
    # An unreported URL already has a row for the try that the metadata would have shown.
    has_a_row = any(pair.status == Status.NOT_REPORTED for pair in pairs)
    reason = "a call's URL metadata is missing, so what it tried is unknown"
    return Gap(reason, Hides.FETCHES, unlisted=0 if has_a_row else None)


def in_rows(pairs: Sequence[Pair]) -> Iterator[Gap]:
    """Give the gaps that the rows themselves show: a retrieval with no URL, or with no status that we know."""
    for pair in pairs:
        if pair.url is None and pair.status == Status.SUCCESS:
            yield Gap("a SUCCESS names no URL, so where the model went is unknown", Hides.FETCHES)
        elif pair.reported is None and pair.status != Status.NOT_REPORTED:
            yield Gap("a retrieval names no URL, so where the model went is unknown", Hides.URLS)
        if not pair.status.known:
            yield Gap("a status is unknown to this version, and may be a success", Hides.SUCCESSES)
        elif pair.status == Status.UNSPECIFIED:
            yield Gap("a retrieval has no status, and may be a success", Hides.SUCCESSES)


def unanswered(
    pairs: Sequence[Pair], attempted: Sequence[str], handed_over: Mapping[str | None, Sequence[str]]
) -> Iterator[Gap]:
    """Give the gap, if there is one, for URLs that were asked for or handed to the tool, and never reported on.

    `pairs` are the rows of a whole turn. `handed_over` gives, for a result under another name, the URLs of the tool
    call that the result belongs to.
    """
    reported = [pair for pair in pairs if pair.status != Status.NOT_REPORTED]
    if not reported:
        if pairs or attempted:
            yield missing_metadata(pairs)
        return
    if not attempted:
        return
    waiting = _without_a_result(attempted, reported, handed_over)
    if waiting:
        listed = same_pages(waiting, (pair.url for pair in pairs if pair.url))
        reason = f"the model handed {', '.join(waiting)} to the tool, and no result came"
        yield Gap(reason, Hides.SUCCESSES, unlisted=len(waiting) - len(listed))


def _without_a_result(
    attempted: Sequence[str], reported: Sequence[Pair], handed_over: Mapping[str | None, Sequence[str]]
) -> list[str]:
    """Give the attempted URLs that no reported row can be the answer to."""
    answered = same_pages(attempted, (url for pair in reported for url in pair.names))
    waiting = [url for url in attempted if normalise(url) not in answered]
    # A result under another name, or under none, may be the answer to one of the waiting URLs.
    strays = [pair for pair in reported if not any(normalise(url) in answered.values() for url in pair.names)]
    # A result that the API ties to its tool call goes first, because any other may answer any URL.
    for stray in sorted(strays, key=lambda pair: pair.reported not in handed_over):
        candidates = handed_over.get(stray.reported, waiting)
        explained = next((url for url in waiting if url in candidates), None)
        if explained:
            waiting.remove(explained)
    return waiting
