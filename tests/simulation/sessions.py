"""What the worlds that run real pytest sessions have in common."""

import io
import re
import shutil
from contextlib import chdir, redirect_stderr, redirect_stdout

from hypothesis import note

from pytest_urlcontext.cli import main
from tests.support.replies import like_the_service

PRELUDE = """\
import json, os, signal, httpx, pytest
from pytest_urlcontext import *
BASE = os.environ["GOOGLE_GEMINI_BASE_URL"]
def gemini(text, query="", headers={}, verb="generateContent", prefix="", **more):
    body = {"contents": [{"parts": [{"text": text}]}], "tools": [{"urlContext": {}}], **more}
    return httpx.post(f"{BASE}/v1{prefix}/models/m:{verb}{query}", json=body, headers=headers)
def claude(text, headers={}, **more):
    body = {"model": "claude-m", "messages": [{"role": "user", "content": text}], "tools": [{"type": "web_fetch_20250910"}]}
    return httpx.post(f"{BASE}/v1/messages", json=body | more, headers=headers)
"""


def start_afresh(project):
    """Empty the project and its service, since one test goes through many worlds."""
    for path in project.path.iterdir():
        if path.is_dir():
            shutil.rmtree(path)
        elif path.suffix != ".ini":
            path.unlink()
    project.service.respond = like_the_service
    project.service.seen.clear()


def write(project, source, name="test_it.py"):
    note(f"# {name}\n{source}")
    project.write(source, name, PRELUDE)


def urlcontext(project, *arguments):
    """Run the command in the project, and give what it printed."""
    note(f"urlcontext {arguments}")
    with chdir(project.path), redirect_stdout(io.StringIO()) as output, redirect_stderr(output):
        main(list(arguments))
    return output.getvalue()


def outcomes(result):
    """Give the outcome of each test in a run with `-v`."""
    return dict(re.findall(r"^\S+::(\S+) (PASSED|FAILED|ERROR|SKIPPED)", result.stdout.str(), re.MULTILINE))
