"""From all of a test's hops to its calls, each seen in the light of those before it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

from pytest_urlcontext.evidence.call import Call, RequestBodies
from pytest_urlcontext.evidence.canaries import Canary
from pytest_urlcontext.evidence.passages import texts_in
from pytest_urlcontext.evidence.status import Status
from pytest_urlcontext.evidence.turn import Turn
from pytest_urlcontext.wire.apis.conversation import Conversation
from pytest_urlcontext.wire.apis.shapes import Answer
from pytest_urlcontext.wire.calls.continuations import chains, joined
from pytest_urlcontext.wire.calls.hop import Hop

_MAY_GO_ON = ("pause_turn", "max_tokens", "MAX_TOKENS")


def read_calls(hops: Sequence[Hop]) -> dict[int, Call]:
    """The calls in order, each under the place of its first hop."""
    reading = _Reading(_caches_with_the_tool(hops))
    for chain in chains(hops):
        first, last = hops[chain[0]], hops[chain[-1]]
        if first.call is None:
            reading.add_upload(first.request.body or first.request.http.body)
        else:
            call = reduce(joined, filter(None, (hops[place].call for place in chain)))
            reading.add_call(chain[0], call, first.request.conversation, last.answer)
    return reading.calls


def _caches_with_the_tool(hops: Sequence[Hop]) -> set[str]:
    """A request that names a cache may not name tools, so only its making, or a response, shows what it holds."""
    made = {_cache_id(hop.answer.id): hop for hop in hops if hop.answer.id and not hop.request.is_call}
    found = {name for name, hop in made.items() if hop.request.conversation.tool_enabled}
    for hop in (hop for hop in hops if hop.request.is_call):
        if cache := hop.request.conversation.cache:
            answer = hop.answer
            unexplained = answer.usage.tool_tokens and not answer.search_queries and _cache_id(cache) not in made
            if answer.retrievals or answer.attempted_urls or unexplained:
                found.add(_cache_id(cache))
    return found


@dataclass(eq=False)
class _OpenTurn:
    """One whose last call asked the app to run a function, or was cut off."""

    places: list[int]
    conversation: Conversation
    answer: Answer
    urls: tuple[str, ...]
    """What the user asks for in it, whether or not each call has the tool."""
    answered_urls: tuple[str, ...] = ()
    """Those that its requests repeat from a turn which a function ended."""


class _Reading:
    def __init__(self, tool_caches: set[str]) -> None:
        self.calls: dict[int, Call] = {}
        self._tool_caches = tool_caches
        self._open: list[_OpenTurn] = []
        self._uploads: list[Any] = []
        self._unscanned: list[Any] = []
        self._given: set[Canary] = set()

    def add_upload(self, body: Any) -> None:
        self._uploads.append(body)

    def add_call(self, place: int, call: Call, conversation: Conversation, answer: Answer) -> None:
        if self._uploads:
            call, self._uploads = _with(call, sent=RequestBodies((*self._uploads, *call.sent.bodies))), []
        self._unscanned.append(call.sent.bodies)
        if conversation.cache and not call.tool_enabled and _cache_id(conversation.cache) in self._tool_caches:
            call = _with(
                call, tool_enabled=True, requested_urls=conversation.urls, mentioned_urls=conversation.other_urls
            )
        turn = _OpenTurn([place], conversation, answer, call.requested_urls or conversation.urls)
        if earlier := self._turn_of(conversation):
            call = self._as_a_step(earlier, turn, call)
        self.calls[place] = call
        if canaries := self._canaries(call, turn.places):
            self.calls[place] = _with(call, canaries=canaries)
        if call.error is None and (answer.functions or call.finish_reason in _MAY_GO_ON):
            self._open.append(turn)

    def _turn_of(self, step: Conversation) -> _OpenTurn | None:
        def fits(turn: _OpenTurn) -> bool:
            before = turn.conversation
            if not (step.hands_back_a_result if turn.answer.functions else len(step.messages) > len(before.messages)):
                return False
            if step.follows:
                return step.follows == turn.answer.id
            same_prompts = step.prompts[: len(before.prompts)] == before.prompts
            # An app may put the time in its prompt, or shorten a long history.
            return same_prompts or (bool(step.urls) and step.urls == before.urls)

        def likeness(turn: _OpenTurn) -> tuple[bool, int]:
            same_start = step.prompts[:1] == turn.conversation.prompts[:1]
            return same_start, len(functions.intersection(turn.answer.functions))

        if not (self._open and (step.hands_back_a_result or step.has_the_model_go_on)):
            return None
        functions = step.functions
        # Of two alike, the later: the earlier one was given up.
        return max(filter(fits, reversed(self._open)), key=likeness, default=None)

    def _as_a_step(self, earlier: _OpenTurn, turn: _OpenTurn, call: Call) -> Call:
        """`turn` is the call's own so far, and takes over from `earlier`."""
        step = turn.conversation
        if call.error is None and (call.text or turn.answer.functions or call.retrievals):  # or it may be sent again
            self._open.remove(earlier)
        rows = Turn([self.calls[place] for place in earlier.places]).pairs
        if step.latest_urls and all(pair.status != Status.NOT_REPORTED for pair in rows) and rows:
            # The function was the agent's way to give its answer, and the user has moved on.
            turn.answered_urls = tuple(url for url in turn.urls if url not in step.latest_urls)
            turn.urls, number = step.latest_urls, None
        else:
            turn.answered_urls = tuple(url for url in earlier.answered_urls if url not in step.latest_urls)
            # Where the service keeps the history, this request does not repeat the URLs.
            turn.urls = tuple(
                url for url in dict.fromkeys([*earlier.urls, *turn.urls]) if url not in turn.answered_urls
            )
            turn.places, number = [*earlier.places, *turn.places], earlier.places[0]
            self.calls[number] = _with(self.calls[number], turn=number)
        if not call.tool_enabled:
            return _with(call, turn=number)
        return _with(
            call, turn=number, requested_urls=turn.urls, mentioned_urls=turn.answered_urls + call.mentioned_urls
        )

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
