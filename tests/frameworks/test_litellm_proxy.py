"""The real LiteLLM proxy, on loopback, in front of our stand-in for Gemini."""

import json
import socket
import subprocess
import time
from contextlib import suppress

import httpx
import pytest

from tests.frameworks.conftest import ROOT
from tests.support.project import shows
from tests.support.replies import quota

pytestmark = pytest.mark.frameworks

MASTER_KEY = "sk-made-up-0123456789"
SOURCE = """
    import openai, os
    def ask(url, tools=({"urlContext": {}},), **options):
        with openai.OpenAI(base_url=os.environ["PROXY"], api_key=os.environ.get("PROXY_KEY", "none"), max_retries=0) as client:
            answer = client.chat.completions.create(model="reader", messages=[{"role": "user", "content": url}], tools=list(tools), **options)
            return list(answer) if options else answer
    WAYS = {"unary": {}, "stream": {"stream": True, "stream_options": {"include_usage": True}}}
    @pytest.mark.parametrize("way", WAYS)
    @pytest.mark.parametrize("page", ["a", "broken"])
    @expect_status("SUCCESS")
    @max_tool_tokens(1000)
    def test_read(page, way): ask(f"https://example.com/{page}", **WAYS[way])
    @max_tool_tokens(5000)
    def test_no_usage(): ask(A, stream=True)
    @urlcontext
    def test_another(url_context_calls): assert ask(A, tools=()) and url_context_calls == []
"""


@pytest.fixture
def proxy(project, monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    gemini = {"model": "gemini/gemini-3.8-flash", "api_base": f"{project.service.url}/v1beta", "api_key": "made-up"}
    config = {
        "model_list": [{"model_name": "reader", "litellm_params": gemini}],
        "general_settings": {"master_key": MASTER_KEY},
        "router_settings": {"num_retries": 0, "disable_cooldowns": True},
    }
    (project.path / "proxy.json").write_text(json.dumps(config))
    monkeypatch.setenv("LITELLM_LOCAL_MODEL_COST_MAP", "True")
    monkeypatch.setenv("PROXY", f"http://127.0.0.1:{port}/v1")
    command = [
        ROOT / ".venv-proxy/bin/litellm",
        "--config=proxy.json",
        "--host=127.0.0.1",
        f"--port={port}",
        "--telemetry=False",
    ]
    with subprocess.Popen(command) as process:
        try:
            deadline = time.monotonic() + 180
            while process.poll() is None and time.monotonic() < deadline:
                with suppress(httpx.TransportError):
                    httpx.get(f"http://127.0.0.1:{port}/health/liveliness")
                    break
                time.sleep(0.3)
            yield process
        finally:
            process.kill()


def test_a_read_page_passes_and_an_unread_one_fails(project, proxy, monkeypatch):
    project.write(SOURCE)
    monkeypatch.setenv("PROXY_KEY", MASTER_KEY)
    project.record(process=True).assert_outcomes(passed=3, failed=3)
    before = project.snapshot()
    assert (len(before), any(MASTER_KEY.encode() in data for data in before.values())) == (5, False)
    project.service.always(quota("Day"))
    project.record("-k", "unary", mode="rewrite", process=True).stdout.fnmatch_lines(["The daily quota is spent*"])
    assert project.snapshot() == before
    proxy.kill()
    monkeypatch.delenv("PROXY_KEY")
    result = project.replay("-k", "not another", process=True)
    result.assert_outcomes(passed=2, failed=3)
    shows(result, "expect_status('SUCCESS') failed: SUCCESS for 0 of 1 URL (1 ERROR)")
    result.stdout.fnmatch_lines(["max_tool_tokens(5000) failed: the tool tokens are unknown: *include_usage*"])
