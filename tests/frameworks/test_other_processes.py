"""A real server and a real Node script, through the gateway."""

import pytest

from tests.frameworks.conftest import ROOT
from tests.support.project import KEY

pytestmark = pytest.mark.frameworks

SERVER = """
import os
from fastapi import FastAPI
from google import genai
app, client = FastAPI(), genai.Client()
@app.get("/")
async def read(url: str, stream: bool):
    arguments = {"model": "m", "contents": url, "config": {"tools": [{"url_context": {}}]}}
    if stream:
        text = "".join([chunk.text async for chunk in await client.aio.models.generate_content_stream(**arguments)])
    else:
        text = client.models.generate_content(**arguments).text
    return {"text": text, "process": os.getpid()}
"""
SCRIPT = """
import { GoogleGenAI } from "@google/genai";
const [url, stream] = process.argv.slice(2);
const request = { model: "m", contents: url, config: { tools: [{ urlContext: {} }] } };
const { models } = new GoogleGenAI({});
const chunks = stream === "True" ? await models.generateContentStream(request) : [await models.generateContent(request)];
for await (const chunk of chunks) process.stdout.write(chunk.text);
"""
CASES = """
import httpx, os, socket, subprocess, sys
pytestmark = [
    expect_status("SUCCESS"),
    pytest.mark.parametrize("stream", [False, True]),
    pytest.mark.parametrize("url", [A, A + "/broken"], ids=["read", "unread"]),
]
"""


def judged_both_ways(project):
    result = project.both(passed=2, failed=2)
    assert result.outlines.count("expect_status('SUCCESS') failed: SUCCESS for 0 of 1 URL (1 ERROR)") == 2
    assert [seen.streamed for seen in project.service.seen].count(True) == 2
    assert [seen.headers["x-goog-api-key"] for seen in project.service.seen] == [KEY] * 4
    assert not any(KEY in path.read_text() for path in project.cassettes())


def test_a_uvicorn_app_that_outlives_its_tests(agents):
    agents.write(SERVER, "server.py", prelude="")
    agents.write(f"""{CASES}
@pytest.fixture(scope="session")
def server(url_context_gateway):
    with socket.create_server(("127.0.0.1", 0)) as listening:
        command = [sys.executable, "-m", "uvicorn", "server:app", "--fd", str(listening.fileno())]
        with subprocess.Popen(command, env=os.environ | url_context_gateway.env, pass_fds=[listening.fileno()]) as process:
            yield f"http://127.0.0.1:{{listening.getsockname()[1]}}"
            process.terminate()
processes = set()
def test_it(server, url, stream):
    answer = httpx.get(server, params={{"url": url, "stream": stream}}, timeout=60).json()
    processes.add(answer["process"])
    assert (answer["text"], len(processes)) == (f"About {{url}}", 1)
""")
    judged_both_ways(agents)


def test_a_node_script(agents):
    agents.write(SCRIPT, "script.mjs", prelude="")
    (agents.path / "node_modules").symlink_to(ROOT / ".venv-node/node_modules")
    agents.write(f"""{CASES}
def test_it(url_context_gateway, url, stream):
    command = ["{ROOT}/.venv-node/bin/node", "script.mjs", url, str(stream)]
    assert subprocess.check_output(command, env=os.environ | url_context_gateway.env, text=True) == f"About {{url}}"
""")
    judged_both_ways(agents)
