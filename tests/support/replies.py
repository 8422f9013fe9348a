"""Responses written for these tests, in each API's form. None of them was recorded."""

import json
import re

from tests.support.service import Reply

A, B, C = (f"https://example.com/{name}" for name in "abc")


def metadata(retrievals):
    entries = [
        {"urlRetrievalStatus": f"URL_RETRIEVAL_STATUS_{status}"} | ({"retrievedUrl": url} if url else {})
        for url, status in retrievals
    ]
    return {"urlMetadata": entries}


def gemini(*retrievals, tokens=1000, text="An answer.", finish="STOP", version=None, parts=(), **fields):
    """Each retrieval is a URL that was read, or a URL and its status."""
    retrievals = [(each, "SUCCESS") if isinstance(each, str) else each for each in retrievals]
    candidate = {"content": {"role": "model", "parts": [*parts, {"text": text}]}, "finishReason": finish, **fields}
    if retrievals:
        candidate["urlContextMetadata"] = metadata(retrievals)
    usage = {"promptTokenCount": 10, "candidatesTokenCount": 5, "totalTokenCount": 15 + (tokens or 0)}
    if tokens is not None:
        usage["toolUsePromptTokenCount"] = tokens
    return {"candidates": [candidate], "usageMetadata": usage} | ({"modelVersion": version} if version else {})


def cites(*urls, queries=()):
    chunks = [{"web": {"uri": url}} for url in urls]
    return {"groundingMetadata": {"groundingChunks": chunks, "webSearchQueries": list(queries)}}


def text_chunk(text):
    return {"candidates": [{"content": {"role": "model", "parts": [{"text": text}]}}]}


def sse(*events, **options):
    def block(event):
        name = event.get("event_type") or event.get("type")
        return (f"event: {name}\r\n" if name else "") + f"data: {json.dumps(event)}\r\n\r\n"

    return Reply("".join(map(block, events)), content_type="text/event-stream", **options)


def error(code, status, message="Something went wrong.", details=()):
    return Reply({"error": {"code": code, "message": message, "status": status, "details": list(details)}}, code)


def quota(*periods, delay="0s"):
    violations = [{"quotaId": f"GenerateRequestsPer{period}PerProjectPerModel-FreeTier"} for period in periods]
    return error(429, "RESOURCE_EXHAUSTED", "Out of quota.", [{"violations": violations}, {"retryDelay": delay}])


BAD_KEY = error(400, "INVALID_ARGUMENT", "That key is no good.", [{"reason": "API_KEY_INVALID"}])
TOO_MANY = error(400, "INVALID_ARGUMENT", "Too many URLs (21 > 20).")
OVERLOADED = error(503, "UNAVAILABLE", "Overloaded.")


def interaction(*retrievals, tokens=1000, text="An answer.", **fields):
    steps = [
        {"type": "url_context_call", "id": "1", "arguments": {"urls": [url for url, _ in retrievals]}},
        {
            "type": "url_context_result",
            "call_id": "1",
            "result": [{"url": url, "status": status.lower()} for url, status in retrievals],
        },
        {"type": "model_output", "content": [{"type": "text", "text": text}]},
    ]
    usage = {"total_input_tokens": 10, "total_output_tokens": 5, "total_tool_use_tokens": tokens}
    whole = {"id": "one", "status": "completed", "steps": steps, "usage": usage | {"total_tokens": 15 + tokens}}
    return whole | fields


def interaction_events(whole):
    """The tool's steps follow the answer, as they can in a real stream."""
    events = [{"event_type": "interaction.created", "interaction": {"id": "one", "status": "in_progress"}}]
    for index, step in enumerate(reversed(whole["steps"])):
        opening = {name: step[name] for name in ("type", "id", "call_id") if name in step}
        delta = step["content"][0] if "content" in step else {k: v for k, v in step.items() if "id" not in k}
        events += [
            {"event_type": "step.start", "index": index, "step": opening},
            {"event_type": "step.delta", "index": index, "delta": delta},
            {"event_type": "step.stop", "index": index},
        ]
    end = {name: value for name, value in whole.items() if name != "steps"}
    return [*events, {"event_type": "interaction.completed", "interaction": end}]


def claude_blocks(url, status="SUCCESS", use_id="use_1"):
    document = {"type": "document", "title": f"Title of {url}", "source": {"type": "text", "data": "A page."}}
    content = {"type": "web_fetch_result", "url": url, "content": document}
    if status != "SUCCESS":
        content = {"type": "web_fetch_tool_result_error", "error_code": "url_not_accessible"}
    return [
        {"type": "server_tool_use", "id": use_id, "name": "web_fetch", "input": {"url": url}},
        {"type": "web_fetch_tool_result", "tool_use_id": use_id, "content": content},
    ]


def claude_page(url, text="A page.", kind="text", **result):
    use, fetched = claude_blocks(url, use_id=f"use_{url}")
    fetched["content"] |= {"content": {"type": "document", "source": {"type": kind, "data": text}}, **result}
    return [use, fetched]


def claude(*blocks, stop="end_turn", **text):
    return {
        "id": "one",
        "type": "message",
        "role": "assistant",
        "model": "claude-sonnet-4-6",
        "content": [*blocks, {"type": "text", "text": "An answer.", **text}],
        "stop_reason": stop,
        "usage": {"input_tokens": 900, "cache_read_input_tokens": 100, "output_tokens": 5},
    }


def claude_events(message):
    opening = message | {"content": [], "stop_reason": None, "usage": {"input_tokens": 1, "output_tokens": 1}}
    events = [{"type": "message_start", "message": opening}]
    for index, block in enumerate(message["content"]):
        deltas = []
        if block["type"] == "text":
            deltas = [{"type": "text_delta", "text": block["text"]}]
            deltas += [{"type": "citations_delta", "citation": each} for each in block.get("citations", ())]
            block = {"type": "text", "text": ""}
        elif block["type"] == "server_tool_use":
            text, block = json.dumps(block["input"]), block | {"input": {}}
            deltas = [{"type": "input_json_delta", "partial_json": piece} for piece in (text[:15], text[15:])]
        events.append({"type": "content_block_start", "index": index, "content_block": block})
        events += [{"type": "content_block_delta", "index": index, "delta": delta} for delta in deltas]
        events.append({"type": "content_block_stop", "index": index})
    end = {"type": "message_delta", "delta": {"stop_reason": message["stop_reason"]}, "usage": message["usage"]}
    return [*events, end, {"type": "message_stop"}]


def urls_in(seen):
    return list(dict.fromkeys(re.findall(r'https?://[^\s"\\]+', seen.body.decode())))


def model_in(seen):
    in_path = re.search(r"/models/([^:]+):", seen.path)
    return in_path[1] if in_path else seen.json["model"].rpartition("/")[2]


def like_the_service(seen):
    """Reads every URL of the request for 1,000 tokens, but fails on those with `broken` in them."""
    found = [(url, "ERROR" if "broken" in url else "SUCCESS") for url in reversed(urls_in(seen))]
    tokens = sum(1000 if status == "SUCCESS" else 150 for _, status in found)
    text = "About " + " ".join(url for url, _ in found)
    if "/messages" in seen.path:
        message = claude(*(b for n, each in enumerate(found) for b in claude_blocks(*each, use_id=f"use_{n}")))
        message["model"] = seen.json["model"]
        return sse(*claude_events(message)) if seen.streamed else message
    if "/interactions" in seen.path:
        whole = interaction(*found, tokens=tokens, text=text)
        return sse(*interaction_events(whole)) if seen.streamed else whole
    if seen.streamed:
        return sse(text_chunk(text[:3]), gemini(*found, tokens=tokens, text=text[3:]))
    return gemini(*found, tokens=tokens, text=text)


def in_turn(pattern, tokens=1000):
    """Reads the URLs for each `P` of the pattern and fails them for each `F`, and then stays with the last."""
    left = list(pattern)

    def respond(seen):
        reads = (left.pop(0) if len(left) > 1 else left[0]) == "P"
        if "/models/" in seen.path:
            return gemini(
                *((url, "SUCCESS" if reads else "ERROR") for url in urls_in(seen)), tokens=tokens if reads else 150
            )
        found = [(url, "SUCCESS" if reads else "ERROR") for url in urls_in(seen)]
        if "/interactions" in seen.path:
            return interaction(*found, tokens=tokens)
        return claude(*claude_blocks(*found[0])) | {"model": seen.json["model"]}

    return respond
