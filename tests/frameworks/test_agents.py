"""Real agent frameworks, against a model that calls each function once and then reads."""

import pytest

from tests.support.project import shows
from tests.support.replies import A, gemini, model_in, urls_in

pytestmark = pytest.mark.frameworks

CLOCK = '''
def clock() -> str:
    """The time of day."""
    return "noon"
'''
ADK = """
import asyncio
from google.adk.agents import LlmAgent, SequentialAgent
from google.adk.runners import InMemoryRunner
from google.adk.tools import url_context as tool
from google.genai import types
def run(prompt):
    async def main():
        runner = InMemoryRunner(agent())
        session = await runner.session_service.create_session(app_name=runner.app_name, user_id="u")
        message = types.Content(role="user", parts=[types.Part(text=prompt)])
        return [event async for event in runner.run_async(user_id="u", session_id=session.id, new_message=message)]
    asyncio.run(main())
"""
AGENTS = {
    "adk": ADK + "def agent(): return LlmAgent(name='reader', model='gemini-3.8-flash', tools=[tool, clock])",
    "adk planner": ADK
    + """
def agent():
    planner, reader = LlmAgent(name="planner", model="gemini-3.8-flash"), LlmAgent(name="reader", model="gemini-3.8-flash", tools=[tool])
    return SequentialAgent(name="both", sub_agents=[planner, reader])
""",
    "pydantic-ai": """
from pydantic_ai import Agent
from pydantic_ai.capabilities import WebFetch
def run(prompt): Agent("google:gemini-3.8-flash", capabilities=[WebFetch()], tools=[clock]).run_sync(prompt)
""",
    "litellm": """
import os, litellm
def run(prompt):
    messages, tools = [{"role": "user", "content": prompt}], [{"urlContext": {}}, {"type": "function", "function": {"name": "clock"}}]
    options = {"model": "gemini/gemini-3.8-flash", "api_base": os.environ["GOOGLE_GEMINI_BASE_URL"] + "/v1beta", "tools": tools}
    while (message := litellm.completion(messages=messages, **options).choices[0].message).tool_calls:
        messages += [message, {"role": "tool", "tool_call_id": message.tool_calls[0].id, "content": clock()}]
""",
    "agno": """
from agno.agent import Agent
from agno.models.google import Gemini
def run(prompt): Agent(model=Gemini(id="gemini-3.8-flash", url_context=True), add_datetime_to_context=True, telemetry=False).run(prompt)
""",
}
TESTS = """
import os, datetime, time_machine
@pytest.fixture(autouse=True)
def later():
    with time_machine.travel(datetime.timedelta(days=int(os.environ.get("DAYS_LATER", 0)))):
        yield
@expect_status("SUCCESS")
@expect_retrieved(2)
@pytest.mark.parametrize("page", ["read", "skipped"])
def test_it(page): run(f"Compare {A} and https://example.com/{page}")
"""


def model(seen):
    """Its function call has no id, so that the framework makes one up."""
    tools = str(seen.json.get("tools"))
    if "clock" in tools and b"noon" not in seen.body:
        return gemini(tokens=None, text="", parts=[{"functionCall": {"name": "clock", "args": {}}}])
    if "urlcontext" not in tools.lower().replace("_", ""):
        return gemini(tokens=None, text="Begin with the first.")
    return gemini(*(url for url in urls_in(seen) if "skipped" not in url))


@pytest.mark.parametrize("name", AGENTS)
def test_the_right_verdict_recorded_and_on_a_later_day(agents, monkeypatch, name):
    agents.service.respond = model
    agents.write(CLOCK + AGENTS[name] + TESTS)
    agents.record().assert_outcomes(passed=1, failed=1)
    assert len(agents.service.seen) == (2 if name == "agno" else 4)
    monkeypatch.setenv("DAYS_LATER", "40")
    result = agents.replay()
    result.assert_outcomes(passed=1, failed=1)
    shows(result, "expect_status('SUCCESS') failed: SUCCESS for 1 of 2 URLs (1 NOT_REPORTED)")


@pytest.mark.parametrize("name", ["adk", "pydantic-ai"])
def test_an_agent_that_names_its_model_is_tried_on_another(agents, name):
    agents.service.respond = model
    agents.write(CLOCK + AGENTS[name] + "\n@urlcontext\ndef test_it(): run(f'Read {A}')")
    agents.record().assert_outcomes(passed=1)
    files = {path: path.read_bytes() for path in [*agents.cassettes(), agents.path / "test_it.py"]}
    assert agents.live("--urlcontext-try=gemini-4-neon").ret == 0
    agents.service.respond = lambda seen: gemini((A, "ERROR")) if b"noon" in seen.body else model(seen)
    result = agents.live("--urlcontext-try=gemini-4-neon")
    assert result.ret == 1
    shows(result, "regression: test_it.py::test_it [gemini-4-neon]", f"  - {A}: SUCCESS -> ERROR")
    # Each run of the agent makes two requests: the recording, a good try, four bad ones, and four on the old model.
    runs = ["gemini-3.8-flash"] + ["gemini-4-neon"] * 5 + ["gemini-3.8-flash"] * 4
    assert list(map(model_in, agents.service.seen)) == [name for name in runs for _ in range(2)]
    assert {path: path.read_bytes() for path in [*agents.cassettes(), agents.path / "test_it.py"]} == files


def test_a_response_that_cassetter_plays_again_is_no_second_sample(agents):
    agents.pytester.makeini("[pytest]\naddopts = -p no:recording")
    agents.write("""
        import cassetter
        @expect_stable()
        def test_it(url_context):
            for _ in range(2):
                with cassetter.use_cassette("own.yaml"):
                    url_context.fetch(A)
    """)
    assert "is no second sample" in agents.both(failed=1).stdout.str()
    assert len(agents.service.seen) == 1


@pytest.mark.parametrize("suffix", ["yaml", "toml"])
def test_under_cassetter_we_only_judge_and_read_its_files(agents, cli, suffix):
    agents.pytester.makeini("[pytest]\naddopts = -p no:recording")
    agents.write(f"""
        import app, cassetter
        @pytest.mark.vcr
        @expect_status("SUCCESS")
        @pytest.mark.parametrize("page", ["a", "broken"])
        def test_marked(page): app.summarise(f"https://example.com/{{page}}")
        @expect_status("SUCCESS")
        def test_within(url_context):
            with cassetter.use_cassette("cassettes/own.{suffix}"):
                url_context.fetch(A, stream=True)
    """)
    agents.both(passed=2, failed=1)
    assert not any(b"urlcontext:" in data for data in agents.snapshot().values())
    result = agents.replay("--urlcontext-verify", key="a-made-up-key")
    result.assert_outcomes(failed=3)
    assert (result.stdout.str().count("\nInconclusive: cassetter"), "Resume with" in result.stdout.str()) == (3, False)
    code, output = cli("show", "cassettes")
    assert (code, output.count("SUCCESS"), output.count("  ERROR")) == (0, 2, 1)
    assert cli("diff", "cassettes/test_it/test_marked[a].yaml", f"cassettes/own.{suffix}")[0] == 0
    agents.write((agents.path / "test_it.py").read_text().replace("fetch(A", "fetch(B"), prelude="")
    assert "cassetter replayed the response to another request" in agents.replay("-k", "within").stdout.str()


def test_a_planner_may_pick_other_pages_but_not_login_walls(agents):
    agents.write(
        """
        from pydantic_ai import Agent
        from pydantic_ai.capabilities import WebFetch
        @expect_status("SUCCESS")
        def test_it():
            plan = Agent("google:gemini-3.8-flash").run_sync("Pick two pages about tea.").output
            Agent("google:gemini-3.8-flash", capabilities=[WebFetch()]).run_sync(f"Read {plan}")
        """
    )

    def night(name, tokens):
        plan = gemini(tokens=None, text=f"{A}/{name}/1 and {A}/{name}/2")
        agents.service.respond = lambda seen: plan if b"Pick" in seen.body else gemini(*urls_in(seen), tokens=tokens)

    night("green", 9000)
    agents.record().assert_outcomes(passed=1)
    night("black", 2500)
    assert agents.live("--urlcontext-verify").ret == 0
    night("white", 180)
    result = agents.live("--urlcontext-verify")
    result.assert_outcomes(failed=1)
    result.stdout.fnmatch_lines(["regression: test_it.py::test_it*", "*for each page that the model chose 4,500 -> 90"])
