"""Calls, read by the real readers from bodies that a test wrote."""

import json

from pytest_urlcontext.wire.endpoint import body_digest, endpoint_of
from pytest_urlcontext.wire.exchange import Request, Response
from pytest_urlcontext.wire.reader import read_request
from tests.support.service import Reply


def request(body, path="/v1/models/m:generateContent", host="https://generativelanguage.googleapis.com"):
    return Request("POST", host + path, {}, json.dumps(body).encode())


def hop(reply, sent):
    reply = reply if isinstance(reply, Reply) else Reply(reply)
    endpoint = endpoint_of(sent)
    asked = read_request(sent, endpoint, body_digest(sent, endpoint))
    return asked.answered(Response(reply.code, "", {}, reply.encoded()))


def asking(urls, api="gemini", stream=False, prompt="Read", **more):
    text = " ".join([prompt, *urls])
    if api == "gemini":
        body = {"contents": [{"parts": [{"text": text}]}], "tools": [{"urlContext": {}}]}
        return request(
            body | more, "/v1/models/m:" + ("streamGenerateContent?alt=sse" if stream else "generateContent")
        )
    if api == "interactions":
        body = {"model": "m", "input": text, "tools": [{"type": "url_context"}], "stream": stream}
        return request(body | more, "/v1/interactions")
    body = {"model": "m", "messages": [{"role": "user", "content": text}], "tools": [{"type": "web_fetch_20250910"}]}
    return request(body | {"stream": stream} | more, "/v1/messages")


def call(reply, *urls, **options):
    return hop(reply, asking(urls, **options)).call


def statuses(call):
    return [(each.url, each.status) for each in call.retrievals]
