"""Secrets that a stream's chunks cut in two, in the response or in the chat history that quotes it."""

from __future__ import annotations

import copy
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from itertools import groupby
from typing import Any

from pytest_urlcontext.wire.http.json_values import objects

_STREAMED_TEXT = ("text", "partial_json", "thinking")


def scrub_across_chunks(chunks: Iterable[Any], scrub: Callable[[str], str]) -> None:
    """Edits `chunks` in place, and only where scrubbing each piece on its own would miss something."""
    runs: dict[tuple[str, str], list[dict[str, Any]]] = defaultdict(list)
    for chunk in chunks:
        block = chunk.get("index") if isinstance(chunk, dict) else None
        for holder in _objects_in(chunk):
            for key in _STREAMED_TEXT:
                if holder.get(key) and isinstance(holder[key], str) and "endIndex" not in holder:
                    runs[key, f"{block} {bool(holder.get('thought'))}"].append(holder)
    for (key, _), holders in runs.items():
        whole = scrub("".join(holder[key] for holder in holders))
        if whole != "".join(scrub(holder[key]) for holder in holders):
            # One character each and the rest in the last: an SDK may drop an empty piece from its history.
            for place, holder in enumerate(holders):
                holder[key] = whole[place:] if holder is holders[-1] else whole[place : place + 1]


def scrub_across_history(request: Any, scrub: Callable[[str], str]) -> Any:
    """A chat keeps a streamed answer as one model turn for each chunk. `request` itself is left as it is."""
    contents = request.get("contents") if isinstance(request, dict) else None
    if not isinstance(contents, list):
        return request
    scrubbed = []
    for by_model, group in groupby(contents, key=lambda turn: isinstance(turn, dict) and turn.get("role") == "model"):
        run = list(group)
        if by_model and sum("text" in part for turn in run for part in objects(turn.get("parts"))) > 1:
            scrub_across_chunks(run := copy.deepcopy(run), scrub)
        scrubbed += run
    return request | {"contents": scrubbed}


def _objects_in(value: Any) -> Iterator[dict[str, Any]]:
    if isinstance(value, dict):
        yield value
    if isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _objects_in(item)
