"""Placeholder keys serve the tests that replay, and reach no other."""

import pytest

from tests.support.project import KEY

HEAD = "import app, dotenv, os, subprocess, sys\nfrom unittest import mock\nfrom google import genai\n"
MARKED = "@expect_status('SUCCESS')\ndef test_{}({}): app.summarise(A)\n"


@pytest.fixture(autouse=True)
def a_key_in_a_file(project):
    project.write(f"GEMINI_API_KEY={KEY}", ".env", prelude="")


def wide(body, options=""):
    return f"{HEAD}@pytest.fixture(scope='session'{options})\ndef found():\n    print('\\nset up')\n    {body}\n"


@pytest.mark.parametrize(
    "loading",
    [
        wide("dotenv.load_dotenv('.env')", ", autouse=True"),
        wide(f"os.environ.setdefault('GEMINI_API_KEY', {KEY!r})", ", autouse=True"),
        wide("os.getenv('GEMINI_API_KEY') or dotenv.load_dotenv('.env')", ", autouse=True"),
        HEAD
        + "@pytest.fixture(autouse=True)\ndef once(request): request.node.name == 'test_old' and dotenv.load_dotenv('.env')\n",
    ],
    ids=["dotenv", "setdefault", "unless set", "in the first test"],
)
def test_a_key_that_the_suite_loads_is_there_for_a_new_recording(project, loading):
    project.write(loading + MARKED.format("old", ""))
    project.record(process=True)
    project.write(loading + MARKED.format("old", "") + MARKED.format("new", ""))
    project.run("--record-mode=once", process=True).assert_outcomes(passed=2)
    assert [seen.headers["x-goog-api-key"] for seen in project.service.seen] == [KEY, KEY]


@pytest.mark.parametrize(
    "body",
    [
        "return os.environ.get('GEMINI_API_KEY')",
        "return os.getenv('GEMINI_API_KEY') or pytest.skip('no key')",
        "return 'GEMINI_API_KEY' in os.environ",
        "return {name.lower(): value for name, value in os.environ.items()}.get('gemini_api_key')",
    ],
)
@pytest.mark.parametrize(
    "asking", ["def test_{}(found):", "def test_{}(request):\n    found = request.getfixturevalue('found')"]
)
def test_an_unmarked_test_is_skipped_between_marked_ones_that_replay(project, body, asking):
    unmarked = asking + "\n    found or pytest.skip('no key')\n"
    marked = "@expect_status('SUCCESS')\ndef test_{}(found):\n    assert found\n    app.summarise(A)\n"
    project.write(wide(body) + marked.format(1) + unmarked.format(2) + marked.format(3))
    project.record().assert_outcomes(passed=3)
    project.replay().assert_outcomes(passed=2, skipped=1)


@pytest.mark.parametrize(
    ("body", "unmarked"),
    [
        ("return genai.Client()", ""),
        ("return dict(os.environ) and 'a database'", "def test_2(found): pass\n"),
        (
            "with pytest.MonkeyPatch.context() as patch:\n        patch.setenv('GEMINI_API_KEY', 'dummy')\n        yield",
            "def test_2(found): pass\n",
        ),
    ],
)
def test_a_fixture_is_set_up_once_where_placeholders_make_no_difference(project, body, unmarked):
    project.write(wide(body) + MARKED.format(1, "found") + unmarked + MARKED.format(3, "found"))
    project.record()
    result = project.replay("-s")
    assert (result.ret, result.outlines.count("set up")) == (0, 1)


@pytest.mark.parametrize(
    "body",
    [
        "with mock.patch.dict(os.environ, OTHER='1'):\n        yield",
        "with pytest.MonkeyPatch.context() as patch:\n        patch.setenv('GEMINI_API_KEY', 'dummy')\n        yield",
        "assert 'urlcontext-placeholder' not in subprocess.check_output(['env'], text=True)",
        "assert 'urlcontext-placeholder' not in subprocess.check_output(['env'], text=True, env={**os.environ, 'A': '1'})",
    ],
)
def test_no_placeholder_outlives_a_fixture_or_reaches_its_child(project, body):
    project.write(wide(body).replace("session", "module") + MARKED.format(1, "found"))
    project.write("import os\ndef test_it(): assert 'urlcontext-placeholder' not in str(os.environ)", "test_later.py")
    project.record()
    project.replay().assert_outcomes(passed=2)


def test_an_unmarked_test_gets_the_true_default_credentials(project, monkeypatch):
    monkeypatch.setattr("google.auth.default", lambda: (None, "the-true-project"))
    project.write(
        wide("import google.auth; return google.auth.default()[1]")
        + "@urlcontext()\ndef test_1(found): assert found == 'urlcontext-placeholder'\n"
        + "def test_2(found): assert found == 'the-true-project'"
    )
    project.replay().assert_outcomes(passed=2)


OWN_RECORDER = """
import vcr
@expect_status("SUCCESS")
def test_it():
    {}
    with vcr.use_cassette("own.yaml"):
        {}
"""
ASKING = [
    "app.summarise(A)",
    "import asyncio; client = genai.Client(); asyncio.run(client.aio.models.generate_content(model='m', contents=A, config=app.CONFIG))",
    "import requests; requests.post(os.environ['GOOGLE_GEMINI_BASE_URL'] + '/v1/models/m:generateContent', "
    "json={'contents': [{'parts': [{'text': A}]}], 'tools': [{'urlContext': {}}]}, "
    "headers={'x-goog-api-key': os.environ['GEMINI_API_KEY']})",
]


@pytest.mark.parametrize("asking", ASKING, ids=["httpx", "awaited", "requests"])
def test_a_suites_own_recorder_never_sends_a_placeholder_and_replays_with_one(project, asking):
    project.write(HEAD + OWN_RECORDER.format("", asking))
    result = project.replay(process=True)
    assert (result.ret, "A live call needs a key" in result.stdout.str(), project.cassettes()) == (1, True, [])
    project.live(process=True).assert_outcomes(passed=1)
    project.replay(process=True).assert_outcomes(passed=1)


@pytest.mark.parametrize("loading", ["dotenv.load_dotenv('.env')", f"os.environ['GEMINI_API_KEY'] = {KEY!r}"])
def test_a_key_that_is_loaded_wins_over_the_other_variables_placeholder(project, loading):
    project.write(HEAD + OWN_RECORDER.format(loading, ASKING[0]))
    project.write("import os\ndef test_it(): assert 'GOOGLE_API_KEY' not in os.environ", "test_later.py")
    project.run(process=True).assert_outcomes(passed=2)
    assert [seen.headers["x-goog-api-key"] for seen in project.service.seen] == [KEY]


def test_a_wide_fixture_finds_the_variable_of_any_test_that_it_serves(project, monkeypatch):
    project.write(
        wide("return os.environ['SITE_TOKEN']")
        + MARKED.format(1, "found")
        + "@expect_status('SUCCESS')\ndef test_2(found): app.summarise(f'{A}/{found}')"
    )
    with monkeypatch.context() as patch:
        patch.setenv("SITE_TOKEN", "made-up-0123456789-secret")
        project.record().assert_outcomes(passed=2)
    project.replay().assert_outcomes(passed=2)


@pytest.mark.parametrize("caller", ["test", "fixture"])
def test_a_tried_tests_wide_fixture_finds_no_placeholder(project, caller):
    calls = "; app.summarise(A, client=client)" if caller == "fixture" else ""
    body = "pass" if calls else "app.summarise(A, client=found)"
    project.write(
        wide(f"client = genai.Client(api_key=os.getenv('GEMINI_API_KEY') or {KEY!r}){calls}; return client")
        + f"@expect_status('SUCCESS')\ndef test_it(found): {body}"
    )
    project.run("--record-mode=once").assert_outcomes(passed=1)
    project.run("--urlcontext-try=new").assert_outcomes(passed=1)


def test_a_test_with_nothing_to_try_needs_no_key_for_its_wide_fixture(project):
    project.write(wide("return os.environ['GEMINI_API_KEY']") + MARKED.format(1, "found"))
    project.record()
    project.replay("--urlcontext-try=other=new").assert_outcomes(passed=1)
