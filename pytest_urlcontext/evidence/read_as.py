"""Finding the pages that the service read under another URL than the one that it was given."""

from __future__ import annotations

from collections.abc import Sequence

from pytest_urlcontext.evidence.call import Call, handed_over_by_result
from pytest_urlcontext.evidence.pairing import Pair, select
from pytest_urlcontext.evidence.status import Status
from pytest_urlcontext.evidence.turn import Turn
from pytest_urlcontext.evidence.urls import loosen, selects


def substitutes(turn: Turn, pattern: str = "*", first: str | None = None) -> dict[Pair, Pair]:
    """Map each requested URL that was not read to the unasked URL that may be the same page, one for one.

    That is a guess: the unasked URL may as well be a login page. Only unasked URLs that fit `pattern` count.
    The requested URLs that `first` selects are served first.
    """
    unread = [pair for pair in turn.pairs if pair.requested and pair.status != Status.SUCCESS]
    unasked = [pair for pair in turn.pairs if not pair.requested and pair.reported and selects(pattern, pair.reported)]
    if not (unread and unasked):
        return {}
    # The test may say which is which, but not give one page to whichever URL it asks about.
    unasked_successes = sum(not pair.requested and pair.status == Status.SUCCESS for pair in turn.pairs)
    preferred = select(unread, first) if first and unasked_successes >= len(unread) else []

    def best_first(option: tuple[Pair, Pair]) -> tuple[bool, bool, float]:
        requested, substitute = option
        return substitute.status != Status.SUCCESS, requested not in preferred, -_likeness(requested, substitute)

    options = []
    for call in turn.calls:
        for substitute in _possible_substitutes(call, unasked, turn):
            options += [(requested, substitute) for requested in _given_to_the_tool(call, substitute, unread)]
    found: dict[Pair, Pair] = {}
    for requested, substitute in sorted(options, key=best_first):
        if requested not in found and substitute not in found.values():
            found[requested] = substitute
    return found


def pages_read_instead(turn: Turn) -> dict[Pair, Pair]:
    """Map requested URLs to their substitutes that were read, which reports show beside the requested URL."""
    return {requested: other for requested, other in substitutes(turn).items() if other.status == Status.SUCCESS}


def _possible_substitutes(call: Call, unasked: Sequence[Pair], turn: Turn) -> list[Pair]:
    """Give the call's unasked rows that may stand for a requested URL.

    A URL that the model chose, or that the request mentioned, is a page of its own.
    """
    own_pages = set(map(loosen, [*turn.attempted_urls, *call.mentioned_urls]))
    return [pair for pair in unasked if pair in call.pairs and loosen(pair.reported or "") not in own_pages]


def _given_to_the_tool(call: Call, substitute: Pair, unread: Sequence[Pair]) -> list[Pair]:
    """Give the unread rows that `substitute` may be the result of.

    Where the API shows what the tool was given, a URL that it was not given cannot have been read.
    """
    handed_over = handed_over_by_result(call.retrievals).get(substitute.reported)
    given = set(map(loosen, handed_over or call.attempted_urls or call.requested_urls))
    return [pair for pair in unread if loosen(pair.requested or "") in given]


def _likeness(requested: Pair, substitute: Pair) -> float:
    """Say how alike the URLs of two rows are, from 0 to 1."""
    from difflib import SequenceMatcher

    return SequenceMatcher(None, loosen(requested.url or "")[:200], loosen(substitute.url or "")[:200]).ratio()
