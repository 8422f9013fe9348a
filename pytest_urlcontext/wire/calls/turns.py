"""Reading all of a test's hops as calls, each in the light of the calls before it."""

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

# The finish reasons after which an app may have the model go on.
_MAY_GO_ON = ("pause_turn", "max_tokens", "MAX_TOKENS", "length")


def read_calls(hops: Sequence[Hop]) -> dict[int, Call]:
    """Give the calls that `hops` make, in order, each under the place of its first hop."""
    reader = _CallReader(_caches_with_the_tool(hops))
    for chain in chains(hops):
        first = hops[chain[0]]
        last = hops[chain[-1]]
        if first.call is None:
            reader.add_upload(first.request.body or first.request.http.body)
        else:
            parts = [hops[place].call for place in chain]
            call = reduce(joined, [part for part in parts if part is not None])
            reader.add_call(chain[0], call, first.request.conversation, last.answer)
    return reader.calls


def _caches_with_the_tool(hops: Sequence[Hop]) -> set[str]:
    """Give the ids of the caches that hold the URL tool.

    A request that names a cache may not name tools, so only the making of the cache, or a response, shows what the
    cache holds.
    """
    makers = {_cache_id(hop.answer.id): hop for hop in hops if hop.answer.id and not hop.request.is_call}
    found = {cache_id for cache_id, hop in makers.items() if hop.request.conversation.tool_enabled}
    for hop in hops:
        if not hop.request.is_call or not hop.request.conversation.cache:
            continue
        cache_id = _cache_id(hop.request.conversation.cache)
        answer = hop.answer
        has_unexplained_tokens = answer.usage.tool_tokens and not answer.search_queries and cache_id not in makers
        if answer.retrievals or answer.attempted_urls or has_unexplained_tokens:
            found.add(cache_id)
    return found


@dataclass(eq=False)
class _OpenTurn:
    """A turn that a later call may carry on: its last call asked the app to run a function, or was cut off."""

    places: list[int]
    """The places of the turn's calls. The first is the turn's number."""
    conversation: Conversation
    answer: Answer
    urls: tuple[str, ...]
    """The URLs that the user asks for in this turn, whether or not each call has the tool."""
    answered_urls: tuple[str, ...] = ()
    """The URLs that this turn's requests repeat from an earlier turn, which a function ended."""

    def may_go_on_with(self, step: Conversation) -> bool:
        """Say whether a request could be the next step of this turn. `step` is what the request says."""
        before = self.conversation
        if self.answer.functions:
            if not step.hands_back_a_result:
                return False
        elif len(step.messages) <= len(before.messages):
            return False
        if step.follows:
            return step.follows == self.answer.id
        same_prompts = step.prompts[: len(before.prompts)] == before.prompts
        # An app may put the time in its prompt, or shorten a long history.
        return same_prompts or (bool(step.urls) and step.urls == before.urls)


class _CallReader:
    """Takes a test's calls in order, and adds to each what only the earlier traffic shows, such as its turn."""

    def __init__(self, tool_caches: set[str]) -> None:
        self.calls: dict[int, Call] = {}
        self._tool_caches = tool_caches
        self._open_turns: list[_OpenTurn] = []
        self._uploads: list[Any] = []
        # Request bodies are searched for canaries only once a response holds a canary.
        self._unsearched_bodies: list[Any] = []
        self._sent_canaries: set[Canary] = set()

    def add_upload(self, body: Any) -> None:
        """Keep the body of a request that is no call, to count it among what the next call sent."""
        self._uploads.append(body)

    def add_call(self, place: int, call: Call, conversation: Conversation, answer: Answer) -> None:
        """Complete `call`, and put it in `calls`. `conversation` is its first hop's, and `answer` its last hop's."""
        if self._uploads:
            call = _changed(call, sent=RequestBodies((*self._uploads, *call.sent.bodies)))
            self._uploads = []
        self._unsearched_bodies.append(call.sent.bodies)
        if conversation.cache and not call.tool_enabled and _cache_id(conversation.cache) in self._tool_caches:
            call = _changed(
                call, tool_enabled=True, requested_urls=conversation.urls, mentioned_urls=conversation.other_urls
            )
        turn = _OpenTurn([place], conversation, answer, call.requested_urls or conversation.urls)
        earlier = self._turn_carried_on_by(conversation)
        if earlier is not None:
            call = self._carry_on(earlier, turn, call)
        self.calls[place] = call
        canaries = self._canaries_read(call, turn.places)
        if canaries:
            self.calls[place] = _changed(call, canaries=canaries)
        if call.error is None and (answer.functions or call.finish_reason in _MAY_GO_ON):
            self._open_turns.append(turn)

    def _turn_carried_on_by(self, step: Conversation) -> _OpenTurn | None:
        """Find the open turn, if any, that a request carries on. `step` is what the request says."""
        if not self._open_turns:
            return None
        if not (step.hands_back_a_result or step.has_the_model_go_on):
            return None
        functions = step.functions

        def likeness(turn: _OpenTurn) -> tuple[bool, int]:
            same_start = step.prompts[:1] == turn.conversation.prompts[:1]
            return same_start, len(functions.intersection(turn.answer.functions))

        # Of two turns that are alike, the later wins: the earlier was given up.
        candidates = [turn for turn in reversed(self._open_turns) if turn.may_go_on_with(step)]
        return max(candidates, key=likeness, default=None)

    def _carry_on(self, earlier: _OpenTurn, turn: _OpenTurn, call: Call) -> Call:
        """Have `turn`, which holds only `call` so far, take over from `earlier`.

        Give `call` with the number and the URLs of its turn.
        """
        # A call that failed or said nothing may be sent again, so the earlier turn stays open for that.
        if call.error is None and (call.text or turn.answer.functions or call.retrievals):
            self._open_turns.remove(earlier)
        latest_urls = turn.conversation.latest_urls
        pairs = Turn([self.calls[place] for place in earlier.places]).pairs
        if latest_urls and pairs and all(pair.status != Status.NOT_REPORTED for pair in pairs):
            # The function was the agent's way to give its answer, and the user has moved on.
            turn.answered_urls = tuple(url for url in turn.urls if url not in latest_urls)
            turn.urls = latest_urls
            number = None
        else:
            turn.answered_urls = tuple(url for url in earlier.answered_urls if url not in latest_urls)
            # Where the service keeps the history, this request does not repeat the URLs.
            all_urls = dict.fromkeys([*earlier.urls, *turn.urls])
            turn.urls = tuple(url for url in all_urls if url not in turn.answered_urls)
            turn.places = [*earlier.places, *turn.places]
            number = earlier.places[0]
            self.calls[number] = _changed(self.calls[number], turn=number)
        if not call.tool_enabled:
            return _changed(call, turn=number)
        return _changed(
            call, turn=number, requested_urls=turn.urls, mentioned_urls=turn.answered_urls + call.mentioned_urls
        )

    def _canaries_read(self, call: Call, turn_places: list[int]) -> tuple[str, ...]:
        """Give the deepest canary of each page that `call` shows to have been read.

        A canary counts only if the call's turn read some page, and no request so far has held that canary.
        """
        texts = [call.text, *(each.text for each in call.retrievals if each.text)]
        found = {canary for text in texts for canary in Canary.all_in(text)}
        if not found:
            return ()
        retrievals = (each for place in turn_places for each in self.calls[place].retrievals)
        if not any(each.status == Status.SUCCESS for each in retrievals):
            return ()
        for text in texts_in(self._unsearched_bodies):
            self._sent_canaries.update(Canary.all_in(text))
        self._unsearched_bodies = []
        deepest = {canary.page: canary for canary in sorted(found - self._sent_canaries)}
        return tuple(map(str, deepest.values()))


def _cache_id(name: str) -> str:
    return name.rpartition("/")[2]


def _changed(call: Call, **changes: Any) -> Call:
    """Copy `call` with changes. Unlike `model_copy`, this does not carry over what was derived from the old fields."""
    return Call.model_construct(**{name: changes.get(name, getattr(call, name)) for name in Call.model_fields})
