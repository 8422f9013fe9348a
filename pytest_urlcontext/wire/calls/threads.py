"""Reading the hops of a Claude thread as if each request had sent the history and the tools that the service keeps."""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from pytest_urlcontext.wire.apis.model_request import reader_of
from pytest_urlcontext.wire.calls.hop import Hop
from pytest_urlcontext.wire.http.json_values import listed, objects, without_nulls


def with_whole_threads(hops: Sequence[Hop]) -> list[Hop]:
    """Give the hops, with each one that goes on with a thread made whole, as far back as the hops show that thread."""
    found = list(hops)
    by_id: dict[str | None, Hop] = {}
    for place, hop in enumerate(hops):
        if hop.request.endpoint.api != "claude" or not hop.request.body.get("thread"):
            continue
        earlier = by_id.get(hop.request.conversation.follows)
        if earlier and not _is_begun_anew(hop, hops[place + 1 :]):
            found[place] = _after(earlier, hop)
        if hop.answer.id:
            by_id[hop.answer.id] = found[place]
    return found


def _is_begun_anew(hop: Hop, later: Sequence[Hop]) -> bool:
    """Say whether the service had lost the thread, and the client then sent the same message with all its history."""
    if hop.error is None or hop.error.code != 404:
        return False
    return any(not each.request.conversation.follows and _messages(each)[-1:] == _messages(hop)[-1:] for each in later)


def _messages(hop: Hop) -> list[dict[str, Any]]:
    return objects(hop.request.body.get("messages"))


def _after(earlier: Hop, hop: Hop) -> Hop:
    """Give `hop` as it reads with the tools, the history and the answer of the `earlier` one."""
    messages = [*_messages(earlier), {"role": "assistant", "content": earlier.answer.blocks}, *_messages(hop)]
    before = earlier.request.body
    kept = {"tools": before.get("tools"), "system": before.get("system")}
    body = {**kept, **hop.request.body, "messages": messages, "thread": before["thread"]}
    request = replace(hop.request, http=replace(hop.request.http, body=json.dumps(body).encode()))
    if hop.error:
        return replace(hop, request=request)
    answer = reader_of("claude").read_response(without_nulls(listed(hop.raw)), request.streamed, body)
    answer.retrievals = [
        whole.model_copy(update={"age_days": alone.age_days})
        for whole, alone in zip(answer.retrievals, hop.answer.retrievals, strict=True)
    ]
    return replace(hop, request=request, answer=answer)
