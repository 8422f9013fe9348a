"""--urlcontext-try: another model under an unchanged suite."""

import json
import re

import pytest

from tests.support.agents import completion
from tests.support.project import command_after, shows
from tests.support.replies import OVERLOADED, TOO_MANY, A, B, error, gemini, like_the_service, model_in, quota, urls_in

OLD, NEW, CLAUDE = "gemini-3.8-flash", "gemini-4-neon", "claude-sonnet-5"
TRY = f"--urlcontext-try={NEW}"
APP = f"""
import asyncio, json, os, aiohttp, httpx, requests
from google import genai
OLD, BASE, TOOL = {OLD!r}, os.environ["GOOGLE_GEMINI_BASE_URL"], {{"tools": [{{"url_context": {{}}}}]}}
def ask(text, model=OLD, config=TOOL):
    client = genai.Client()
    return client.models.generate_content(model=model, contents=text, config=config).text
def by_aiohttp(url, **options):
    async def post():
        async with aiohttp.ClientSession() as session, session.post(url, **options) as response:
            await response.read()
    asyncio.run(post())
def claude(text, model={CLAUDE!r}):
    body = {{"model": model, "messages": [{{"role": "user", "content": text}}], "tools": [{{"type": "web_fetch_20250910"}}]}}
    httpx.post(BASE + "/v1/messages", json=body)
"""
MALFORMED = ("", "a=", "=b", "a=b=c", "a b", "a,b", "test_it.py", ".")
TESTS = {
    "app": "@urlcontext\ndef test_it(): ask(A)",
    "fixture": "def test_it(url_context): url_context.fetch(A)",
    "awaited stream": "def test_it(url_context): asyncio.run(url_context.aio.fetch(A, stream=True))",
    "pinned": "@urlcontext(model=OLD)\ndef test_it(url_context): url_context.fetch(A)",
    "vcr": "@pytest.mark.vcr\n@urlcontext\ndef test_it(): ask(A)",
    "shared fixture": "@pytest.fixture(scope='module')\ndef page(): return ask(A)\n@urlcontext\ndef test_it(page): pass",
}
GEMINI = {"contents": [{"parts": [{"text": A}]}], "tools": [{"urlContext": {}}]}
ASKED = {"messages": [{"role": "user", "content": A}]}
REQUESTS = {
    "vertex": ("/v1/projects/p/locations/l/publishers/google/models/old:generateContent", GEMINI),
    "stream": ("/v1/models/old:streamGenerateContent?alt=sse", {"model": "models/old", **GEMINI}),
    "interactions": ("/v1/interactions", {"model": "old", "input": A, "tools": [{"type": "url_context"}]}),
    "claude": ("/v1/messages", {"model": "claude-old", **ASKED, "tools": [{"type": "web_fetch_20250910"}], "stream": True}),
    "litellm": ("/v1/chat/completions", {"model": "gemini/old", **ASKED, "tools": [{"urlContext": {}}]}),
}  # fmt: skip


def serving(unread=(), tokens=1000, version=None):
    """A service on which the new model fails on the `unread` pages, and costs `tokens`."""

    def respond(seen):
        model = model_in(seen)
        if not seen.path.endswith(":generateContent"):
            lost = json.dumps(seen.json).replace(A, A + "#broken") if model == NEW and unread else seen.body.decode()
            return like_the_service(type(seen)(seen.method, seen.path, seen.headers, lost.encode()))
        failing = unread if model == NEW else [url for url in urls_in(seen) if "broken" in url]
        found = [(url, "ERROR" if url in failing else "SUCCESS") for url in urls_in(seen)]
        return gemini(*found, tokens=tokens if model == NEW else 1000, version=version or model, text=f"By {model}.")

    return respond


@pytest.fixture
def recorded(project):
    """Record a module on the old model. Afterwards, no cassette may have changed."""
    before = {}

    def record(source, *options):
        project.service.respond = serving()
        project.write(APP + source)
        assert project.record(*options).ret == 0
        project.service.seen.clear()
        before.update(project.snapshot())

    yield record
    assert before.items() <= project.snapshot().items()


def asked(project):
    return [model_in(seen) for seen in project.service.seen]


@pytest.mark.parametrize("style", TESTS)
def test_whoever_chose_the_model_a_lost_page_is_a_regression(project, recorded, style):
    recorded(TESTS[style])
    assert (project.live(TRY).ret, asked(project)) == (0, [NEW])
    project.service.respond = serving(unread=[A])
    result = project.live(TRY)
    result.assert_outcomes(failed=1)
    shows(result, f"regression: test_it.py::test_it [{NEW}]")
    shows(result, "1 page lost:", f"  {A}")
    assert asked(project) == [NEW] * 5 + [OLD]
    assert len(project.cassettes()) == 1


@pytest.mark.parametrize("api", REQUESTS)
def test_on_every_api_and_transport_only_the_model_changes(project, api):
    path, body = REQUESTS[api]
    project.service.respond = lambda seen: completion(A) if api == "litellm" else like_the_service(seen)
    project.write(f"""{APP}
@expect_status("SUCCESS")
@pytest.mark.parametrize("post", [httpx.post, requests.post, by_aiohttp], ids="abc")
def test_it(post): post(BASE + {path!r}, json={body!r}, headers={{"x-mine": "kept"}})
""")
    project.record().assert_outcomes(passed=3)
    assert project.live("--urlcontext-try", "claude-a-longer-name" if api == "claude" else "a-longer-name").ret == 0
    for old, new in zip(project.service.seen[:3], project.service.seen[3:], strict=True):
        assert [new.path, new.json] == json.loads(json.dumps([old.path, old.json]).replace("old", "a-longer-name"))
        assert (new.headers["x-mine"], new.headers["content-type"]) == ("kept", "application/json")


def test_the_summary_and_the_reports_set_the_models_side_by_side(project, recorded, cli):
    recorded("""
@pytest.fixture(scope="module")
def page(): return ask(A)
@urlcontext
@pytest.mark.parametrize("n", range(2))
def test_shared(page, n): pass
def test_mended(url_context): url_context.fetch(B + "/broken")
def test_dearer(url_context): url_context.fetch(C)
@urlcontext
def test_chat(): ask("Hello", config={})
""")
    project.service.respond = serving(unread=[A], tokens=3000)
    result = project.live(
        TRY, "--urlcontext-tries=1", *(f"--urlcontext-report=r.{suffix}" for suffix in ("json", "md", "html"))
    )
    result.assert_outcomes(passed=3, failed=2)
    assert asked(project) == [NEW] * 3
    shows(result, f"change: test_it.py::test_dearer [{NEW}]", "  - tool tokens 1,000 -> 3,000 (+200%)")
    result.stdout.fnmatch_lines(
        [
            f"{NEW} beside {OLD}, over the calls that both answered:",
            "  model             served by         pages read           tool tokens  all tokens  estimated cost",
            f"  {OLD}  {OLD}  2 of 3 (20% to 94%)  3,000        3,045       *",
            f"  {NEW}     {NEW}     2 of 3 (20% to 94%)  9,000        9,045       *",
            *("1 page lost:", f"  {A}", "1 page gained:", f"  {B}/broken"),
            "4 tests tried; 1 not tried, with no call to take",
        ],
        consecutive=True,
    )
    report = project.json("r.json")
    (both,) = report["side_by_side"]
    assert (both["lost"], both["gained"], both["new"]["tool_tokens"]) == ([A], [f"{B}/broken"], 9000)
    command = (
        "pytest 'test_it.py::test_shared[0]' 'test_it.py::test_shared[1]' --urlcontext-pending --urlcontext-tries=1"
    )
    assert [step["command"] for step in report["next_steps"]] == [command]
    for name in ("r.md", "r.html"):
        text = (project.path / name).read_text()
        assert all(each in text for each in ("9,045", "lost", "gained", "1 not tried", "--urlcontext-pending"))
    assert cli("diff", "r.json", "r.json")[0] == 0


def test_after_no_regression_it_says_how_to_move(project, cli):
    project.write(APP + "def test_fixture(url_context): url_context.fetch(A)\n" + TESTS["app"])
    project.record()
    assert command_after(project.live(TRY), f"To move to {NEW}") == ["accept"]
    project.replay("--urlcontext-pending").assert_outcomes(passed=2)
    assert cli("accept")[0] == 0
    path = project.path / "test_it.py"
    path.write_text(path.read_text().replace(OLD, NEW))
    project.replay(f"--urlcontext-model={NEW}").assert_outcomes(passed=2)


def test_a_new_rejection_is_a_regression_and_a_budget_is_a_markers_job(project, recorded):
    recorded("@max_tool_tokens(2000)\n" + TESTS["fixture"])
    project.service.respond = serving(tokens=3000)
    result = project.live(TRY)
    assert (result.ret, "regression:" in result.stdout.str()) == (1, False)
    project.service.respond = lambda seen: TOO_MANY if model_in(seen) == NEW else serving()(seen)
    result = project.live(TRY)
    shows(result, "- accepted -> rejected with 400", indent="  ")
    shows(result, "1 page lost:", f"  {A}")


def test_old_equals_new_takes_every_call_to_old_and_no_other(project, recorded):
    recorded("""
@urlcontext
def test_it(): ask("Plan", config={}), ask(A), ask(A, "other"), ask(B, "third")
@urlcontext
def test_other(): ask(A, "other")
""")
    assert project.live(TRY).ret == 0
    assert asked(project) == [OLD, NEW, NEW, NEW, NEW]
    project.service.seen.clear()
    assert project.live(f"--urlcontext-try=models/{OLD}={NEW}", "--urlcontext-try=third=fourth").ret == 0
    assert asked(project) == [NEW, NEW, "other", "fourth"]


def test_a_trial_that_fails_for_want_of_a_key_does_not_blame_the_tool(project, recorded):
    recorded(TESTS["fixture"])
    result = project.replay(TRY)
    result.stdout.fnmatch_lines(["*A live call needs a key*", "NOTHING WAS TRIED *: no test made a call to a model."])


@pytest.mark.parametrize("value", ["typo=new", "claude-next"])
def test_the_run_fails_if_a_value_took_no_call(project, recorded, value):
    recorded(TESTS["app"])
    result = project.live(TRY, f"--urlcontext-try={value}", "--urlcontext-report=r.md")
    result.assert_outcomes(passed=1)
    result.stdout.fnmatch_lines([f"NOTHING WAS TRIED by --urlcontext-try {value}: *The tests asked: {OLD}."])
    assert (result.ret, "NOTHING WAS TRIED" in (project.path / "r.md").read_text()) == (1, True)


@pytest.mark.parametrize(("source", "said"), [("def test_it(): pass", "TRIED"), (TESTS["fixture"], "COMPARED")])
def test_the_run_fails_with_no_test_of_ours_or_no_cassette(project, source, said):
    project.write(source)
    result = project.live(TRY)
    assert (result.ret, f"NOTHING WAS {said}" in result.stdout.str()) == (1, True)


@pytest.mark.parametrize("style", ["app", "fixture", "shared fixture"])
def test_a_call_that_the_old_model_served_is_inconclusive(project, recorded, style):
    recorded(TESTS[style])
    project.service.respond = serving(unread=[A], version=OLD)
    result = project.live(TRY)
    shows(result, f"Inconclusive: REROUTED: {NEW} was served by {OLD}, which is the model that it was to replace")
    assert (result.ret, asked(project), re.search("regression|To record|Resume", result.stdout.str())) == (
        1,
        [NEW],
        None,
    )
    project.service.respond = serving(version=NEW + "-001")
    assert project.live(TRY).ret == 0
    project.service.respond = serving(version="a-third")
    shows(project.live(TRY), f"{NEW} was served by a-third")


@pytest.mark.parametrize("workers", [0, 2])
def test_an_unknown_model_stops_the_run_and_is_no_regression(project, recorded, workers):
    recorded("@urlcontext\n@pytest.mark.parametrize('n', range(12))\ndef test_it(n): ask(A)")
    project.service.always(error(404, "NOT_FOUND", "No such model."))
    result = project.live(TRY, f"-n{workers}", process=bool(workers))
    result.stdout.fnmatch_lines(
        [f"Inconclusive: *the model {NEW} is unknown or retired (404 NOT_FOUND: No such model.)"]
    )
    assert (result.ret, "regression:" in result.stdout.str()) == (2 if workers else 1, False)  # as xdist ends -x
    assert len(asked(project)) <= max(workers, 1)
    assert result.parseoutcomes()["failed"] < 12


def test_quota_goes_by_the_new_model_and_the_run_resumes(project, recorded, waits):
    recorded("@pytest.mark.parametrize('url_context_model', 'ab')\n" + TESTS["fixture"])
    project.service.queue = [OVERLOADED, quota("Day")]
    result = project.live(TRY)
    assert (asked(project), waits) == ([NEW, NEW], [1])
    project.live(*command_after(result, "2 tests inconclusive. Resume with:")).assert_outcomes(passed=2)
    assert asked(project) == [NEW] * 4


def test_a_cache_with_the_tool_is_made_and_used_on_the_new_model(project):
    def respond(seen):
        if "cachedContents" in seen.path:
            return {"name": f"cachedContents/of-{model_in(seen)}"}
        return gemini(A) if seen.json["cachedContent"].endswith(model_in(seen)) else TOO_MANY

    project.service.respond = respond
    project.write(f"""{APP}
@pytest.fixture(scope="module")
def cache():
    client = genai.Client()
    return client.caches.create(model=OLD, config=TOOL | {{"contents": "Rules."}}).name
@expect_status("SUCCESS")
def test_it(cache): ask(A, config={{"cached_content": cache}})
""")
    project.record()
    assert (project.live(TRY).ret, asked(project)) == (0, [OLD, OLD, NEW, NEW])


def test_what_depends_on_a_new_answer_goes_live_and_the_rest_is_replayed_with_no_key(project, recorded, monkeypatch):
    recorded("""
@pytest.fixture(scope="module")
def page(): return ask(A)
@pytest.fixture(scope="module")
def title(page): return ask(f"Name {page}", config={})
@pytest.fixture(scope="module")
def elsewhere(): claude(os.environ["ANTHROPIC_API_KEY"] and B)
@urlcontext
def test_it(title, page): ask(f"Shorten {page}", config={})
@expect_status("SUCCESS")
def test_claude(elsewhere): pass
""")
    monkeypatch.setenv("GEMINI_API_KEY", "only-this-key")
    assert (project.run(TRY).ret, asked(project)) == (0, [NEW, OLD, OLD])


@pytest.mark.parametrize(("config", "uploads"), [("A, config=TOOL", 1), ("'Hello', config={}", 0)])
def test_a_fixtures_upload_is_made_again_only_for_a_test_that_is_tried(project, config, uploads):
    project.service.respond = lambda seen: {"uri": "f"} if "files" in seen.path else like_the_service(seen)
    project.write(f"""{APP}
@pytest.fixture(scope="module")
def upload(): httpx.post(BASE + "/upload/v1beta/files", content=b"text", headers={{"x-goog-api-key": "k"}})
@urlcontext
def test_it(upload): ask({config})
""")
    project.record()
    project.live(TRY).assert_outcomes(passed=1)
    assert sum("files" in seen.path for seen in project.service.seen[2:]) == uploads


@pytest.mark.parametrize("mark", ["vcr", "vcr('extra.yaml')", "default_cassette('shared')\n@pytest.mark.vcr"])
def test_a_cassette_of_the_suites_own_is_what_it_compares_with(project, mark):
    source = "\n@pytest.mark.{}\n@pytest.mark.parametrize('url', [A, B], ids='ab')\ndef test_it(url): ask(url)"
    project.service.respond = serving(unread=[A])
    project.write("@pytest.fixture\ndef vcr_config(): return {'match_on': ['uri', 'body']}", "conftest.py")
    recording = "default_cassette('extra')\n@pytest.mark.vcr" if "extra" in mark else mark
    project.write(APP + source.format(recording))
    project.record(mode="new_episodes").assert_outcomes(passed=2)
    before = project.snapshot()
    project.write(APP + source.format(mark + "\n@urlcontext"))
    project.live(TRY).assert_outcomes(passed=1, failed=1)
    assert (asked(project), project.snapshot()) == ([OLD, OLD, *[NEW] * 4, OLD, NEW], before)


def test_under_a_recorder_of_the_suites_own_only_a_taken_call_is_inconclusive(project, recorded):
    recorded("""
import vcr
@urlcontext
@pytest.mark.parametrize("name", ["reads", "chats"])
def test_it(name):
    with vcr.use_cassette(f"cassettes/{name}.yaml"):
        body = {"contents": [{"parts": [{"text": A}]}], **(TOOL if name == "reads" else {})}
        requests.post(f"{BASE}/v1/models/{OLD}:generateContent", json=body)
""")
    result = project.live(TRY)
    result.assert_outcomes(passed=1, failed=1)
    result.stdout.fnmatch_lines(
        ["Inconclusive: vcr.use_cassette answers *, so --urlcontext-try has no live run to compare"]
    )
    assert asked(project) == []


def test_only_the_fixtures_calls_can_go_to_another_service(project, recorded):
    pytest.importorskip("anthropic")
    recorded("def test_fixture(url_context): url_context.fetch(A)\n" + TESTS["app"])
    result = project.live(f"--urlcontext-try={CLAUDE}")
    assert (result.ret, asked(project)) == (0, [CLAUDE])
    shows(result, "- tool tokens 1,000 -> unknown", indent="  ")
    result = project.live(f"--urlcontext-try={OLD}={CLAUDE}")
    result.assert_outcomes(passed=1, failed=1)
    result.stdout.fnmatch_lines(["*cannot take this request: the app wrote it for another service's API*"])


def test_workers_pay_once_for_a_shared_fixture_and_agree_on_the_summary(project, recorded):
    recorded(
        TESTS["shared fixture"].replace(
            "def test_it(page)", "@pytest.mark.parametrize('n', range(4))\ndef test_it(page, n)"
        )
    )
    runs = [project.live(TRY), project.live(TRY, "-n2", process=True)]
    alone, spread = (
        run.stdout.str().partition("= urlcontext =")[2].partition("\n=")[0].strip("=\n").split("\n") for run in runs
    )
    assert (alone, asked(project)) == (spread, [NEW, NEW])
    assert "4 tests tried" in spread


@pytest.mark.parametrize(
    ("options", "message"),
    [
        *(([f"--urlcontext-try={bad}"], "takes a model's name, or OLD=NEW, *") for bad in MALFORMED),
        (["--urlcontext-try=a=models/a"], "a=models/a changes nothing*"),
        ([TRY, "--urlcontext-try=other"], "* would take the same calls*"),
        (["--urlcontext-try=a=b", "--urlcontext-try=a=c"], "* would take the same calls*"),
        ([TRY, "--record-mode=rewrite"], "changes no cassette, *"),
        ([TRY, "--urlcontext-prune"], "changes no cassette, *"),
        ([TRY, "--disable-recording"], "compares with the cassettes, *"),
    ],
)  # fmt: skip
def test_a_bad_value_is_an_error_at_start_up(project, options, message):
    result = project.run(*options)
    assert result.ret == pytest.ExitCode.USAGE_ERROR
    result.stderr.fnmatch_lines([f"ERROR: --urlcontext-try {message}"])


@pytest.mark.parametrize("style", ["app", "pinned"])
def test_the_model_option_says_which_tests_it_did_not_reach(project, recorded, style):
    recorded(TESTS[style])
    result = project.replay(f"--urlcontext-model={NEW}")
    result.stdout.fnmatch_lines([f"--urlcontext-model did not reach 1 test, *--urlcontext-try {NEW} *"])
    assert result.ret == 0
    result = project.live("--urlcontext-verify", f"--urlcontext-model={NEW}")
    result.stdout.fnmatch_lines([f"NOTHING WAS VERIFIED on {NEW}: *"])
    assert result.ret == 1
    assert project.live("--urlcontext-verify", f"--urlcontext-model={OLD}").ret == 0
    assert project.live("--urlcontext-verify", "-o", f"urlcontext_model={NEW}").ret == 0


@pytest.mark.parametrize(
    "source",
    [
        TESTS["fixture"],
        "@pytest.mark.vcr\ndef test_it(url_context_model): ask(A, url_context_model)",
        "@pytest.fixture(scope='module')\ndef page(url_context): url_context.fetch(A)\ndef test_it(page): pass",
    ],
    ids=["own", "vcr", "shared fixture"],
)
def test_verify_on_a_model_with_no_cassette_compares_with_the_latest(project, recorded, source):
    project.write(APP + source)
    project.service.always(gemini((A, "ERROR")))
    project.record("--urlcontext-model=older")
    older = project.cassette()
    older.write_text(re.sub("date: .*", "date: '2026-01-01'", older.read_text()))
    recorded(source)
    older.touch()
    verify = ("--urlcontext-verify", f"--urlcontext-model={NEW}")
    project.service.respond = serving(tokens=5000)
    assert project.live(*verify).ret == 0
    project.service.respond = serving(unread=[A])
    result = project.live(*verify)
    shows(result, f"- {A}: SUCCESS -> ERROR", indent="  ")
    assert result.ret == 1
    for reply in (gemini(A, version=OLD), error(404, "NOT_FOUND")):
        project.service.always(reply)
        result = project.live(*verify)
        assert (result.ret, "regression:" in result.stdout.str()) == (1, False)


def test_a_thread_that_the_new_model_began_stays_with_it(project):
    project.write(f"""{APP}
def send(**body):
    return httpx.post(BASE + "/v1/messages", json={{"model": {CLAUDE!r}, **body}}).json()["id"]
@urlcontext
def test_it():
    asked = [{{"role": "user", "content": A}}]
    last = send(messages=asked, tools=[{{"type": "web_fetch_20250910"}}], thread={{"type": "create"}})
    send(messages=asked, thread={{"type": "continue", "previous_message_id": last}})
""")
    project.record().assert_outcomes(passed=1)
    project.live("--urlcontext-try=claude-next").assert_outcomes(passed=1)
    assert [model_in(each) for each in project.service.seen[-2:]] == ["claude-next"] * 2
