"""A story's steps as the HTTP exchanges of each API."""

import base64
import datetime
import json
import zlib
from dataclasses import replace
from typing import NamedTuple

from tests.simulation.story import Agent, FunctionResult, Words
from tests.support import replies
from tests.support.agents import completion
from tests.support.service import Reply

HOST = "https://gateway.example"
CACHE = "cachedContents/one"


class Exchange(NamedTuple):
    agent: Agent
    path: str
    body: dict
    reply: Reply


def exchanges_of(story, days_later=0):
    """Give all the story's exchanges. The app's clock is `days_later` than today's."""
    found = []
    for step in story.steps:
        agent = step.agent
        if agent.tool == "cached" and step is agent.steps[0]:
            body = {"model": "models/m", "tools": [{"urlContext": {}}]}
            found.append(Exchange(agent, "/v1/cachedContents", body, Reply({"name": CACHE})))
        path, body = _request(step, days_later)
        if step.outage:
            found.append(Exchange(agent, path, body, _outage(step)))
        if step.continued:
            first, body_after, step = _first_hop(step, body)
            found.append(Exchange(agent, path, body, first))
            body = body_after
        if step.outage != "final":
            found.append(Exchange(agent, path, body, replies.TOO_MANY if step.rejected else _reply(step)))
    return found


def _request(step, days_later):
    agent = step.agent
    system = agent.system
    if agent.day is not None:
        today = datetime.datetime.now(datetime.UTC).date()
        system += f" Today is {today + datetime.timedelta(days=agent.day + days_later)}."
    has_tool = agent.tool == "given"
    if agent.api == "gemini":
        body = {"contents": list(map(_for_gemini, step.history)), "systemInstruction": {"parts": [{"text": system}]}}
        if has_tool:
            body["tools"] = [{"urlContext": {}}]
        elif agent.tool != "absent":
            body["cachedContent"] = CACHE if agent.tool == "cached" else "cachedContents/older"
        return "/v1/models/m:" + ("streamGenerateContent?alt=sse" if agent.stream else "generateContent"), body
    body = {"model": "m", "stream": agent.stream}
    history = step.history
    answered = [place for place, each in enumerate(history) if not isinstance(each, Words | FunctionResult)]
    if agent.in_a_thread and answered:
        body["thread"] = {"type": "continue", "previous_message_id": history[answered[-1]].id}
        return "/v1/messages", body | {"messages": _for_claude(history[answered[-1] + 1 :])}
    if agent.in_a_thread:
        body["thread"] = {"type": "create"}
    if agent.api == "claude":
        tools = [{"type": "web_fetch_20250910"}] if has_tool else []
        return "/v1/messages", body | {"system": system, "messages": _for_claude(step.history), "tools": tools}
    if agent.api == "litellm":
        messages = [{"role": "system", "content": system}, *map(_for_litellm, step.history)]
        return "/v1/chat/completions", body | {"messages": messages, "tools": [{"urlContext": {}}]}
    if agent.api == "stored interactions" and answered:
        body["previous_interaction_id"] = history[answered[-1]].id
        history = history[answered[-1] + 1 :]
    if agent.tool == "built in":
        body["agent"] = body.pop("model")
    given = [item for message in history for item in _for_interactions(message)]
    tools = [{"type": "url_context"}] if has_tool else []
    return "/v1/interactions", body | {"system_instruction": system, "input": given, "tools": tools}


def _pdf(words):
    data = base64.b64encode(b"%PDF" + zlib.compress(words.attachment.encode() * 9)).decode() if words.attachment else ""
    return [{"inlineData": {"mimeType": "application/pdf", "data": data}}] if data else []


def _for_gemini(message):
    if isinstance(message, Words):
        return {"role": "user", "parts": [{"text": message.text}, *_pdf(message)]}
    if isinstance(message, FunctionResult):
        result = {"name": "f", "id": message.function, "response": {"result": message.text}}
        return {"role": "user", "parts": [{"functionResponse": result}]}
    return {"role": "model", "parts": [*_function_parts(message), {"text": message.text}]}


def _function_parts(step):
    return [{"functionCall": {"name": "f", "id": step.function}}] if step.function else []


def _for_claude(history):
    messages = []
    for message in history:
        if isinstance(message, Words):
            role, blocks = "user", [{"type": "text", "text": message.text}, *_pdf(message)]
        elif isinstance(message, FunctionResult):
            role, blocks = "user", [{"type": "tool_result", "tool_use_id": message.function, "content": message.text}]
        else:
            role, blocks = "assistant", _claude(message)["content"]
        if messages and messages[-1]["role"] == role:
            messages[-1]["content"] += blocks
        else:
            messages.append({"role": role, "content": blocks})
    return messages


def _for_litellm(message):
    if isinstance(message, Words):
        return {"role": "user", "content": [{"type": "text", "text": message.text}, *_pdf(message)]}
    if isinstance(message, FunctionResult):
        return {"role": "tool", "tool_call_id": message.function, "content": message.text}
    return {"role": "assistant", "content": message.text, "tool_calls": _tool_calls(message)}


def _tool_calls(step):
    return [{"id": step.function}] if step.function else []


def _for_interactions(message):
    if isinstance(message, Words):
        return [{"type": "user_input", "content": [{"type": "text", "text": message.text}, *_pdf(message)]}]
    if isinstance(message, FunctionResult):
        return [{"type": "function_result", "call_id": message.function, "result": message.text}]
    return [each for each in _interaction(message)["steps"] if not each["type"].startswith("url_context")]


def _outage(step):
    if step.outage != "broke off":
        return replies.OVERLOADED
    whole = _reply(replace(step, fetches=step.lost_fetches, cited=[], cut_off=False)).encoded()
    return Reply(whole.rstrip()[:-3], content_type="text/event-stream")


def _first_hop(step, body):
    """Give the reply that has the fetches, the request that goes on from it, and what is left of the step."""
    first = replace(step, text="", function=None, cited=[], cut_off=False)
    rest = replace(step, fetches=[])
    if step.agent.api == "claude":
        message = _claude(first) | {"stop_reason": "pause_turn"}
        message["content"].insert(
            0, {"type": "server_tool_use", "id": f"pause-{step.id}", "name": "web_search", "input": {}}
        )
        message["usage"]["input_tokens"] -= 10
        message["usage"]["output_tokens"] = 0
        paused = {"role": "assistant", "content": message["content"]}
        reply = replies.sse(*replies.claude_events(message)) if step.agent.stream else Reply(message)
        return reply, body | {"messages": [*body["messages"], paused]}, rest
    whole = _gemini(first)
    whole["candidates"][0] |= {"finishReason": "CONTINUATION", "continuationToken": step.id}
    whole["usageMetadata"]["totalTokenCount"] -= 15
    return replies.sse(whole) if step.agent.stream else Reply(whole), body | {"continuationToken": step.id}, rest


def _reply(step):
    api, stream = step.agent.api, step.agent.stream
    if api == "claude":
        return replies.sse(*replies.claude_events(_claude(step))) if stream else Reply(_claude(step))
    if api == "litellm":
        return replies.sse(_litellm(step)) if stream else Reply(_litellm(step))
    if api != "gemini":
        return replies.sse(*replies.interaction_events(_interaction(step))) if stream else Reply(_interaction(step))
    if not stream:
        return Reply(_gemini(step))
    half = len(step.text) // 2
    return replies.sse(replies.text_chunk(step.text[:half]), _gemini(replace(step, text=step.text[half:])))


def _entries(step):
    shown = [each for each in reversed(step.fetches) if each.shown in ("named", "nameless")]
    return [(each.reported_as if each.shown == "named" else None, each.status) for each in shown]


def _count(step):
    return step.tool_tokens if step.counts_tokens and step.fetches else None


def _gemini(step):
    whole = replies.gemini(
        *_entries(step),
        tokens=_count(step),
        text=step.text,
        finish="MAX_TOKENS" if step.cut_off else "STOP",
        parts=_function_parts(step),
        **replies.cites(*(each.reported_as for each in step.cited)),
    )
    whole["usageMetadata"]["totalTokenCount"] = step.total_tokens
    by_a_second = [each for each in step.fetches if each.by_a_second_candidate]
    if by_a_second:
        by_the_first = [each for each in step.fetches if not each.by_a_second_candidate]
        whole["candidates"][0]["urlContextMetadata"] = replies.metadata(_entries(replace(step, fetches=by_the_first)))
        whole["candidates"] += replies.gemini(*_entries(replace(step, fetches=by_a_second)), index=1)["candidates"]
    return whole


def _litellm(step):
    whole = completion(*_entries(step), tokens=_count(step) or 0, text=step.text, tool_calls=_tool_calls(step))
    usage = whole["usage"]
    usage |= {"prompt_tokens": 10 + step.tool_tokens, "total_tokens": step.total_tokens}
    whole["choices"][0]["finish_reason"] = "length" if step.cut_off else "stop"
    whole["vertex_ai_grounding_metadata"] = [_gemini(step)["candidates"][0]["groundingMetadata"]]
    if step.by_the_proxy == "filtered":
        whole["choices"][0]["finish_reason"] = "content_filter"
        usage |= {"prompt_tokens": 10, "prompt_tokens_details": {}}
    elif step.by_the_proxy == "search" and step.counts_tokens:
        usage["prompt_tokens_details"]["web_search_requests"] = 1
        usage |= {"prompt_tokens": 10, "total_tokens": 15 if step.agent.stream else step.total_tokens}
    elif step.has_a_made_up_ending:
        usage |= {"prompt_tokens": 10, "total_tokens": 15, "prompt_tokens_details": {}}
    return whole | {"id": step.id}


def _interaction(step):
    whole = replies.interaction(*_entries(step), tokens=step.tool_tokens, text=step.text, id=step.id)
    call, result, output = whole["steps"]
    call["arguments"]["urls"] = [each.page.url for each in step.fetches if not each.in_place_of]
    output["content"][0]["annotations"] = [{"url": each.reported_as} for each in step.cited]
    whole["steps"] = [call, result, output] if result["result"] else [output]
    if step.function:
        whole["steps"].append({"type": "function_call", "id": step.function, "name": "f"})
    if not step.counts_tokens:
        del whole["usage"]["total_tool_use_tokens"]
    return whole | {"status": "incomplete" if step.cut_off else "completed"}


def _claude(step):
    blocks = []
    for place, fetch in enumerate(step.fetches):
        if fetch.shown == "named":
            use, result = replies.claude_blocks(fetch.page.url, fetch.status, f"use-{step.id}-{place}")
            if fetch.status == "SUCCESS":
                made = datetime.datetime.now(datetime.UTC).date() - datetime.timedelta(days=fetch.page.age)
                result["content"] |= {"url": fetch.reported_as, "retrieved_at": made.isoformat()}
                result["content"]["content"]["source"]["data"] = fetch.page.text
            blocks += [use, result]
    message = replies.claude(*blocks, text=step.text, citations=[{"url": each.reported_as} for each in step.cited])
    if step.function:
        message["content"].append({"type": "tool_use", "id": step.function, "name": "f", "input": {}})
    counted = sum(each.shown != "dropped" for each in step.fetches)
    tokens = {"input_tokens": step.total_tokens - 5, "output_tokens": 5}
    return message | {"id": step.id, "usage": tokens | {"server_tool_use": {"web_fetch_requests": counted}}}


def as_bytes(body):
    return json.dumps(body, ensure_ascii=False).encode()
