"""The check on how far a page of canaries was read."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from pytest_urlcontext.evidence.canaries import CANARY_PROMPT, Canary
from pytest_urlcontext.evidence.gaps import Hides
from pytest_urlcontext.evidence.passages import texts_in
from pytest_urlcontext.evidence.turn import Turn
from pytest_urlcontext.evidence.urls import loosen, normalise
from pytest_urlcontext.markers.content import first_unread, readings_of, unread_line
from pytest_urlcontext.markers.expectation import Expectation, whole_number
from pytest_urlcontext.providers.depth import runs_in_a_page


class MinReadDepth(Expectation):
    """The check that the model read each page of canaries at least so far."""

    needs = Hides.START
    is_about_status = True

    def __init__(self, chars: int) -> None:
        self.chars = whole_number("chars", chars)

    def check(self, turns: Sequence[Turn]) -> str | None:
        if not any(turn.read_urls for turn in turns):
            return "no page was read, so no canary counts"
        unread = first_unread(turns, None)
        if unread:
            return unread_line(unread)
        measured = _turns_to_measure(turns)
        if not measured or any(turn.read_depth is None for turn in measured):
            return "no true canary came back, apart from any that a request contained; url_context.read_canary() asks for them"
        depths = [(turn, _measure(turn, turns)) for turn in measured]
        for turn in measured:
            for url, deepest in _by_their_own_text(turn):
                if deepest:
                    depths.append((turn, deepest))
                elif _asks_for_canaries(turn):
                    return f"the page itself holds no canary: those that came back are not from {url}"
        # The shallowest counts: one good sample must not speak for another, nor one page for another.
        worst, deepest = min(depths, key=lambda depth: depth[1].offset)
        return None if deepest.offset >= self.chars else _how_far_it_read(worst, deepest)


def _turns_to_measure(turns: Sequence[Turn]) -> list[Turn]:
    """Give the turns that found canaries, that requested the same page as such a turn, or that asked for canaries."""
    finders = set(_turns_that_found_canaries(turns))
    pages = {normalise(url) for turn in finders for url in turn.requested_urls}
    return [
        turn
        for turn in turns
        if turn in finders or pages.intersection(map(normalise, turn.requested_urls)) or _asks_for_canaries(turn)
    ]


def _turns_that_found_canaries(turns: Sequence[Turn]) -> Iterator[Turn]:
    """Give the turns with canaries, but for those that only go over pages whose canaries the chat's history holds."""
    found_ids: set[str] = set()
    sent_ids: set[str] = set()
    for turn in turns:
        if found_ids:
            sent_ids.update(canary.page for text in texts_in(turn.first.sent.bodies) for canary in Canary.all_in(text))
        ids = turn.deepest_canaries.keys()
        if ids - (found_ids & sent_ids):
            yield turn
        found_ids.update(ids)


def _asks_for_canaries(turn: Turn) -> bool:
    return any(text.startswith(CANARY_PROMPT) for text in texts_in(turn.first.sent.bodies))


def _measure(turn: Turn, turns: Sequence[Turn]) -> Canary:
    """Give the canary that marks the depth of one of `turns`: the deepest on its shallowest page.

    An answer with more page ids than pages may repeat an earlier turn's page, which says nothing of this turn's.
    Two ids are copies of one page only if no other page can have been read so far.
    """
    found = sorted(turn.deepest_canaries.values(), key=lambda canary: canary.offset)
    if len(found) <= len(turn.read_urls):
        return found[0]
    earlier = turns[: turns.index(turn)]
    if _show_one_page_only([*earlier, turn]):
        return found[-1]
    of_other_pages = [each for each in earlier if _pages_read(each).isdisjoint(_pages_read(turn))]
    repeated_ids = {page for each in of_other_pages for page in each.deepest_canaries}
    own = [canary for canary in found if canary.page not in repeated_ids]
    if own and len(own) >= len(turn.read_urls):
        return own[0]
    return found[0]


def _by_their_own_text(turn: Turn) -> Iterator[tuple[str, Canary | None]]:
    """Give each requested page whose text is shown, with its deepest canary. A mirror has the same ones as its page."""
    for url in turn.requested_urls:
        own = [page for reading in readings_of([turn], url) for page in reading.pages]
        ends = [run[-1] for page in own for run in runs_in_a_page(page.text or "")]
        if own and all(page.text is not None for page in own):
            yield url, max(ends, key=lambda canary: canary.offset, default=None)


def _show_one_page_only(turns: Sequence[Turn]) -> bool:
    """Say whether the turns read a single page between them, with no gap that may hide another."""
    if any(gap.hides & Hides.SUCCESSES for turn in turns for gap in turn.gaps):
        return False
    return len({page for turn in turns for page in turn.read_urls}) == 1


def _pages_read(turn: Turn) -> set[str]:
    return set(map(loosen, turn.read_urls))


def _how_far_it_read(turn: Turn, deepest: Canary) -> str:
    depth = turn.depth_in_words if deepest.offset == turn.read_depth else f"{deepest.offset:,} characters"
    beyond = f"the next one, {deepest.next}, did not come back" if deepest.next else "it is the last one on its page"
    message = f"read to {depth}. The deepest canary is {deepest}, and {beyond}"
    other_pages = sorted(turn.deepest_canaries.keys() - {deepest.page})
    if other_pages and len(turn.read_urls) == 1:
        message += f". A second page id appears, so an old copy may have been read: {', '.join(other_pages)}"
    return message
