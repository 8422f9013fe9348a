"""Joining a response and its continuations into one call."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from pytest_urlcontext.evidence.call import Call, Usage
from pytest_urlcontext.evidence.claims import read_claims
from pytest_urlcontext.evidence.turn import known_sum
from pytest_urlcontext.wire.calls.hop import Hop


def chains(hops: Sequence[Hop]) -> list[list[int]]:
    """The places of each request and its continuations, in order."""
    found: list[list[int]] = []
    waiting: dict[str | None, list[list[int]]] = {}
    for place, hop in enumerate(hops):
        continues = hop.request.conversation.continues if hop.request.is_call else None
        if waiting.get(continues):
            (chain := waiting[continues].pop()).append(place)
        else:
            found.append(chain := [place])
        # A continuation that broke off with no token of its own is tried again with the same one.
        if token := hop.answer.continuation or (hop.error and continues):
            waiting.setdefault(token, []).append(chain)
    return found


def joined(first: Call, then: Call) -> Call:
    def summed(name: str) -> int | None:
        counts = [getattr(hop.usage, name) for hop in (first, then)]
        return None if counts == [None, None] else sum(filter(None, counts))

    usage = {name: summed(name) for name in Usage.model_fields}
    # A hop that read a page and gave no count leaves the whole call's count unknown.
    if any(hop.model_copy(update={"error": None}).billed_tool_tokens is None for hop in (first, then)):
        usage["tool_tokens"] = None
    if None in (first.usage.total_tokens, then.usage.total_tokens):
        usage["total_tokens"] = None
    text = first.text + then.text
    fields = {name: getattr(first, name) for name in Call.model_fields}
    for name in ("attempted_urls", "citations", "search_queries"):
        fields[name] = tuple(dict.fromkeys(fields[name] + getattr(then, name)))
    fields.update(
        model_version=then.model_version or first.model_version,
        retrievals=first.retrievals + tuple(each for each in then.retrievals if each not in first.retrievals),
        hidden_fetches=known_sum(hop.hidden_fetches for hop in (first, then)),
        usage=Usage(**usage),
        finish_reason=then.finish_reason,
        text=text,
        claims=None if first.claims is None else read_claims(text, first.requested_urls),
        error=then.error,
        broke_off=then.error is not None,
        raw=_events(first.raw) + _events(then.raw),
    )
    return Call(**fields)


def _events(raw: Any) -> list[Any]:
    return raw if isinstance(raw, list) else [raw]
