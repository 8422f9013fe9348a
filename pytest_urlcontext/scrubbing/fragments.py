"""Scrubbing the secrets that a stream's chunks cut in two, in a response or in the chat history that quotes it."""

from __future__ import annotations

import copy
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from itertools import groupby
from typing import Any

from pytest_urlcontext.wire.http.json_values import objects

_STREAMED_FIELDS = ("text", "partial_json", "thinking")


def scrub_across_chunks(chunks: Iterable[Any], scrub: Callable[[str], str]) -> None:
    """Scrub each text that `chunks` carry in pieces as one whole.

    The chunks are edited in place, and only where scrubbing each piece on its own would miss something.
    """
    # The pieces of one text are in the same field and block, and either all of them are thoughts or none is.
    holders_by_text: dict[tuple[str, str, bool], list[dict[str, Any]]] = defaultdict(list)
    for chunk in chunks:
        block = chunk.get("index") if isinstance(chunk, dict) else None
        for holder in _objects_in(chunk):
            if "endIndex" in holder:  # a grounding segment, which only quotes the text
                continue
            for field in _STREAMED_FIELDS:
                if holder.get(field) and isinstance(holder[field], str):
                    is_a_thought = bool(holder.get("thought"))
                    holders_by_text[field, str(block), is_a_thought].append(holder)
    for (field, _, _), holders in holders_by_text.items():
        pieces = [holder[field] for holder in holders]
        whole = scrub("".join(pieces))
        if whole != "".join(map(scrub, pieces)):
            # One character each and the rest in the last: an SDK may drop an empty piece from its history.
            for place, holder in enumerate(holders):
                holder[field] = whole[place:] if holder is holders[-1] else whole[place : place + 1]


def scrub_across_history(request: Any, scrub: Callable[[str], str]) -> Any:
    """Give a request's JSON with each streamed answer in its history scrubbed as one whole.

    A chat keeps a streamed answer as one model turn for each chunk. `request` itself is left as it is.
    """
    contents = request.get("contents") if isinstance(request, dict) else None
    if not isinstance(contents, list):
        return request
    scrubbed = []
    for by_model, group in groupby(contents, key=_is_a_model_turn):
        turns = list(group)
        if by_model and _count_text_parts(turns) > 1:
            turns = copy.deepcopy(turns)
            scrub_across_chunks(turns, scrub)
        scrubbed += turns
    return request | {"contents": scrubbed}


def _is_a_model_turn(turn: Any) -> bool:
    return isinstance(turn, dict) and turn.get("role") == "model"


def _count_text_parts(turns: list[dict[str, Any]]) -> int:
    return sum("text" in part for turn in turns for part in objects(turn.get("parts")))


def _objects_in(value: Any) -> Iterator[dict[str, Any]]:
    """Give every JSON object in `value`, at any depth."""
    if isinstance(value, dict):
        yield value
        for item in value.values():
            yield from _objects_in(item)
    elif isinstance(value, list):
        for item in value:
            yield from _objects_in(item)
