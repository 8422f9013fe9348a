"""Which evidence belongs to a marker: that of its own page, from a turn that read it, in a call of its own test."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from pytest_urlcontext.evidence.call import Call, Retrieval
from pytest_urlcontext.evidence.pairing import Pair, select, select_by_turn
from pytest_urlcontext.evidence.readings import settled
from pytest_urlcontext.evidence.status import Status
from pytest_urlcontext.evidence.turn import Turn, tried_urls
from pytest_urlcontext.evidence.urls import loosen, normalise, selects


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
            first = next(place for place, call in enumerate(turn.calls) if any(map(is_a_read, call.pairs)))
            found.append(Reading(turn, list(filter(is_a_read, turn.retrievals)), turn.calls[first:]))
    return found


def _selected(turns: Sequence[Turn], url: str | None) -> list[Pair]:
    if url is None:
        return [pair for turn in turns for pair in turn.pairs]
    return select_by_turn((turn.pairs for turn in turns), url)


def page_asked_without_the_tool(calls: Sequence[Call], url: str | None) -> str | None:
    """Find a page for which a shared fixture must not speak: the test's own calls ask for it, and have no tool.

    A marker whose `url` names one of the fixture's pages is about the fixture, so for that there is none.
    """
    own = [call for call in calls if not call.fixture]
    if any(call.tool_enabled for call in own) or len(own) == len(calls):
        return None
    shared = [call for call in calls if call.fixture]
    rows = [pair for call in shared for pair in call.pairs]
    fixtures_pages = {loosen(name) for pair in rows for name in pair.names}
    own_urls = [each for call in own for each in call.urls_without_the_tool]
    for asked in settled(own_urls, tried_urls(shared)):
        is_about_the_fixture = url is not None and select(rows, url) and not selects(url, asked)
        if loosen(asked) not in fixtures_pages and not is_about_the_fixture:
            return asked
    return None
