"""How a test's hops relate to one another: continuations, repeats, Claude's threads, and what holds the tool."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from pytest_urlcontext.evidence.call import Call, Retrieval, Usage
from pytest_urlcontext.evidence.claims import read_claims
from pytest_urlcontext.evidence.models import short_name
from pytest_urlcontext.evidence.turn import sum_if_known
from pytest_urlcontext.providers.conversation import Conversation
from pytest_urlcontext.providers.hop import Hop, Origin
from pytest_urlcontext.providers.json_values import listed, objects, without_nulls
from pytest_urlcontext.providers.shapes import Document


def chains(hops: Sequence[Hop]) -> list[list[int]]:
    """Group hops into chains. A chain is the indexes in `hops` of a request and its continuations, in order."""
    found: list[list[int]] = []
    waiting_by_token: dict[str | None, list[list[int]]] = {}
    for index, hop in enumerate(hops):
        continues = hop.request.conversation.continues if hop.request.is_call else None
        if waiting_by_token.get(continues):
            chain = waiting_by_token[continues].pop()
        else:
            chain = []
            found.append(chain)
        chain.append(index)
        token = hop.answer.continuation
        if hop.error and not token:
            # A continuation that broke off with no token of its own is tried again with the same token.
            token = continues
        for each in filter(None, (token, hop.answer.resumption)):
            waiting_by_token.setdefault(each, []).append(chain)
    return found


def joined(first: Call, then: Call) -> Call:
    """Give the one call that `first` and its continuation `then` make together."""
    text = first.text + then.text
    fields = {name: getattr(first, name) for name in Call.model_fields}
    for name in ("attempted_urls", "citations", "search_queries", "doubts"):
        fields[name] = tuple(dict.fromkeys(fields[name] + getattr(then, name)))
    fields.update(
        model_version=then.model_version or first.model_version,
        retrievals=first.retrievals + tuple(each for each in then.retrievals if each not in first.retrievals),
        hidden_fetches=sum_if_known([first.hidden_fetches, then.hidden_fetches]),
        usage=_joined_usage(first, then),
        finish_reason=then.finish_reason,
        text=text,
        function_arguments=f"{first.function_arguments}\n{then.function_arguments}".strip(),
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


def repeated_hops(hops: Sequence[Hop]) -> set[int]:
    """Give the indexes of the hops that were answered with the very response of an earlier hop."""
    return {*_played_again(hops), *_with_an_earlier_id(hops)}


def _with_an_earlier_id(hops: Sequence[Hop]) -> Iterator[int]:
    """Give the indexes of the responses that have the id of an earlier one to the same request, as from a cache."""
    seen: dict[str, list[Hop]] = defaultdict(list)
    for index, hop in enumerate(hops):
        if hop.answer.response_id and hop.source != "scripted":
            earlier = seen[hop.answer.response_id]
            if any(
                _ageless(each.answer.retrievals) == _ageless(hop.answer.retrievals)
                and each.request.key == hop.request.key
                for each in earlier
            ):
                yield index
            else:
                earlier.append(hop)


def _ageless(retrievals: Sequence[Retrieval]) -> list[Retrieval]:
    """Give the retrievals as the response has them. Their age depends on when it came."""
    return [each.model_copy(update={"age_days": None}) for each in retrievals]


def _played_again(hops: Sequence[Hop]) -> Iterator[int]:
    earlier: dict[tuple[object, int], list[tuple[Origin, Hop]]] = defaultdict(list)
    for index, hop in enumerate(hops):
        origin = hop.origin
        if origin is None:
            continue
        rivals = (each for stored_at in origin.indexes for each in earlier[origin.cassette, stored_at])
        if hop.recorded_for and any(_is_the_same(origin, hop, *rival) for rival in rivals):
            yield index
            continue
        for stored_at in origin.indexes:
            earlier[origin.cassette, stored_at].append((origin, hop))


def _is_the_same(origin: Origin, hop: Hop, other_origin: Origin, other: Hop) -> bool:
    """Say whether two hops that may have had the same stored response must be taken to have had it."""
    if len(origin.indexes) == len(other_origin.indexes) == 1:
        return True
    return (origin.has_repeats or other_origin.has_repeats) and hop.raw == other.raw


def with_whole_threads(hops: Sequence[Hop]) -> list[Hop]:
    """Give the hops, with each one that goes on with a thread given what the earlier hops show of that thread."""
    found = list(hops)
    by_id: dict[str | None, tuple[Hop, Sequence[Document]]] = {}
    for index, hop in enumerate(hops):
        if hop.request.endpoint.api != "claude" or not hop.request.body.get("thread"):
            continue
        earlier, documents = by_id.get(hop.request.conversation.follows, (None, ()))
        if earlier and not _was_restarted(hop, hops[index + 1 :]):
            found[index], documents = _after(earlier, documents, hop)
        else:
            documents = ()
        if hop.answer.id:
            by_id[hop.answer.id] = found[index], documents
    return found


def _was_restarted(hop: Hop, later: Sequence[Hop]) -> bool:
    """Say whether the service had lost the thread, and the client then sent the same message with all its history."""
    if hop.error is None or hop.error.code != 404:
        return False
    return any(not each.request.conversation.follows and _messages(each)[-1:] == _messages(hop)[-1:] for each in later)


def _messages(hop: Hop) -> list[dict[str, Any]]:
    return objects(hop.request.body.get("messages"))


def _after(earlier: Hop, documents: Sequence[Document], hop: Hop) -> tuple[Hop, Sequence[Document]]:
    """Give `hop` as it reads with the tools, the open turn and the answer of the `earlier` one.

    Of a turn that has ended, only its documents are carried on, since a citation counts them. They are given back.
    """
    from pytest_urlcontext.providers import claude

    before, history, new = earlier.request.body, _messages(earlier), _messages(hop)
    tools = before.get("tools")
    if not (earlier.answer.functions or earlier.answer.continuation) and new and new[0].get("role") == "user":
        documents = [
            *documents,
            *claude.documents_in([block for each in history for block in objects(each.get("content"))]),
        ]
        tools, history = claude.fetch_tools(before), []
    messages = [*history, {"role": "assistant", "content": earlier.answer.blocks}, *new]
    body = {
        "tools": tools,
        "system": before.get("system"),
        **hop.request.body,
        "messages": messages,
        "thread": before["thread"],
    }
    request = replace(hop.request, http=hop.request.http.with_json(body))
    if hop.error:
        return replace(hop, request=request), documents

    answer = claude.read_response(without_nulls(listed(hop.raw)), request.streamed, body, documents)
    answer.retrievals = [
        whole.model_copy(update={"age_days": alone.age_days})
        for whole, alone in zip(answer.retrievals, hop.answer.retrievals, strict=True)
    ]
    return replace(hop, request=request, answer=answer), documents


def holder_for(conversation: Conversation) -> str | None:
    """Give the id of whatever may hold the tool for a request."""
    return short_name(conversation.cache) if conversation.cache else conversation.tool_holder


def holders_of_the_tool(hops: Sequence[Hop]) -> set[str]:
    """Give the ids of those that were made with the tool, or of which a response shows that they have it."""
    makers = {short_name(hop.answer.id): hop for hop in hops if hop.answer.id and not hop.request.is_call}
    found = {cache for cache, hop in makers.items() if hop.request.conversation.tool_enabled}
    for hop in hops:
        holder = holder_for(hop.request.conversation) if hop.request.is_call else None
        if holder is None:
            continue
        answer = hop.answer
        is_an_unseen_cache = hop.request.conversation.cache and holder not in makers
        has_unexplained_tokens = is_an_unseen_cache and answer.usage.tool_tokens and not answer.search_queries
        if answer.retrievals or answer.attempted_urls or has_unexplained_tokens:
            found.add(holder)
    return found
