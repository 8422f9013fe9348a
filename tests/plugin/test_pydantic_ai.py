"""A real agent, whose planner picks other pages each night."""

import itertools
import json

import pytest

from tests.support.replies import gemini, urls_in

pytest.importorskip("pydantic_ai")

NIGHTS = itertools.count()
AGENT = """
from pydantic import BaseModel
from pydantic_ai import Agent
from pydantic_ai.capabilities import WebFetch
class Plan(BaseModel):
    pages: list[str]
class Summary(BaseModel):
    text: str
@expect_status("SUCCESS")
@expect_content("build 7f3a")
def test_it():
    plan = Agent("google:gemini-3.8-flash", output_type=Plan).run_sync("Pick pages about soup.").output
    reader = Agent("google:gemini-3.8-flash", capabilities=[WebFetch()], output_type=Summary)
    reader.run_sync("Summarise " + " ".join(plan.pages))
"""


def model(tokens_of_a_page):
    def structured(seen, value, *read, tokens=None):
        if b"final_result" not in seen.body:
            return gemini(*read, tokens=tokens, text=json.dumps(value))
        return gemini(*read, tokens=tokens, text="", parts=[{"functionCall": {"name": "final_result", "args": value}}])

    def respond(seen):
        if b"Pick pages" in seen.body:
            night = next(NIGHTS)
            return structured(seen, {"pages": [f"https://example.com/{night}/{n}" for n in range(2 + night % 3)]})
        pages = urls_in(seen)
        return structured(seen, {"text": "It is build 7f3a."}, *pages, tokens=tokens_of_a_page * len(pages))

    return respond


def test_it_is_green_on_a_quiet_night_and_red_when_its_pages_are_login_walls(project, monkeypatch):
    monkeypatch.setenv("PYDANTIC_AI_NO_BANNER", "True")
    project.service.respond = model(2000)
    project.write(AGENT)
    project.record(process=True).assert_outcomes(passed=1)
    project.replay(process=True).assert_outcomes(passed=1)
    for tokens in (700, 9000):
        project.service.respond = model(tokens)
        assert project.live("--urlcontext-verify", process=True).ret == 0
    project.service.respond = model(120)
    result = project.live("--urlcontext-verify", process=True)
    assert (result.ret, "regression: test_it.py::test_it" in result.stdout.str()) == (1, True)
