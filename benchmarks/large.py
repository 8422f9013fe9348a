"""Large requests, through the app's own client: our time as a share of cassetter's, recording and replaying."""

import shutil
from collections.abc import Callable
from typing import NamedTuple

from benchmarks.runner import Cost, Suite
from benchmarks.stacks import Stack
from tests.support.replies import A, gemini
from tests.support.service import Seen

_SUITE = """\
import os, random
import pytest
from google import genai
from google.genai import types

MODEL, URL, CONFIG = "gemini-3.8-flash", "{url}", {{"tools": [{{"url_context": {{}}}}]}}
PDF = random.Random(0).randbytes({bytes})
WORDS = " ".join(random.Random(0).choices("the of a page model says that it was read on 3 May, and then.".split(), k=2000))

def clock() -> str:
    return "noon"

@pytest.fixture(scope="session")
def client():
    with genai.Client() as client:
        yield client

{mark}
@pytest.mark.parametrize("n", range(int(os.environ["TESTS"])))
def test_it(client, n):
{body}
"""
_PDF = """\
    contents = [types.Part.from_bytes(data=PDF, mime_type="application/pdf"), f"Compare this with {URL}"]
    assert client.models.generate_content(model=MODEL, contents=contents, config=CONFIG).text
"""
_CHAT = """\
    chat = client.chats.create(model=MODEL, config=CONFIG)
    for turn in range({turns}):
        assert chat.send_message(f"{{turn}}. {{URL}} {{WORDS[:4000]}}").text
"""
_AGENT = """\
    config = {"tools": [*CONFIG["tools"], clock], "automatic_function_calling": {"maximum_remote_calls": 11}}
    assert client.models.generate_content(model=MODEL, contents=f"Read {URL}", config=config).text
"""
_STEPS = 10


class Work(NamedTuple):
    """`tests` is how many more of them the larger of the two timed runs has."""

    name: str
    body: str
    tests: int
    bytes: int = 0


LONG_CHAT = Work("a chat of 40 turns, each 4 kB longer", _CHAT.format(turns=40), 8)
LARGE_PDF = Work("one call with a 10 MB inline PDF", _PDF, 8, 10_000_000)
WORKS = [
    LARGE_PDF,
    Work("one call with a 1 MB inline PDF", _PDF, 60, 1_000_000),
    LONG_CHAT,
    Work("a chat of 4 turns, each 4 kB longer", _CHAT.format(turns=4), 200),
    Work("an agent's turn of ten function steps", _AGENT, 50),
]


def respond(seen: Seen) -> object:
    """It reads no more of a request than it must, or its own time would bring every ratio nearer to 1."""
    if b"clock" in seen.body[-1000:] and seen.body.count(b"functionResponse") < _STEPS:
        return gemini(tokens=None, text="", parts=[{"functionCall": {"name": "clock", "args": {}}}])
    return gemini(A)


def stacks_for(work: Work) -> list[Stack]:
    """Give our suite for a kind of work, and cassetter's."""
    marks = {"ours": '@pytest.mark.expect_status("SUCCESS")', "cassetter": "@pytest.mark.vcr"}
    sources = {name: _SUITE.format(url=A, bytes=work.bytes, mark=mark, body=work.body) for name, mark in marks.items()}
    return [Stack(name, source, environment=name, tests=1) for name, source in sources.items()]


def compare(make: Callable[..., Suite], rounds: int) -> None:
    print(f"{'ms for one more test':40}{'recording':>28}{'replay':>28}{'peak MB at replay':>20}")
    print(f"{'':40}" + f"{'ours':>9}{'cassetter':>11}{'share':>8}" * 2 + f"{'ours':>9}{'cassetter':>11}")
    for work in WORKS:
        suites = list(map(make, stacks_for(work)))
        runs = [[_once(suite, tests) for suite in suites for tests in (1, 1 + work.tests)] for _ in range(rounds)]
        line = f"{work.name:40}"
        for phase in (0, 1):
            ours_few, ours, theirs_few, theirs = (
                min(each[phase].seconds for each in column) for column in zip(*runs, strict=True)
            )
            ours, theirs = ((many - few) * 1000 / work.tests for few, many in ((ours_few, ours), (theirs_few, theirs)))
            line += f"{ours:9.1f}{theirs:11.1f}{ours / theirs:8.2f}"
        _, (_, our_replay), _, (_, their_replay) = runs[0]
        print(f"{line}{our_replay.megabytes:9.0f}{their_replay.megabytes:11.0f}", flush=True)


def _once(suite: Suite, tests: int) -> tuple[Cost, Cost]:
    """Recording from nothing, and then replaying that."""
    shutil.rmtree(suite.folder / "cassettes")
    return suite.run(tests, "--record-mode=once"), suite.run(tests, "--record-mode=none")
