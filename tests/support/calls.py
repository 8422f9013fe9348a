"""Calls, read by the real readers from bodies that a test wrote."""

import datetime
import json

from pytest_urlcontext.providers.calls import read_calls
from pytest_urlcontext.providers.endpoint import endpoint_of
from pytest_urlcontext.providers.hop import read_hop
from pytest_urlcontext.providers.messages import Request, Response
from pytest_urlcontext.providers.request import ModelRequest
from tests.support.service import Reply

NOW = datetime.datetime(2026, 12, 1, tzinfo=datetime.UTC)


def request(body, path="/v1/models/m:generateContent", host="https://generativelanguage.googleapis.com"):
    return Request("POST", host + path, {}, json.dumps(body).encode())


def hop(reply, sent, at=NOW):
    reply = reply if isinstance(reply, Reply) else Reply(reply)
    headers = {name: [str(value)] for name, value in reply.headers.items()}
    return read_hop(ModelRequest(sent, endpoint_of(sent)), Response(reply.code, "", headers, reply.encoded(), at))


def calls(*exchanges):
    """Those of one test, from each reply, its request and perhaps its time."""
    return list(read_calls([hop(*each) for each in exchanges]).values())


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
    return calls((reply, asking(urls, **options)))[0]


def statuses(call):
    return [(each.url, each.status) for each in call.retrievals]
