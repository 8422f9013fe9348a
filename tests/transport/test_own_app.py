import gzip
import importlib
import json

import pytest

from tests.support.project import shows
from tests.support.replies import A, B, cites, gemini, like_the_service
from tests.support.service import Reply

BODY = 'BODY = {"contents": [{"parts": [{"text": A}]}], "tools": [{"url_context": {}}]}'
URL = (
    'URL = __import__("os").environ["GOOGLE_GEMINI_BASE_URL"] + "/v1beta/projects/my-project/models/m:generateContent"'
)
APPS = {
    "google.genai": "import app\ndef ask(): return app.summarise(A)",
    "google.genai.chats": """
        import app
        from google import genai
        def ask():
            client = genai.Client()
            chat = client.chats.create(model="m", config=app.CONFIG)
            list(chat.send_message_stream(A))
            return chat.send_message("And then?").text
    """,
    "pydantic_ai": """
        from pydantic_ai import Agent
        from pydantic_ai.capabilities import WebFetch
        def ask(): return Agent("google:gemini-3.8-flash", capabilities=[WebFetch()]).run_sync(A).output
    """,
    "langchain_google_genai": """
        from langchain_google_genai import ChatGoogleGenerativeAI
        def ask(): return ChatGoogleGenerativeAI(model="gemini-3.8-flash").bind_tools([{"url_context": {}}]).invoke(A).text
    """,
    "anthropic": """
        import anthropic
        def ask():
            tools = [{"type": "web_fetch_20250910", "name": "web_fetch"}]
            arguments = dict(model="claude-sonnet-4-6", max_tokens=99, tools=tools, messages=[{"role": "user", "content": A}])
            with anthropic.Anthropic().messages.stream(**arguments) as stream:
                return stream.get_final_text() and anthropic.Anthropic().messages.create(**arguments).content
    """,
    "requests": f"import requests\n{BODY}\n{URL}\ndef ask(): return requests.post(URL, json=BODY).json()",
    "httpx": f"import httpx\n{BODY}\n{URL}\ndef ask(): return httpx.post(URL, json=BODY).json()",
    "aiohttp": f"""import aiohttp, asyncio\n{BODY}\n{URL}
async def post():
    async with aiohttp.ClientSession(raise_for_status=True) as session:
        await session.post(URL, data=aiohttp.JsonPayload(BODY | {{"labels": {{}}}}))
        return await (await session.post(URL, json=BODY, params={{"key": "k"}})).json()
def ask(): return asyncio.run(post())""",
}
MARKED = """
    from client import ask
    @expect_status("SUCCESS")
    def test_true(): assert ask()
    @expect_status("ERROR")
    def test_false(): assert ask()
"""


@pytest.mark.parametrize("package", APPS)
def test_markers_judge_an_app_through_any_client(project, package):
    if importlib.util.find_spec(package) is None:
        pytest.skip(f"{package} is not installed")
    project.write(APPS[package], "client.py")
    project.write(MARKED)
    # The frameworks keep clients and event loops in globals, so they get processes of their own.
    process = package in ("pydantic_ai", "langchain_google_genai")
    project.record(process=process).assert_outcomes(passed=1, failed=1)
    result = project.replay(process=process)
    result.assert_outcomes(passed=1, failed=1)
    result.stdout.fnmatch_lines(["expect_status('ERROR') failed: ERROR for 0 of * SUCCESS)"])


@pytest.mark.parametrize("package", ["google.genai", "requests", "aiohttp"])
@pytest.mark.parametrize("mark", ["", "pytestmark = pytest.mark.vcr"])
def test_a_compressed_response_is_stored_decoded(project, package, mark):
    project.service.always(Reply(gzip.compress(json.dumps(gemini(A)).encode()), headers={"Content-Encoding": "gzip"}))
    project.write(APPS[package], "client.py")
    project.write(f"    {mark}{MARKED}")
    project.both(passed=1, failed=1)
    assert all(
        path.read_text().count("STATUS_SUCCESS")
        == path.read_text().count("- request")
        == (2 if package == "aiohttp" else 1)
        for path in project.cassettes()
    )


def test_shared_clients_and_fixtures_keep_each_tests_calls_apart(project):
    project.write("""
        import app, os
        from google import genai
        @pytest.fixture(scope="session")
        def client(): return genai.Client()
        @pytest.fixture(autouse=True)
        def around(client):
            app.summarise(A, client=client)
            yield
            app.summarise(C, client=client)
        @expect_retrieved(1)
        def test_first(url_context_calls): assert [call.requested_urls for call in url_context_calls] == [(A,)]
        @expect_retrieved(2)
        def test_second(client, url_context_calls):
            app.summarise(B, client=client)
            assert [call.requested_urls for call in url_context_calls] == [(A,), (B,)]
    """)
    project.both(passed=2, warnings=0)
    project.replay("--record-mode=once").assert_outcomes(passed=2)


def test_placeholders_last_only_as_long_as_the_test(project):
    project.write("""
        import os, google.auth
        before = dict(os.environ, PYTEST_CURRENT_TEST=""), google.auth.default
        @urlcontext
        def test_ours(): assert os.environ["GOOGLE_API_KEY"] and os.environ["ANTHROPIC_API_KEY"]
        def test_next(): assert (dict(os.environ, PYTEST_CURRENT_TEST=""), google.auth.default) == before
    """)
    project.replay().assert_outcomes(passed=2)


def test_a_cassette_of_one_back_end_replays_on_the_others_with_no_credentials(project, monkeypatch):
    project.write("""
        import app, json, os
        from google import genai
        from google.oauth2.credentials import Credentials
        @expect_status("SUCCESS")
        def test_it():
            options = json.loads(os.environ["OPTIONS"])
            if options.get("project") == "first-project":
                options["credentials"] = Credentials("made-up-token")
            app.summarise(A, client=genai.Client(**options))
    """)
    gateway = {"base_url": f"{project.service.url}/gateway/v9/google"}
    monkeypatch.setenv(
        "OPTIONS", json.dumps({"vertexai": True, "project": "first-project", "location": "eu", "http_options": gateway})
    )
    project.record().assert_outcomes(passed=1)
    assert project.service.seen[0].path.startswith("/gateway/v9/google/v1beta1/projects/first-project/")
    for options in (
        {},
        {"vertexai": True, "api_key": "express"},
        {"vertexai": True, "project": "other", "location": "us"},
    ):
        monkeypatch.setenv("OPTIONS", json.dumps(options))
        project.replay().assert_outcomes(passed=1)


def test_traffic_that_is_no_call_replays_too(project):
    project.service.queue = [{"totalTokens": 7}, {"name": "files/one"}]
    project.write("""
        from google import genai
        def test_it(url_context_calls):
            client = genai.Client()
            assert client.models.count_tokens(model="m", contents="Hello").total_tokens == 7
            assert client.files.get(name="files/one").name == "files/one"
            assert url_context_calls == []
    """)
    project.both(passed=1)


@pytest.mark.parametrize(
    "web",
    [
        "from fastapi import FastAPI\nfrom fastapi.testclient import TestClient\nweb = FastAPI()\nclient = TestClient(web)",
        "from flask import Flask\nweb = Flask('web')\nclient = web.test_client()",
    ],
    ids=["fastapi", "flask"],
)
def test_a_web_app_really_runs_at_replay_and_its_call_is_judged(project, web):
    importlib.import_module("fastapi.testclient")
    project.write(f"""import app
{web}
runs = []
@web.post("/v1/messages")
def handler():
    runs.append(1)
    return app.summarise(A)
@expect_status("SUCCESS")
def test_it():
    assert "About" in client.post("/v1/messages", json={{"model": "m", "messages": []}}).text and runs == [1]
""")
    project.both(passed=1)
    assert project.cassette().read_text().count("- request:") == 1


OTHER = """
    import app, os, requests, httpx
    BASE = os.environ["GOOGLE_GEMINI_BASE_URL"]
    {marks}
    @pytest.mark.parametrize("label", ["A:b"])
    def test_it(label{fixtures}):
        assert requests.post(BASE + "/crm/interactions", json={{"note": 1}}).json() == {{"other": True}}
        assert app.summarise(A, {model})
        assert httpx.get(BASE + "/page").json() == {{"other": True}}
"""


@pytest.fixture
def two_services(project):
    project.service.respond = lambda seen: like_the_service(seen) if "models" in seen.path else {"other": True}
    return project


def test_other_http_is_left_alone(two_services):
    two_services.write(OTHER.format(marks="@expect_status('SUCCESS')", fixtures="", model=""))
    two_services.record().assert_outcomes(passed=1)
    two_services.run().assert_outcomes(passed=1)
    assert [seen.path for seen in two_services.service.seen[3:]] == ["/crm/interactions", "/page"]


@pytest.mark.parametrize("serializer", ["yaml", "json"])
def test_with_the_vcr_marker_everything_is_in_one_cassette(two_services, serializer):
    marks = f"@pytest.mark.vcr(serializer='{serializer}')\n    @expect_status('SUCCESS')"
    two_services.write(OTHER.format(marks=marks, fixtures=", vcr", model=""))
    two_services.both(passed=1, warnings=0)
    (path,) = two_services.snapshot()
    assert (path.name, path.read_text().count("method")) == (f"test_it[A-b].{serializer}", 3)


def test_an_existing_suite_keeps_its_cassettes_when_markers_and_models_are_added(two_services):
    project = two_services
    project.write(
        OTHER.format(marks="@pytest.mark.vcr", fixtures="", model="'m'"), prelude=f"import pytest\nA = {A!r}\n"
    )
    project.record("-p", "no:urlcontext", process=True).assert_outcomes(passed=1)
    before = project.snapshot()
    marks = "@pytest.mark.vcr\n    @expect_status('SUCCESS')"
    project.write(OTHER.format(marks=marks, fixtures=", url_context_model", model="url_context_model"))
    project.replay("--urlcontext-model=m").assert_outcomes(passed=1, warnings=0)
    project.both("--urlcontext-model=new", "--urlcontext-model=m", passed=2)
    assert [path.name for path in project.cassettes()] == ["test_it[A-b].yaml", "test_it[A-b]@new.yaml"]
    assert before.items() <= project.snapshot().items()


def test_urls_that_the_model_chose_with_google_search(project):
    project.service.always(gemini(A, B, **cites(A, queries=["roast chicken"])))
    project.write("""
        def ask(url_context):
            call = url_context.ask("Find a recipe and read it.", google_search=True)
            assert (call.requested_urls, call.search_queries, call.citations) == ((), ("roast chicken",), (A,))
        @expect_only_urls("https://example.com/*")
        @expect_cited(A)
        def test_true(url_context): ask(url_context)
        @expect_only_urls(A)
        def test_false(url_context): ask(url_context)
    """)
    shows(project.both(passed=1, failed=1), f"expect_only_urls('{A}') failed: the model also tried {B}")


def test_a_response_that_cannot_be_read_never_passes(project):
    project.service.always(Reply("<html>Sign in</html>", content_type="text/html"))
    project.write("""
        import app, contextlib
        @max_tool_tokens(10)
        def test_it():
            with contextlib.suppress(Exception):
                app.summarise(A)
    """)
    project.record().stdout.fnmatch_lines(
        ["Inconclusive: the response cannot be read: it is not JSON (*). It starts '<html>Sign in</html>'"]
    )
    assert project.cassettes() == []


CONCURRENT = """
    import app, asyncio, os
    from concurrent.futures import ThreadPoolExecutor
    from google import genai
    URLS = [f"{A}/{n}" for n in range(50)]
    pytestmark = [expect_retrieved(50), pytest.mark.parametrize("run", range(20))]
    @pytest.fixture(scope="session")
    def client(): return genai.Client()
    def test_threads(client, run):
        with ThreadPoolExecutor(50) as pool:
            assert list(pool.map(lambda url: app.summarise(url, client=client), URLS)) == [f"About {url}" for url in URLS]
    @pytest.mark.asyncio
    async def test_gather_on_aiohttp(run):
        async with genai.Client().aio as aio:
            answers = await asyncio.gather(*(aio.models.generate_content(model="m", contents=url, config=app.CONFIG) for url in URLS))
        assert [answer.text for answer in answers] == [f"About {url}" for url in URLS]
    @pytest.mark.asyncio
    async def test_gather_on_the_fixture(url_context, run):
        calls = await asyncio.gather(*map(url_context.aio.fetch, URLS))
        assert [call.text for call in calls] == [f"About {url}" for url in URLS]
"""


def test_fifty_concurrent_calls_each_get_their_own_response_in_twenty_runs(project):
    project.write(CONCURRENT)
    shows(project.both(passed=60), "calls: 3,000 replayed, 0 recorded, 0 inconclusive; tool tokens: 3,000,000")
