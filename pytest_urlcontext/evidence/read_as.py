"""A page that the service read under another URL than the one that it was given."""

from __future__ import annotations

from collections.abc import Sequence

from pytest_urlcontext.evidence.call import Call, answers_of
from pytest_urlcontext.evidence.pairing import Pair, select
from pytest_urlcontext.evidence.status import Status
from pytest_urlcontext.evidence.turn import Turn
from pytest_urlcontext.evidence.urls import loosen, selects


def substitutes(turn: Turn, pattern: str = "*", first: str | None = None) -> dict[Pair, Pair]:
    """For each requested URL that was not read, the unasked one that may be the same page, one for one.

    That is a guess: it may as well be a login page. The URLs that `first` selects are served first.
    """
    unread = [pair for pair in turn.pairs if pair.requested and pair.status != Status.SUCCESS]
    unasked = [pair for pair in turn.pairs if not pair.requested and pair.reported and selects(pattern, pair.reported)]
    if not (unread and unasked):
        return {}
    # The test may say which is which, but not give one page to whichever URL it asks about.
    enough = sum(not pair.requested and pair.status == Status.SUCCESS for pair in turn.pairs) >= len(unread)
    preferred = select(unread, first) if first and enough else []
    options = [
        (theirs.status != Status.SUCCESS, ours not in preferred, -_likeness(ours, theirs), ours, theirs)
        for call in turn.calls
        for theirs in _offered(call, unasked, turn)
        for ours in _given_to_the_tool(call, theirs, unread)
    ]
    found: dict[Pair, Pair] = {}
    for *_, ours, theirs in sorted(options, key=lambda option: option[:3]):
        if ours not in found and theirs not in found.values():
            found[ours] = theirs
    return found


def pages_read_instead(turn: Turn) -> dict[Pair, Pair]:
    """Those that were read, which reports show beside the requested URL."""
    return {ours: theirs for ours, theirs in substitutes(turn).items() if theirs.status == Status.SUCCESS}


def _offered(call: Call, unasked: Sequence[Pair], turn: Turn) -> list[Pair]:
    """A URL that the model chose, or that the request mentioned, is a page of its own."""
    own = set(map(loosen, [*turn.attempted_urls, *call.mentioned_urls]))
    return [pair for pair in unasked if pair in call.pairs and loosen(pair.reported or "") not in own]


def _given_to_the_tool(call: Call, result: Pair, unread: Sequence[Pair]) -> list[Pair]:
    """Where the API shows what the tool was given, a URL that it was not given cannot have been read."""
    given = set(
        map(loosen, answers_of(call.retrievals).get(result.reported) or call.attempted_urls or call.requested_urls)
    )
    return [pair for pair in unread if loosen(pair.requested or "") in given]


def _likeness(ours: Pair, theirs: Pair) -> float:
    from difflib import SequenceMatcher

    return SequenceMatcher(None, loosen(ours.url or "")[:200], loosen(theirs.url or "")[:200]).ratio()
