"""From all of a test's hops to its calls, each seen in the light of those before it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

from pytest_urlcontext.evidence.call import Call, Sent
from pytest_urlcontext.evidence.canaries import Canary
from pytest_urlcontext.evidence.passages import texts_in
from pytest_urlcontext.evidence.status import Status
from pytest_urlcontext.evidence.turn import Turn
from pytest_urlcontext.wire.conversation import Conversation
from pytest_urlcontext.wire.hops import chains, joined
from pytest_urlcontext.wire.reader import Hop
from pytest_urlcontext.wire.shapes import Answer


def read_calls(hops: Sequence[Hop]) -> dict[int, Call]:
    """The calls in order, each under the place of its first hop."""
    reading = _Reading()
    for chain in chains(hops):
        first, last = hops[chain[0]], hops[chain[-1]]
        if first.call is None:
            reading.add_other_traffic(first)
        else:
            call = reduce(joined, filter(None, (hops[place].call for place in chain)))
            reading.add_call(chain[0], call, first.request.conversation, last.answer)
    return reading.calls


@dataclass(eq=False)
class _OpenTurn:
    """One whose last call asked the app to run a function."""

    places: list[int]
    conversation: Conversation
    answer: Answer


class _Reading:
    def __init__(self) -> None:
        self.calls: dict[int, Call] = {}
        self._open: list[_OpenTurn] = []
        self._tool_caches: set[str] = set()
        self._uploads: list[Any] = []
        self._unscanned: list[Any] = []
        self._given: set[Canary] = set()

    def add_other_traffic(self, hop: Hop) -> None:
        self._uploads.append(hop.request.body or hop.request.http.body)
        if hop.answer.id and hop.request.conversation.tool_enabled:
            self._tool_caches.add(_cache_id(hop.answer.id))

    def add_call(self, place: int, call: Call, conversation: Conversation, answer: Answer) -> None:
        if self._uploads:
            call, self._uploads = _with(call, sent=Sent((*self._uploads, *call.sent.bodies))), []
        self._unscanned.append(call.sent.bodies)
        if conversation.cache and not call.tool_enabled:
            call = self._with_cached_tool(call, conversation, _cache_id(conversation.cache))
        places = [place]
        if conversation.hands_back_a_result and (turn := self._turn_of(conversation)):
            call, places = self._next_step(turn, call, conversation, place)
        self.calls[place] = call
        if canaries := self._canaries(call, places):
            self.calls[place] = _with(call, canaries=canaries)
        if answer.functions and call.error is None:
            self._open.append(_OpenTurn(places, conversation, answer))

    def _with_cached_tool(self, call: Call, conversation: Conversation, cache: str) -> Call:
        """A request that names a cache may not name tools."""
        if call.retrievals or call.attempted_urls:
            self._tool_caches.add(cache)
        if cache not in self._tool_caches:
            return call
        return _with(call, tool_enabled=True, requested_urls=conversation.urls, mentioned_urls=conversation.other_urls)

    def _turn_of(self, step: Conversation) -> _OpenTurn | None:
        def fits(turn: _OpenTurn) -> bool:
            before = turn.conversation
            if step.follows:
                return step.follows == turn.answer.id
            same_prompts = step.prompts[: len(before.prompts)] == before.prompts
            # An app may put the time in its prompt, or shorten a long history.
            return same_prompts or (bool(step.urls) and step.urls == before.urls)

        def likeness(turn: _OpenTurn) -> tuple[bool, int]:
            same_start = step.prompts[:1] == turn.conversation.prompts[:1]
            return same_start, len(functions.intersection(turn.answer.functions))

        functions = step.functions
        # Of two alike, the later: the earlier one was given up.
        return max(filter(fits, reversed(self._open)), key=likeness, default=None)

    def _next_step(self, turn: _OpenTurn, call: Call, step: Conversation, place: int) -> tuple[Call, list[int]]:
        """The call as a step of `turn`, and the places of its turn's calls."""
        if call.error is None:  # or the app may hand the result back again
            self._open.remove(turn)
        so_far = Turn([self.calls[each] for each in turn.places])
        settled = all(pair.status != Status.NOT_REPORTED for pair in so_far.pairs)
        if settled and step.latest_urls and call.tool_enabled:
            # The function was the agent's way to give its answer, and the user has moved on.
            earlier = tuple(url for url in call.requested_urls if url not in step.latest_urls)
            return _with(call, requested_urls=step.latest_urls, mentioned_urls=earlier + call.mentioned_urls), [place]
        number = turn.places[0]
        self.calls[number] = _with(self.calls[number], turn=number)
        # Where the service keeps the history, this request does not repeat the URLs.
        inherited = so_far.requested_urls if call.tool_enabled else []
        urls = tuple(dict.fromkeys([*inherited, *call.requested_urls]))
        return _with(call, turn=number, requested_urls=urls), [*turn.places, place]

    def _canaries(self, call: Call, places: list[int]) -> tuple[str, ...]:
        texts = [call.text, *(each.text for each in call.retrievals if each.text)]
        found = {canary for text in texts for canary in Canary.all_in(text)}
        retrievals = (each for place in places for each in self.calls[place].retrievals)
        if not (found and any(each.status == Status.SUCCESS for each in retrievals)):
            return ()
        self._given.update(canary for text in texts_in(self._unscanned) for canary in Canary.all_in(text))
        self._unscanned = []
        deepest = {canary.page: canary for canary in sorted(found - self._given)}
        return tuple(map(str, deepest.values()))


def _cache_id(name: str) -> str:
    return name.rpartition("/")[2]


def _with(call: Call, **changes: Any) -> Call:
    """Unlike `model_copy`, it does not carry over what was derived from the old fields."""
    return Call.model_construct(**{name: changes.get(name, getattr(call, name)) for name in Call.model_fields})
