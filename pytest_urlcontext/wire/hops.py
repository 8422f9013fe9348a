"""Joining a response and its continuations into one call."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from pytest_urlcontext.evidence.call import Call, Usage
from pytest_urlcontext.evidence.claims import read_claims
from pytest_urlcontext.wire.reader import Hop


def join_hops(hops: Iterable[Hop]) -> dict[int, Call]:
    """The calls in order, each under the place of its first hop."""
    calls: dict[int, Call] = {}
    waiting: dict[str | None, list[int]] = {}
    for place, hop in enumerate(hops):
        if waiting.get(hop.continues):
            place = waiting[hop.continues].pop()
            calls[place] = _joined(calls[place], hop.call)
        else:
            calls[place] = hop.call
        if hop.continuation:
            waiting.setdefault(hop.continuation, []).append(place)
    return calls


def _joined(first: Call, then: Call) -> Call:
    def summed(name: str) -> int | None:
        counts = [getattr(hop.usage, name) for hop in (first, then)]
        return None if counts == [None, None] else sum(filter(None, counts))

    usage = {name: summed(name) for name in Usage.model_fields}
    # A hop that read a page and gave no count leaves the whole call's count unknown.
    if None in (first.billed_tool_tokens, then.billed_tool_tokens):
        usage["tool_tokens"] = None
    if None in (first.usage.total_tokens, then.usage.total_tokens):
        usage["total_tokens"] = None
    text = first.text + then.text
    fields = {name: getattr(first, name) for name in Call.model_fields}
    for name in ("attempted_urls", "citations", "search_queries"):
        fields[name] = tuple(dict.fromkeys(fields[name] + getattr(then, name)))
    fields.update(
        retrievals=first.retrievals + tuple(each for each in then.retrievals if each not in first.retrievals),
        usage=Usage(**usage),
        finish_reason=then.finish_reason,
        text=text,
        claims=None if first.claims is None else read_claims(text, first.requested_urls),
        error=then.error,
        raw=_events(first.raw) + _events(then.raw),
    )
    return Call(**fields)


def _events(raw: Any) -> list[Any]:
    return raw if isinstance(raw, list) else [raw]
