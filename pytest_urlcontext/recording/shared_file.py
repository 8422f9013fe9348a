"""A cassette that several tests name. Each exchange notes its tests, so that no recording undoes another's."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

from pytest_urlcontext.cassette.contents import Cassette, Exchange
from pytest_urlcontext.cassette.masking import MaskedRequest

Mask = Callable[[Exchange], MaskedRequest]


def shows_other_tests(cassette: Cassette | None, test: str) -> bool:
    """Say whether a cassette has been shared before, or was written for a test of another module than `test`."""
    if cassette is None:
        return False
    written_for = cassette.label.test if cassette.label else None
    if written_for and written_for.partition("::")[0] != test.partition("::")[0]:
        return True
    return any(each.tests for each in cassette.exchanges)


def own_first(exchanges: Sequence[Exchange], test: str) -> list[Exchange]:
    """Put a test's own exchanges first, so that it replays the very responses on which its later requests rest."""
    return sorted(exchanges, key=lambda each: test not in each.tests)


def with_user(stored: Sequence[Exchange], played: Sequence[Exchange], test: str) -> list[Exchange]:
    """Give the stored exchanges, with `test` noted in those that it has played."""
    waiting = list(map(_content, played))
    noted = []
    for each in stored:
        if _content(each) in waiting:
            waiting.remove(_content(each))
            each = replace(each, tests=tuple(dict.fromkeys([*each.tests, test])))
        noted.append(each)
    return noted


def without_replaced(stored: Sequence[Exchange], new: Sequence[Exchange], test: str, mask: Mask) -> list[Exchange]:
    """Give the stored exchanges that stay when `test` is recorded anew.

    Each new exchange replaces at most one, which no other test has noted. The rest stay, since a test that has only
    ever replayed the file is noted nowhere.
    """
    own = [index for index, each in enumerate(stored) if test in each.tests]
    unclaimed = [index for index, each in enumerate(stored) if not each.tests]
    candidates = own + unclaimed
    replaced = set()
    for exchange in new:
        for index in candidates:
            if _stands_for(exchange, stored[index], mask):
                candidates.remove(index)
                replaced.add(index)
                break
    if replaced:  # a later turn quotes an earlier answer, which is now gone
        replaced.update(index for index in candidates if index in own and _is_a_later_turn(stored[index]))
    kept = []
    for index, each in enumerate(stored):
        others = tuple(name for name in each.tests if name != test)
        if others or index not in replaced:
            kept.append(replace(each, tests=others))
    return kept


def _stands_for(new: Exchange, old: Exchange, mask: Mask) -> bool:
    """Say whether a new exchange is a later recording of an old one, which is the same test's or nobody's."""
    is_own = bool(old.tests)
    if new.endpoint is None or old.endpoint is None:
        same_target = (new.request.method, new.request.url) == (old.request.method, old.request.url)
        return same_target and (is_own or new.request.body == old.request.body)
    now, before = mask(new), mask(old)
    if now.key != before.key:
        return False
    if is_own:
        return now.fits(before)
    return [date.text for date in now.dates] == [date.text for date in before.dates]


def _is_a_later_turn(exchange: Exchange) -> bool:
    if exchange.endpoint is None:
        return False
    conversation = exchange.model_request.conversation
    return bool(conversation.follows) or any(message.role == "model" for message in conversation.messages)


def _content(exchange: Exchange) -> tuple[str, bytes, bytes]:
    return exchange.request.url, exchange.request.body, exchange.response.body
