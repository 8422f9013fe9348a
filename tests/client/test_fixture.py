import pytest

from pytest_urlcontext.client import prompts
from pytest_urlcontext.client.gemini import gemini_call
from tests.support.project import KEY, shows
from tests.support.replies import A, B, gemini, interaction


def test_the_default_prompts_never_change():
    assert prompts.for_fetch([A, B]).text == f"Read each URL below, and say in one sentence what it holds.\n{A}\n{B}"
    assert prompts.for_self_report(A).text == (
        "Try to read each URL below. Answer with a JSON array and nothing else, one object for each URL: "
        '{"url": the URL as given, "retrieved": true if you received its content and false if not, '
        f'"chars": how many characters you received, as a whole number}}.\n{A}'
    )


@pytest.mark.parametrize(
    ("urls", "message"),
    [
        ([], "no URL was given"),
        (None, "no URL was given"),
        (" ", "no URL was given"),
        ([A, 3], "a URL must be a string, not int"),
        (f"{A}\n{B}", "pass several URLs as a list"),
        (f"{A} {B}", "pass several URLs as a list"),
    ],
)
def test_bad_urls(urls, message):
    with pytest.raises((TypeError, ValueError), match=message):
        prompts.for_fetch(urls)


def test_bad_arguments_name_the_fix_and_send_nothing(project):
    project.write("""
        @pytest.mark.parametrize("use, message", [
            (lambda c: c.fetch([]), "no URL was given"),
            (lambda c: c.fetch(A, B), "the second argument is the prompt"),
            (lambda c: c.ask(""), "the prompt is empty"),
            (lambda c: c.sample(A, times=0), "times must be a whole number"),
            (lambda c: c.fetch(A, streem=True), "unknown argument 'streem'; the options are stream, "),
            (lambda c: c.fetch(A, api="chat"), "api must be 'generate_content' or 'interactions'"),
        ])
        def test_it(url_context, use, message):
            with pytest.raises((TypeError, ValueError), match=message):
                use(url_context)
    """)
    project.record().assert_outcomes(passed=6)
    assert project.service.seen == []


def test_what_is_sent(project):
    project.write("""
        from google.genai import types
        def test_it(url_context, url_context_calls, url_context_model):
            assert url_context_calls == []
            first = url_context.fetch(A, prompt=f"Is it like {B}?")
            config = types.GenerateContentConfig(temperature=0.5, tools=[{"url_context": {}}])
            second = url_context.ask(f"Compare {A} with {B}.", google_search=True, config=config)
            assert (first.requested_urls, second.requested_urls) == ((A,), (A, B))
            assert url_context_calls == url_context.calls == [first, second]
            assert first.model == url_context.model == url_context_model == "other"
            assert len(config.tools) == 1
            url_context.fetch(A, api="interactions", google_search=True, config={"store": False})
    """)
    project.both("--urlcontext-model=other", "--urlcontext-tool-parts", passed=1)
    first, second, third = (seen.json for seen in project.service.seen)
    assert first["contents"] == [{"parts": [{"text": f"Is it like {B}?\n{A}"}], "role": "user"}]
    assert (first["tools"], first["generationConfig"]) == ([{"urlContext": {}}], {})
    assert first["toolConfig"] == {"includeServerSideToolInvocations": True}
    assert second["tools"] == [{"googleSearch": {}}, {"urlContext": {}}]
    assert second["generationConfig"] == {"temperature": 0.5}
    assert (third["tools"], third["store"]) == ([{"type": "url_context"}, {"type": "google_search"}], False)
    assert project.service.seen[0].headers["x-goog-api-key"] == KEY


@pytest.mark.parametrize("runner", ["asyncio", "anyio"])
def test_every_api_plain_and_awaited(project, runner):
    project.write(f"""
        @pytest.fixture
        def anyio_backend(): return "asyncio"
        pytestmark = [
            expect_status("SUCCESS"),
            pytest.mark.parametrize("api", ["generate_content", "interactions"]),
            pytest.mark.parametrize("stream", [False, True]),
        ]
        def test_plain(url_context, api, stream):
            assert url_context.fetch(A, api=api, stream=stream).text == "About " + A
        @pytest.mark.{runner}
        async def test_awaited(url_context, api, stream):
            aio, options = url_context.aio, dict(api=api, stream=stream)
            calls = [await aio.fetch(A, **options), await aio.ask(B, **options), await aio.self_report(C, **options)]
            calls += await aio.sample(A, times=2, **options)
            assert [call.text for call in calls] == ["About " + url for url in (A, B, C, A, A)]
            assert url_context.calls == calls
    """)
    project.both("-W", "error", passed=8)


@pytest.mark.skipif("not hasattr(__import__('google.genai').genai.types.FinishReason, 'CONTINUATION')")
@pytest.mark.parametrize("api", ["generate_content", "interactions"])
def test_the_sdks_continuation_hops_are_one_call(project, api):
    project.service.queue = {
        "generate_content": [
            gemini(text="One, ", finish="CONTINUATION", continuationToken="+/8="),
            gemini(A, text="two."),
        ],
        "interactions": [
            interaction(text="One, ", status="requires_continuation", continuation_token="next"),
            interaction((A, "SUCCESS"), text="two."),
        ],
    }[api]
    project.write(f"""
        @expect_status("SUCCESS")
        @expect_tool_tokens(2000, rel=0)
        def test_it(url_context):
            call = url_context.fetch(A, api="{api}", config={{"automatic_continuation": True}})
            assert url_context.calls == [call] and call.text == "One, two."
    """)
    project.both(passed=1)


def test_tests_share_a_client_only_while_it_is_the_same_and_open(project):
    project.write("""
        clients = []
        def test_first(url_context): clients.append(url_context.client)
        def test_closes(url_context):
            assert url_context.client is clients[0]
            url_context.client.close()
        def test_after_that(url_context):
            clients.append(url_context.client)
            url_context.fetch(A)
        @pytest.mark.parametrize("url_context_client_options", [{"http_options": {"headers": {"x-team": "a"}}}])
        def test_other_options(url_context):
            assert url_context.client not in clients
            url_context.fetch(A)
    """)
    project.both(passed=4)
    assert [seen.headers["x-team"] for seen in project.service.seen] == [None, "a"]


@pytest.mark.parametrize("mode", ["once", "rewrite", "new_episodes"])
def test_recording_with_no_key_names_the_variable(project, mode):
    project.write("""
        import app
        def test_fixture(url_context): url_context.fetch(A)
        @urlcontext
        def test_app(): app.summarise(A)
    """)
    result = project.replay(f"--record-mode={mode}")
    result.assert_outcomes(failed=2)
    shows(
        result,
        "A live call needs a key: set GEMINI_API_KEY before pytest starts "
        "(for Vertex AI, GOOGLE_CLOUD_PROJECT and default credentials).",
    )
    result.stdout.fnmatch_lines(["E *A live call needs a key: set GEMINI_API_KEY."])


def test_what_needs_a_newer_sdk_says_so(monkeypatch):
    monkeypatch.setattr("google.genai.__version__", "1.65.0")
    with pytest.raises(RuntimeError, match=r"api='interactions' needs google-genai 2 or later, and this is 1\.65\.0"):
        gemini_call(None, "m", "text", {"api": "interactions"}, tool_parts=False, unparsed=False)
