"""Placeholder keys serve the tests that replay, and reach no other."""

import pytest

from tests.support.project import KEY

HEAD = "import app, dotenv, os, subprocess, sys\nfrom unittest import mock\nfrom google import genai\n"
MARKED = "@expect_status('SUCCESS')\ndef test_{}({}): app.summarise(A)\n"


@pytest.fixture(autouse=True)
def a_key_in_a_file(project):
    project.write(f"GEMINI_API_KEY={KEY}", ".env", prelude="")


def shared(body, options=""):
    return f"{HEAD}@pytest.fixture(scope='session'{options})\ndef found():\n    print('\\nset up')\n    {body}\n"


@pytest.mark.parametrize(
    "loading",
    [
        shared("dotenv.load_dotenv('.env')", ", autouse=True"),
        shared(f"os.environ.setdefault('GEMINI_API_KEY', {KEY!r})", ", autouse=True"),
        shared("os.getenv('GEMINI_API_KEY') or dotenv.load_dotenv('.env')", ", autouse=True"),
        HEAD + "@pytest.fixture(autouse=True)\ndef each_time(): dotenv.load_dotenv('.env')\n",
    ],
    ids=["dotenv", "setdefault", "unless set", "in each test"],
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
        "return genai.Client() if 'GEMINI_API_KEY' in os.environ else pytest.skip('no key')",
        "return os.getenv('GEMINI_API_KEY') or pytest.skip('no key')",
    ],
)
@pytest.mark.parametrize(
    "asking", ["def test_{}(found):", "def test_{}(request):\n    found = request.getfixturevalue('found')"]
)
def test_an_unmarked_test_is_skipped_between_marked_ones_that_replay(project, body, asking):
    unmarked = asking + "\n    found or pytest.skip('no key')\n"
    marked = "@expect_status('SUCCESS')\ndef test_{}(found):\n    assert found\n    app.summarise(A)\n"
    project.write(shared(body) + marked.format(1) + unmarked.format(2) + marked.format(3))
    project.record().assert_outcomes(passed=3)
    project.replay().assert_outcomes(passed=2, skipped=1)


@pytest.mark.parametrize("order", ["123", "213", "132"])
def test_a_fixture_that_needs_no_key_is_set_up_once_and_keeps_its_state(project, order):
    tests = {
        "1": MARKED.format(1, "found"),
        "2": "def test_2(found): assert found == [None]\n",
        "3": MARKED.format(3, "found"),
    }
    project.write(shared("return [os.getenv('GEMINI_API_KEY')]") + "".join(map(tests.get, order)))
    project.record()
    result = project.replay("-s")
    assert (result.ret, result.outlines.count("set up")) == (0, 1)


@pytest.mark.parametrize("order", ["1234", "2134", "2413"])
@pytest.mark.parametrize("through_another", [False, True])
def test_a_fixture_that_fails_without_a_key_is_set_up_once_more_for_the_replays(project, order, through_another):
    name = "outer" if through_another else "found"
    tests = [MARKED.format(n, name) if n in "13" else f"def test_{n}({name}): pass\n" for n in order]
    outer = "@pytest.fixture(scope='module')\ndef outer(found): return found\n"
    project.write(
        shared("yield genai.Client()\n    print('\\ntorn down', os.environ['GEMINI_API_KEY'])") + outer + "".join(tests)
    )
    project.record().assert_outcomes(passed=4)
    result = project.replay("-s")
    result.assert_outcomes(passed=2, errors=2)
    assert (result.outlines.count("set up"), result.outlines.count("torn down urlcontext-placeholder")) == (2, 1)


def test_a_test_that_needs_the_key_which_its_fixture_lacked_is_told_what_to_write(project):
    project.write(
        shared("return os.getenv('GEMINI_API_KEY')") + MARKED.format(1, "found").replace("app.", "found.strip(), app.")
    )
    project.record().assert_outcomes(passed=1)
    project.replay().stdout.fnmatch_lines(['E * have the fixture read it as os.environ[[]"NAME"].'])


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
    project.write(shared(body).replace("session", "module") + MARKED.format(1, "found"))
    project.write("import os\ndef test_it(): assert 'urlcontext-placeholder' not in str(os.environ)", "test_later.py")
    project.record()
    project.replay().assert_outcomes(passed=2)


@pytest.mark.parametrize(("mark", "found"), [("@urlcontext()", "urlcontext-placeholder"), ("", "the-true-project")])
def test_default_credentials_are_looked_up_only_for_a_test_that_does_not_replay(project, monkeypatch, mark, found):
    monkeypatch.setattr("google.auth.default", lambda: (None, "the-true-project"))
    project.write(
        shared("import google.auth; return google.auth.default()[1]")
        + f"{mark}\ndef test_1(found): assert found == {found!r}\n@urlcontext()\ndef test_2(found): pass"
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
def test_a_key_that_is_loaded_inside_a_replayed_test_is_too_late_and_the_failure_says_so(project, loading):
    project.write(HEAD + OWN_RECORDER.format(loading, ASKING[0]))
    project.write("import os\ndef test_it(): assert 'GOOGLE_API_KEY' not in os.environ", "test_later.py")
    result = project.replay(process=True)
    result.assert_outcomes(passed=1, failed=1)
    result.stdout.fnmatch_lines(["A live call needs a key: set GEMINI_API_KEY before pytest starts*"])


def test_a_shared_fixture_finds_the_variable_of_any_test_that_it_serves(project, monkeypatch):
    project.write(
        shared("return os.environ['SITE_TOKEN']")
        + MARKED.format(1, "found")
        + "@expect_status('SUCCESS')\ndef test_2(found): app.summarise(f'{A}/{found}')"
    )
    with monkeypatch.context() as patch:
        patch.setenv("SITE_TOKEN", "made-up-0123456789-secret")
        project.record().assert_outcomes(passed=2)
    project.replay().assert_outcomes(passed=2)


@pytest.mark.parametrize("caller", ["test", "fixture"])
def test_a_tried_tests_shared_fixture_finds_no_placeholder(project, caller):
    calls = "; app.summarise(A, client=client)" if caller == "fixture" else ""
    body = "pass" if calls else "app.summarise(A, client=found)"
    project.write(
        shared(f"client = genai.Client(api_key=os.getenv('GEMINI_API_KEY') or {KEY!r}){calls}; return client")
        + f"@expect_status('SUCCESS')\ndef test_it(found): {body}"
    )
    project.run("--record-mode=once").assert_outcomes(passed=1)
    project.run("--urlcontext-try=new").assert_outcomes(passed=1)


def test_a_test_with_nothing_to_try_needs_no_key_for_its_shared_fixture(project):
    project.write(shared("return os.environ['GEMINI_API_KEY']") + MARKED.format(1, "found"))
    project.record()
    project.replay("--urlcontext-try=other=new").assert_outcomes(passed=1)
