"""Claude through `url_context` and `urlcontext check`."""

import sys

import pytest

from tests.support.project import KEY, shows
from tests.support.replies import OVERLOADED, A, B, claude, claude_blocks, claude_events, like_the_service, sse

pytest.importorskip("anthropic")

CLAUDE = "claude-sonnet-4-6"
MODEL = f"--urlcontext-model={CLAUDE}"
FETCH = "@expect_status('SUCCESS')\ndef test_it(url_context): url_context.fetch(A)"
WAYS = """
    import asyncio
    @pytest.fixture(params=["plain", "streamed", "awaited", "awaited streamed"])
    def call(request, url_context):
        def call(method, *args):
            awaited, stream = "awaited" in request.param, "streamed" in request.param
            result = getattr(url_context.aio if awaited else url_context, method)(*args, stream=stream)
            return asyncio.run(result) if awaited else result
        return call
"""


def test_all_five_methods_in_every_way(project):
    project.write(
        WAYS
        + """
    @expect_status("SUCCESS")
    @pytest.mark.parametrize("method", ["fetch", "ask", "sample", "self_report", "read_canary"])
    def test_it(call, method, url_context):
        call(method, A)
        assert {each.api for each in url_context.calls} == {"claude"}
        assert type(url_context.client).__name__ == "Anthropic"
    """
    )
    project.both(MODEL, passed=20, warnings=0)
    assert {seen.json["tools"][0]["type"] for seen in project.service.seen} == {"web_fetch_20260309"}
    assert not any(KEY.encode() in data for data in project.snapshot().values())


def test_a_paused_turn_is_continued_as_one_call(project):
    steps = [claude(*claude_blocks(A), stop="pause_turn"), claude(claude_blocks(B, use_id="b")[0], stop="pause_turn")]
    steps.append(claude(claude_blocks(B, use_id="b")[1]))

    def respond(seen):
        step = steps[sum(f'"{name}"'.encode() in seen.body for name in ("use_1", "b"))]
        return sse(*claude_events(step)) if seen.streamed else step

    project.service.respond = respond
    project.write(
        WAYS
        + """
    @expect_retrieved(2)
    def test_it(call, url_context):
        assert [call("fetch", [A, B])] == url_context.calls
    """
    )
    project.both(MODEL, passed=4, warnings=0)
    assert len(project.service.seen) == 12


def test_a_turn_that_never_ends_is_not_stored(project):
    project.service.always(claude(*claude_blocks(A), stop="pause_turn"))
    project.write(FETCH)
    shows(project.record(MODEL), "Claude's turn was still paused after 20 continuations.")
    assert project.cassettes() == []


def test_one_spec_sets_gemini_and_claude_side_by_side(project, waits):
    project.service.queue = [OVERLOADED]
    project.write("@pytest.fixture\ndef url_context_client_options(): return {'api_key': 'only-for-gemini'}\n" + FETCH)
    result = project.both(MODEL, "--urlcontext-model=gemini-3.8-flash", "--urlcontext-tool-parts", passed=2)
    shows(result, f"gemini-3.8-flash beside {CLAUDE}, over the calls that both answered:")
    assert [KEY in str(seen.headers) for seen in project.service.seen] == [True, True, False]


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ("google_search=True", "google_search= is an option for Gemini, *"),
        ("api='interactions'", "api= is an option for Gemini, *"),
        ("config={'max_output_tokens': 5}", "Claude lacks the option 'max_output_tokens': *max_tokens*"),
        ("config={'tools': [{'google_search': {}}]}", "*tools in config must be in Claude's form*"),
        ("config=types.GenerateContentConfig()", "*config must be a dict of arguments for anthropic's*"),
        ("strem=True", "unknown argument 'strem'*"),
    ],
)
def test_an_option_that_claude_lacks_is_an_error(project, option, message):
    project.write(f"from google.genai import types\ndef test_it(url_context): url_context.fetch(A, {option})")
    project.record(MODEL).stdout.fnmatch_lines([f"E *Error: {message}"])
    assert project.service.seen == []


def test_config_adds_arguments_and_may_bring_its_own_tool(project):
    tool = {"type": "web_fetch_20260318", "name": "web_fetch", "max_uses": 1}
    project.write(f"def test_it(url_context): url_context.fetch(A, config={{'max_tokens': 9, 'tools': [{tool}]}})")
    project.both(MODEL, passed=1)
    assert (project.service.seen[0].json["max_tokens"], project.service.seen[0].json["tools"]) == (9, [tool])


def test_it_names_the_key_or_the_package_that_is_missing(project, cli, monkeypatch):
    monkeypatch.setenv("GEMINI_API_KEY", KEY)
    project.write(FETCH)
    shows(
        project.run(MODEL, "--record-mode=once"), "A live call needs a key: set ANTHROPIC_API_KEY before pytest starts."
    )
    assert "set ANTHROPIC_API_KEY" in cli("check", A, "--model", CLAUDE)[1]
    monkeypatch.setitem(sys.modules, "anthropic", None)
    assert "pip install anthropic" in project.record(MODEL).stdout.str()
    assert "pip install anthropic" in cli("check", A, "--model", CLAUDE)[1]
    assert project.service.seen == []


def test_the_stub_answers_under_a_claude_name_too(project):
    project.write("def test_it(url_context, url_context_stub):\n    url_context_stub.page(A)\n    url_context.fetch(A)")
    project.replay(MODEL).assert_outcomes(passed=1)


def test_check_asks_claude_and_saves_a_spec_that_replays(project, cli, monkeypatch):
    project.service.respond = lambda seen: like_the_service(seen) | {"model": CLAUDE}
    with monkeypatch.context() as patch:
        patch.setenv("ANTHROPIC_API_KEY", KEY)
        code, output = cli("check", A, f"{B}/broken", "--model=claude-retired", "--save=pages")
    assert code == 1
    assert "likely cause: Claude's tool answered url_not_accessible" in output
    assert f"claude-retired was served by {CLAUDE}" in output
    project.replay("pages").assert_outcomes(passed=1, xfailed=1)
