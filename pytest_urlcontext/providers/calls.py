"""Reading all of a test's hops as calls, each in the light of the calls before it."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

from pytest_urlcontext.evidence.call import Call, RequestBodies
from pytest_urlcontext.evidence.status import Status
from pytest_urlcontext.evidence.turn import Turn, tried_urls
from pytest_urlcontext.evidence.urls import extract_urls, is_in_doubt, loosen, normalise, readings, settled
from pytest_urlcontext.providers.chains import (
    chains,
    holder_for,
    holders_of_the_tool,
    joined,
    repeated_hops,
    with_whole_threads,
)
from pytest_urlcontext.providers.conversation import Conversation
from pytest_urlcontext.providers.depth import DepthGauge
from pytest_urlcontext.providers.hop import Hop
from pytest_urlcontext.providers.json_values import words_in
from pytest_urlcontext.providers.request import ModelRequest
from pytest_urlcontext.providers.shapes import Answer

# The finish reasons after which an app may have the model go on.
_MAY_CONTINUE = ("pause_turn", "max_tokens", "MAX_TOKENS", "length")


def read_calls(hops: Sequence[Hop]) -> dict[int, Call]:
    """Give the calls that `hops` make, in order, each under the index of its first hop."""
    hops = with_whole_threads(hops)
    reader = _CallReader(holders_of_the_tool(hops))
    repeats = repeated_hops(hops)
    for chain in chains(hops):
        first = hops[chain[0]]
        last = hops[chain[-1]]
        if first.call is None:
            reader.add_upload(first.bodies)
        else:
            parts = [hops[index].call for index in chain]
            call = reduce(joined, [part for part in parts if part is not None])
            if repeats.intersection(chain):
                call = call.changed(is_a_repeat=True)
            reader.add_call(chain[0], call, first.request, last.answer)
    calls = reader.calls
    return _with_mends_noted(calls) if any(call.rejected for call in calls.values()) else calls


def _with_mends_noted(calls: dict[int, Call]) -> dict[int, Call]:
    """Leave each rejected call only the URLs that no later, answered call asks for. With none left, it was mended."""
    asked_later: set[str] = set()
    is_answered_later = False
    found = {}
    for index, call in reversed(calls.items()):
        urls = call.requested_urls or call.urls_without_the_tool
        if call.error is None and not call.is_a_repeat:
            asked_later.update(map(normalise, urls))
            is_answered_later = True
        elif call.rejected and is_answered_later:
            left = tuple(url for url in call.requested_urls if normalise(url) not in asked_later)
            call = call.changed(requested_urls=left, was_mended=asked_later.issuperset(map(normalise, urls)))
        found[index] = call
    return dict(reversed(found.items()))


@dataclass(eq=False)
class _OpenTurn:
    """A turn that a later call may carry on: its last call asked the app to run a function, or was cut off."""

    indexes: list[int]
    """The indexes of the turn's calls. The first is the turn's number."""
    conversation: Conversation
    answer: Answer
    urls: tuple[str, ...]
    """The URLs that the user asks for in this turn, whether or not each call has the tool."""
    answered_urls: tuple[str, ...] = ()
    """The URLs that this turn's requests repeat from an earlier turn, which a function ended."""

    def may_continue_with(self, step: Conversation) -> bool:
        """Say whether a request could be the next step of this turn. `step` is what the request says."""
        before = self.conversation
        if self.answer.functions:
            if not step.has_a_function_result:
                return False
        elif len(step.messages) <= len(before.messages):
            return False
        if step.follows:
            return step.follows == self.answer.id
        same_prompts = step.prompts[: len(before.prompts)] == before.prompts
        # An app may put the time in its prompt, or shorten a long history.
        return same_prompts or (bool(step.urls) and step.urls == before.urls)


class _Choices:
    """The pages that a test's answers and function results have named so far, short of those that its user chose."""

    def __init__(self) -> None:
        self._unsearched: list[Any] = []
        self._named: set[str] = set()
        self._asked_for: set[str] = set()

    def among_the_urls_of(self, call: Call, conversation: Conversation) -> tuple[str, ...]:
        """Give the URLs in the user's words that are such pages, and take note of the call."""
        self._unsearched += conversation.latest_results
        urls = call.requested_urls or call.urls_without_the_tool
        if urls and self._unsearched:
            self._named |= _pages(extract_urls(words_in(self._unsearched)))
            self._unsearched.clear()
        found = tuple(url for url in urls if self._named and url not in self._asked_for and self._named & _pages([url]))
        self._asked_for.update(url for url in call.requested_urls if url not in found)
        self._unsearched += [call.text, call.function_arguments]
        return found


def _pages(urls: Iterable[str]) -> set[str]:
    return {loosen(reading) for url in urls for reading in (url, *readings(url))}


class _CallReader:
    """Takes a test's calls in order, and adds to each what only the earlier traffic shows, such as its turn."""

    def __init__(self, tool_holders: set[str]) -> None:
        self.calls: dict[int, Call] = {}
        self._tool_holders = tool_holders
        self._as_written: dict[int, Call] = {}
        """Each call before its URLs were settled, since a later call of its turn may settle them otherwise."""
        self._open_turns: list[_OpenTurn] = []
        self._uploads: list[Any] = []
        self._answers_by_id: dict[str | None, str] = {}
        self._gauge = DepthGauge()
        self._choices = _Choices()

    def add_upload(self, body: Any) -> None:
        """Keep the body of a request that is no call, to count it among what the next call sent."""
        self._uploads.append(body)

    def add_call(self, index: int, call: Call, request: ModelRequest, answer: Answer) -> None:
        """Complete `call`, and put it in `calls`. `request` is its first hop's, and `answer` its last hop's."""
        conversation = request.conversation
        call = self._with_all_that_was_given(call, conversation)
        self._answers_by_id[answer.id] = call.text
        self._gauge.note_request(call)
        if not call.tool_enabled and holder_for(conversation) in self._tool_holders:
            urls = {"requested_urls": conversation.urls, "mentioned_urls": conversation.other_urls}
            call = call.changed(tool_enabled=True, urls_without_the_tool=(), **urls)
        suggested = self._choices.among_the_urls_of(call, conversation)
        if suggested:
            call = call.changed(suggested_urls=suggested)

        turn = _OpenTurn([index], conversation, answer, call.requested_urls or conversation.urls)
        earlier = self._turn_continued_by(conversation)
        if earlier is not None:
            call = self._continue_turn(earlier, turn, call)
        self.calls[index] = self._as_written[index] = call
        if request.given_urls is None:
            self._settle_doubtful_urls(turn.indexes)
        self._measure_depth(turn.indexes)
        if call.error is None and (answer.functions or call.finish_reason in _MAY_CONTINUE):
            self._open_turns.append(turn)

    def _with_all_that_was_given(self, call: Call, conversation: Conversation) -> Call:
        """Add what reached the model beside the request: uploads, and an answer that the service has kept."""
        given = list(self._uploads)
        if call.error is None:  # markers pass over an outage, so the next call must have the uploads too
            self._uploads = []
        if conversation.follows:
            given.append(self._answers_by_id.get(conversation.follows))
        return call.changed(sent=RequestBodies((*given, *call.sent.bodies))) if given else call

    def _turn_continued_by(self, step: Conversation) -> _OpenTurn | None:
        """Find the open turn, if any, that a request carries on. `step` is what the request says."""
        if not self._open_turns:
            return None
        if not (step.has_a_function_result or step.ends_with_a_prefill):
            return None
        functions = step.functions

        def likeness(turn: _OpenTurn) -> tuple[bool, int]:
            same_start = step.prompts[:1] == turn.conversation.prompts[:1]
            return same_start, len(functions.intersection(turn.answer.functions))

        # Of two turns that are alike, the later wins: the earlier was given up.
        candidates = [turn for turn in reversed(self._open_turns) if turn.may_continue_with(step)]
        return max(candidates, key=likeness, default=None)

    def _continue_turn(self, earlier: _OpenTurn, turn: _OpenTurn, call: Call) -> Call:
        """Have `turn`, which holds only `call` so far, take over from `earlier`.

        Give `call` with the number and the URLs of its turn.
        """
        # A call that failed or said nothing may be sent again, so the earlier turn stays open for that.
        if call.error is None and (call.text or turn.answer.functions or call.retrievals):
            self._open_turns.remove(earlier)
        latest_urls = turn.conversation.latest_urls
        if _begins_a_new_turn(turn.conversation, Turn([self.calls[index] for index in earlier.indexes])):
            # The function was the agent's way to give its answer, and the user has moved on.
            asked_before = dict.fromkeys([*earlier.answered_urls, *turn.urls])
            turn.answered_urls = tuple(url for url in asked_before if url not in latest_urls)
            turn.urls = latest_urls
            number = None
        else:
            turn.answered_urls = tuple(url for url in earlier.answered_urls if url not in latest_urls)
            # Where the service keeps the history, this request does not repeat the URLs.
            all_urls = dict.fromkeys([*earlier.urls, *turn.urls])
            turn.urls = tuple(url for url in all_urls if url not in turn.answered_urls)
            turn.indexes = [*earlier.indexes, *turn.indexes]
            number = earlier.indexes[0]
            self.calls[number] = self.calls[number].changed(turn=number)
        if not call.tool_enabled:
            return call.changed(turn=number)
        return call.changed(
            turn=number, requested_urls=turn.urls, mentioned_urls=turn.answered_urls + call.mentioned_urls
        )

    def _settle_doubtful_urls(self, turn_indexes: list[int]) -> None:
        """Have what the turn's calls report settle each URL whose end is in doubt."""
        calls = [self._as_written[index] for index in turn_indexes]
        if not any(is_in_doubt(url) for call in calls for url in (*call.requested_urls, *call.mentioned_urls)):
            return
        reported = tried_urls(calls)
        for index, call in zip(turn_indexes, calls, strict=True):
            self.calls[index] = self.calls[index].changed(
                requested_urls=settled(call.requested_urls, reported),
                mentioned_urls=settled(call.mentioned_urls, reported),
            )

    def _measure_depth(self, turn_indexes: list[int]) -> None:
        """Note in the turn's last call how far each page of canaries was read."""
        calls = [self.calls[index] for index in turn_indexes]
        stretches = self._gauge.stretches(calls)
        if not stretches:
            return
        missing_starts = [stretch.first.offset for stretch in stretches if not stretch.first.is_the_first]
        self.calls[turn_indexes[-1]] = calls[-1].changed(
            canaries=tuple(str(stretch.last) for stretch in stretches),
            missing_start=max(missing_starts, default=None),
            has_a_hole_at_its_start=any(stretch.has_a_hole_at_its_start for stretch in stretches),
        )


def _begins_a_new_turn(step: Conversation, earlier: Turn) -> bool:
    """Say whether the user has new words, other than with a function's result while a requested URL is unreported."""
    has_had_the_tool = any(call.tool_enabled for call in earlier.calls)
    awaits_the_tool = not has_had_the_tool and any(call.urls_without_the_tool for call in earlier.calls)
    awaits_a_page = awaits_the_tool or any(pair.status == Status.NOT_REPORTED for pair in earlier.pairs)
    return step.has_new_words and not awaits_a_page
