"""Joining a response and its continuations into one call."""

from __future__ import annotations

from collections.abc import Sequence

from pytest_urlcontext.evidence.call import Call, Usage
from pytest_urlcontext.evidence.claims import read_claims
from pytest_urlcontext.evidence.turn import sum_if_known
from pytest_urlcontext.wire.calls.hop import Hop
from pytest_urlcontext.wire.http.json_values import listed


def chains(hops: Sequence[Hop]) -> list[list[int]]:
    """Group hops into chains. A chain is the places in `hops` of a request and its continuations, in order."""
    found: list[list[int]] = []
    waiting_by_token: dict[str | None, list[list[int]]] = {}
    for place, hop in enumerate(hops):
        continues = hop.request.conversation.continues if hop.request.is_call else None
        if waiting_by_token.get(continues):
            chain = waiting_by_token[continues].pop()
        else:
            chain = []
            found.append(chain)
        chain.append(place)
        token = hop.answer.continuation
        if hop.error and not token:
            # A continuation that broke off with no token of its own is tried again with the same token.
            token = continues
        if token:
            waiting_by_token.setdefault(token, []).append(chain)
    return found


def joined(first: Call, then: Call) -> Call:
    """Give the one call that `first` and its continuation `then` make together."""
    text = first.text + then.text
    fields = {name: getattr(first, name) for name in Call.model_fields}
    for name in ("attempted_urls", "citations", "search_queries"):
        fields[name] = tuple(dict.fromkeys(fields[name] + getattr(then, name)))
    fields.update(
        model_version=then.model_version or first.model_version,
        retrievals=first.retrievals + tuple(each for each in then.retrievals if each not in first.retrievals),
        hidden_fetches=sum_if_known([first.hidden_fetches, then.hidden_fetches]),
        usage=_joined_usage(first, then),
        finish_reason=then.finish_reason,
        text=text,
        claims=None if first.claims is None else read_claims(text, first.requested_urls),
        error=then.error,
        broke_off=then.error is not None,
        raw=listed(first.raw) + listed(then.raw),
    )
    return Call(**fields)


def _joined_usage(first: Call, then: Call) -> Usage:
    sums: dict[str, int | None] = {}
    for name in Usage.model_fields:
        counts = [getattr(first.usage, name), getattr(then.usage, name)]
        given = [count for count in counts if count is not None]
        sums[name] = sum(given) if given else None
    # A hop that read a page and gave no count leaves the whole call's count unknown.
    if any(part.model_copy(update={"error": None}).billed_tool_tokens is None for part in (first, then)):
        sums["tool_tokens"] = None
    if None in (first.usage.total_tokens, then.usage.total_tokens):
        sums["total_tokens"] = None
    return Usage(**sums)
