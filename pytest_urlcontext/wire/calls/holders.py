"""Finding the caches, agents and threads that hold the URL tool. A request that names one need not name its tools."""

from __future__ import annotations

from collections.abc import Sequence

from pytest_urlcontext.evidence.models import short_name
from pytest_urlcontext.wire.apis.conversation import Conversation
from pytest_urlcontext.wire.calls.hop import Hop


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
