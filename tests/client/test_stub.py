import pytest

from pytest_urlcontext import UrlContextStub
from tests.support.project import KEY, shows
from tests.support.replies import A, B


def test_an_app_that_falls_back_on_a_paywall(project, cli):
    project.write("""
        import app
        from google import genai
        from google.genai.errors import ClientError
        def read(url):
            client = genai.Client()
            try:
                response = client.models.generate_content(model="m", contents=url, config=app.CONFIG)
            except ClientError:
                return "Try again tomorrow."
            metadata = response.candidates[0].url_context_metadata
            if metadata is None:
                return "Unverified."
            if "PAYWALL" in metadata.url_metadata[0].url_retrieval_status:
                return read(f"https://archive.example/{url[8:]}")
            return response.text

        @expect_status("PAYWALL", url=A)
        @expect_status("SUCCESS", url="https://archive.example/*")
        @expect_tool_tokens(2150, rel=0)
        def test_paywall(url_context_stub):
            url_context_stub.page(A, "PAYWALL").page("https://archive.example/example.com/a", tokens=2000).answer("Roast it.")
            assert read(A) == "Roast it."
        def test_missing_metadata(url_context_stub):
            url_context_stub.page(A, "NOT_REPORTED")
            assert read(A) == "Unverified."
        def test_spent_quota(url_context_stub, url_context_calls):
            url_context_stub.page(A).error(429, times=1)
            assert (read(A), read(A)) == ("Try again tomorrow.", "This is a scripted answer.")
            assert url_context_calls[0].error.kind == "daily_quota"
    """)
    for options in ([], ["--record-mode=rewrite"], ["--urlcontext-verify"]):
        result = project.replay("-W", "error", "--urlcontext-report=report.json", *options)
        result.assert_outcomes(passed=3)
    shows(result, "calls: 0 replayed, 0 recorded, 5 scripted, 0 inconclusive; tool tokens: 0")
    assert project.cassettes() == project.json("report.json")["by_model"] == []
    assert cli("diff", "report.json", "report.json") == (
        2,
        "urlcontext: every call is scripted, so there is nothing to compare\n",
    )


def test_the_real_sdk_parses_every_response_with_no_warning(project, waits):
    project.write("""
        import app
        from google import genai
        PAGES = {f"{A}/{status}": status for status in ("SUCCESS", "ERROR", "PAYWALL", "UNSAFE", "UNSPECIFIED", "NOT_REPORTED")}
        pytestmark = [
            pytest.mark.parametrize("api", ["generate_content", "interactions"]),
            pytest.mark.parametrize("stream", [False, True]),
        ]
        @pytest.mark.parametrize("finish", ["STOP", "MAX_TOKENS"])
        def test_answers(url_context, url_context_stub, api, stream, finish):
            for url, status in PAGES.items():
                url_context_stub.page(url, status, tokens=10)
            url_context_stub.answer("Some text.", finish_reason=finish)
            call = url_context.fetch(list(PAGES), api=api, stream=stream)
            assert {url: call.status_of(url) for url in PAGES} == PAGES
            assert [each.url for each in call.retrievals] != list(PAGES)[:5]
            assert (call.text, call.usage.tool_tokens, call.scripted) == ("Some text.", 60, True)
            if api == "interactions":
                made = url_context.client.interactions.create(model="m", input=" ".join(PAGES), tools=[{"type": "url_context"}], stream=stream)
                for each in made if stream else [made]:
                    each.model_dump(warnings="error")
                    assert "Unknown" not in repr(each)
        @expect_api_error(400, match="21 > 20")
        def test_21_urls(url_context, url_context_stub, api, stream):
            url_context.fetch([f"{A}/{n}" for n in range(21)], api=api, stream=stream)
        @expect_api_error(503)
        def test_outage(url_context, url_context_stub, api, stream):
            url_context_stub.error(503)
            url_context.fetch(A, api=api, stream=stream)
    """)
    project.replay("-W", "error").assert_outcomes(passed=16)
    assert sum(waits) < 0.1


def test_a_url_with_no_page_fails_the_test_and_is_named(project):
    project.write("""
        import app, contextlib
        def test_it(url_context_stub):
            url_context_stub.page(A)
            with contextlib.suppress(BaseException):
                app.summarise(f"{A} and {B}")
    """)
    result = project.replay("--record-mode=once", key=KEY)
    result.assert_outcomes(failed=1)
    shows(result, f"url_context_stub has no page for {B}. Add:", f"  url_context_stub.page('{B}')")


@pytest.mark.parametrize(
    ("use", "message"),
    [
        (lambda stub: stub.page(A, "PAYWAL"), "Did you mean 'PAYWALL'"),
        (lambda stub: stub.page(A, tokens=-1), "tokens must be a whole number"),
        (lambda stub: stub.answer(None), "must be strings"),
        (lambda stub: stub.error(200), "from 400 to 599"),
        (lambda stub: stub.error(429, quota="hour"), "'day' or 'minute'"),
    ],
)
def test_a_bad_script(use, message):
    with pytest.raises((TypeError, ValueError), match=message):
        use(UrlContextStub())


@pytest.mark.parametrize("stream", [False, True])
def test_steps_drive_the_sdks_own_function_calling(project, stream):
    project.write(f"""
        from google import genai
        @expect_status("SUCCESS")
        def test_it(url_context_stub):
            url_context_stub.page(A).function_call("search", {{"query": "soup"}}).function_call("clock").answer("Soup.")
            ran = []
            def search(query: str) -> str: return ran.append(query) or "found"
            def clock() -> str: return ran.append("clock") or "noon"
            with genai.Client() as client:
                ask = dict(model="m", contents=f"Read {{A}}", config={{"tools": [{{"url_context": {{}}}}, search, clock]}})
                for _ in range(2):
                    chunks = list(client.models.generate_content_stream(**ask)) if {stream} else [client.models.generate_content(**ask)]
                    assert "".join(each.text or "" for each in chunks) == "Soup."
            assert ran == ["soup", "clock"]
    """)
    project.replay().assert_outcomes(passed=1)


@pytest.mark.parametrize("stream", [False, True])
def test_a_function_call_on_the_interactions_api(project, with_interactions, stream):
    project.write(f"""
        from google import genai
        def test_it(url_context_stub):
            url_context_stub.function_call("search", {{"query": "soup"}})
            with genai.Client() as client:
                reply = client.interactions.create(model="m", input="Find one.", stream={stream})
                text = str(list(reply) if {stream} else reply.steps)
            assert "search" in text and "soup" in text
    """)
    project.replay().assert_outcomes(passed=1)
