"""Work that is easily quadratic, at two sizes. Ten times the size should take no more than about ten times as long."""

from __future__ import annotations

import json
import shutil
from collections.abc import Callable

from benchmarks.runner import Cost, Suite
from benchmarks.stacks import OURS, Stack
from tests.support.replies import claude, claude_page, like_the_service
from tests.support.service import Seen, Service

_SHARED_FILE = Stack("shared", OURS.source + 'pytestmark = pytest.mark.default_cassette("together")\n')
_THREAD = Stack(
    "thread",
    """
import os, httpx2, pytest

@pytest.mark.expect_status("SUCCESS")
def test_it():
    more = {"thread": {"type": "create"}, "tools": [{"type": "web_fetch_20250910", "name": "web_fetch"}]}
    with httpx2.Client(base_url=os.environ["GOOGLE_GEMINI_BASE_URL"], headers={"anthropic-version": "1"}) as client:
        for n in range(int(os.environ["TESTS"])):
            body = {"model": "claude-sonnet-5", "messages": [{"role": "user", "content": f"https://example.com/{n}"}]}
            reply = client.post("/v1/messages", json=body | more).json()
            more = {"thread": {"type": "continue", "previous_message_id": reply["id"]}}
""",
)
_MISSES = Stack(
    "misses",
    """
import contextlib, os, pytest

def test_it(url_context):
    for n in range(int(os.environ["TESTS"])):
        with contextlib.suppress(pytest.fail.Exception):
            url_context.fetch(f"https://example.com/{n}", os.environ.get("PROMPT"))
""",
)
_PAGE = "A line of a page. " * 5_500


def _a_page_of_100_kb(seen: Seen) -> object:
    url = json.loads(seen.body)["messages"][0]["content"]
    return claude(*claude_page(url, text=_PAGE)) | {"id": url}


def measure(make: Callable[..., Suite], service: Service) -> None:
    def record(suite: Suite, size: int) -> Cost:
        shutil.rmtree(suite.folder / "cassettes")
        return suite.run(size, "--record-mode=once")

    def replay(suite: Suite, size: int) -> Cost:
        return suite.run(size)

    def miss(suite: Suite, size: int) -> Cost:
        return suite.run(size, code=1, PROMPT="Another prompt.")

    works = [
        (_SHARED_FILE, 300, like_the_service, {"tests in one cassette, recording": record, "the same, replay": replay}),
        (_THREAD, 100, _a_page_of_100_kb, {"turns of a Claude thread, replay": replay}),
        (_MISSES, 500, like_the_service, {"misses in one test": miss}),
    ]
    print(f"{'':34}{'size':>6}{'s':>7}{'MB':>6}{'size':>8}{'s':>7}{'MB':>6}{'times as long':>15}")
    for stack, size, respond, jobs in works:
        service.respond = respond
        small, large = make(stack, size), make(stack, size * 10)
        for name, job in jobs.items():
            few, many = job(small, size), job(large, size * 10)
            line = f"{name:34}{size:6,}{few.seconds:7.1f}{few.megabytes:6.0f}"
            line += f"{size * 10:8,}{many.seconds:7.1f}{many.megabytes:6.0f}{many.seconds / few.seconds:15.1f}"
            print(line, flush=True)
