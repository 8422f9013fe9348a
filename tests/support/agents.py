"""The steps of an agent's turn on each API: requests with their history, and the replies to them."""

from tests.support.calls import asking, request
from tests.support.replies import claude, claude_blocks, gemini, interaction

APIS = ["gemini", "interactions", "stored interactions", "claude", "litellm"]


def completion(*retrievals, tokens=1000, text="An answer.", **message):
    """As the LiteLLM proxy sends it."""
    whole = gemini(*retrievals)["candidates"][0]
    details = {"tool_use_tokens": tokens} if tokens else {}
    return {
        "choices": [{"index": 0, "finish_reason": "stop", "message": {"content": text, **message}}],
        "usage": {
            "prompt_tokens": 10,
            "completion_tokens": 5,
            "total_tokens": 15 + tokens,
            "prompt_tokens_details": details,
        },
        "vertex_ai_url_context_metadata": [whole["urlContextMetadata"]] if retrievals else [],
    }


def turn(api, prompt, *steps, name="t", history=()):
    """Each step is the URLs and statuses that one call reports. All but the last also call a function."""
    exchanges, history = [], [*history, user(api, prompt)]
    for place, retrievals in enumerate(steps):
        function = f"{name}{place}" if place < len(steps) - 1 else None
        exchanges.append((_reply(api, retrievals, function), _request(api, history)))
        history = history + _function_step(api, function)
    return exchanges


def user(api, text):
    return {"role": "user", "parts": [{"text": text}]} if api == "gemini" else {"role": "user", "content": text}


def model(api, text):
    role = "assistant" if api in ("claude", "litellm") else "model"
    return user(api, text) | {"role": role}


def _request(api, history):
    if api == "litellm":
        return request({"model": "m", "messages": history, "tools": [{"urlContext": {}}]}, "/v1/chat/completions")
    if api == "stored interactions" and "call_id" in history[-1]:
        return asking([], "interactions", input=history[-1:], previous_interaction_id=history[-1]["call_id"])
    field = {"gemini": "contents", "claude": "messages"}.get(api, "input")
    return asking([], api.split()[-1], **{field: history})


def _reply(api, retrievals, function):
    tokens = 500 * len(retrievals)
    if api == "gemini":
        parts = [{"functionCall": {"name": "clock", "id": function}}] if function else []
        return gemini(*retrievals, tokens=tokens or None, parts=parts)
    if api == "litellm":
        return completion(*retrievals, tokens=tokens, tool_calls=[{"id": function}] if function else [])
    if api == "claude":
        blocks = [block for n, each in enumerate(retrievals) for block in claude_blocks(*each, f"{function}{n}")]
        return claude(*blocks, *([{"type": "tool_use", "id": function, "name": "clock"}] if function else []))
    whole = interaction(*retrievals, tokens=tokens, id=function)
    whole["steps"] = whole["steps"][0 if retrievals else 2 :]
    whole["steps"] += [{"type": "function_call", "id": function, "name": "clock"}] if function else []
    return whole


def _function_step(api, function):
    if api == "gemini":
        call = {"name": "clock", "id": function}
        return [
            {"role": "model", "parts": [{"functionCall": call}]},
            {"role": "user", "parts": [{"functionResponse": call}]},
        ]
    if api == "litellm":
        return [
            {"role": "assistant", "tool_calls": [{"id": function}]},
            {"role": "tool", "content": "https://result.example/"},
        ]
    if api == "claude":
        result = {"type": "tool_result", "tool_use_id": function, "content": "https://result.example/"}
        return [
            {"role": "assistant", "content": [{"type": "tool_use", "id": function}]},
            {"role": "user", "content": [result]},
        ]
    return [
        {"type": "function_call", "id": function},
        {"type": "function_result", "call_id": function, "result": "noon"},
    ]
