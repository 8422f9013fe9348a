"""The suites that are timed. Each test makes one call for five URLs of its own, and checks statuses and tokens."""

import json
from typing import NamedTuple

from tests.support.replies import gemini

_URLS = """\
import os
import pytest

def urls(n):
    return [f"https://example.com/{n}/{page}" for page in range(5)]

each_test = pytest.mark.parametrize("n", range(int(os.environ["TESTS"])))
"""

_THROUGH_THE_SDK = """
from google import genai

@pytest.fixture(scope="{scope}")
def client():
    with genai.Client({options}) as client:
        yield client

{mark}
@each_test
def test_it(client, n):
    response = client.models.generate_content(
        model="gemini-3.8-flash", contents="\\n".join(["Read these.", *urls(n)]), config={{"tools": [{{"url_context": {{}}}}]}}
    )
    entries = response.candidates[0].url_context_metadata.url_metadata
    assert [entry.url_retrieval_status for entry in entries] == ["URL_RETRIEVAL_STATUS_SUCCESS"] * 5
    assert response.usage_metadata.tool_use_prompt_token_count <= 30_000
"""

_IN_MEMORY = f"""
import httpx2
BODY = {json.dumps(gemini(*(f"https://example.com/0/{page}" for page in range(5)))).encode()!r}
TRANSPORT = httpx2.MockTransport(lambda request: httpx2.Response(200, content=BODY))
"""

_OURS = """
from pytest_urlcontext import expect_status, max_tool_tokens

@expect_status("SUCCESS")
@max_tool_tokens(30_000)
@each_test
def test_it(url_context, n):
    url_context.fetch(urls(n))
"""


class Stack(NamedTuple):
    """`tests` is the size of the larger of the two suites that are timed."""

    name: str
    source: str
    environment: str = "ours"
    options: tuple[str, ...] = ()
    tests: int = 2000
    records: bool = True


def _sdk(scope: str, mark: str = "@pytest.mark.vcr", options: str = "") -> str:
    return _THROUGH_THE_SDK.format(scope=scope, mark=mark, options=options)


WITHOUT_US = ("-p", "no:urlcontext")
PER_TEST = Stack("pytest-recording, a client for each test", _URLS + _sdk("function"), options=WITHOUT_US, tests=200)
SHARED = Stack("pytest-recording, one shared client", _URLS + _sdk("session"), options=WITHOUT_US)
CASSETTER = Stack("cassetter, one shared client", _URLS + _sdk("session"), environment="cassetter")
FLOOR = Stack(
    "the floor: the SDK on an in-memory transport",
    _URLS + _IN_MEMORY + _sdk("session", "", 'http_options={"client_args": {"transport": TRANSPORT}}'),
    options=WITHOUT_US,
    records=False,
)
OURS = Stack("pytest-urlcontext", _URLS + _OURS)

OWN_CLIENT = Stack(
    "pytest-urlcontext, with the app's own client",
    _URLS + _sdk("session", '@pytest.mark.expect_status("SUCCESS")\n@pytest.mark.max_tool_tokens(30_000)'),
)
EMPTY = Stack("pytest alone", _URLS + "@each_test\ndef test_it(n): pass\n", options=WITHOUT_US, records=False)
MANY_CALLS = Stack(
    "one test, many calls",
    _URLS + 'def test_it(url_context):\n    for n in range(int(os.environ["TESTS"])): url_context.fetch(urls(n))\n',
)
