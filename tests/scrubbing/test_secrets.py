import json
from concurrent.futures import ThreadPoolExecutor

import pytest

from pytest_urlcontext.scrubbing.secrets import Secrets
from tests.support.project import KEY
from tests.support.replies import A, error, gemini, like_the_service, sse, text_chunk, urls_in
from tests.support.service import Reply

PLANTED = {
    "bearer": "ya29.a-bearer-token-0001",
    "gateway": "gateway-credential-0002",
    "cookie": "cookie-that-was-sent-0003",
    "set_cookie": "cookie-that-was-set-0004",
    "query_key": "AIzaKeyInTheQuery0005",
    "refresh": "refresh-token-0006",
    "access": "ya29.exchanged-token-0007",
    "project": "secret-project-0008",
    "number": "900000000009",
    "password": "hunter2-password-0010",
    "signature": "c2lnbmF0dXJlMDAxMQ",
    "other_key": "key-of-another-api-0012",
}
REPORTS = [f"--urlcontext-report=out/report.{suffix}" for suffix in ("json", "md", "html")]
SOURCE = """
    import json, os, requests
    from google import genai
    from google.oauth2.credentials import Credentials
    BASE = os.environ["GOOGLE_GEMINI_BASE_URL"]
    def secret(name): return json.loads(os.environ.get("PLANTED", "{}")).get(name, "dummy")
    def private(): return [f"https://me:{secret('password')}@example.com/a", f"{B}?X-Goog-Signature={secret('signature')}"]

    @pytest.fixture
    def vcr_config(): return {"filter_headers": [], "before_record_response": lambda response: response}

    @pytest.fixture
    def url_context_client_options():
        headers = {"Authorization": f"Bearer {secret('bearer')}", "X-Gateway": secret("gateway"), "Cookie": f"id={secret('cookie')}"}
        return {"http_options": {"headers": headers}}

    @expect_status("SUCCESS")
    @pytest.mark.parametrize("stream", [False, True])
    def test_urls(url_context, stream):
        call = url_context.fetch(private(), stream=stream)
        assert [call.status_of(url) for url in private()] == ["SUCCESS"] * 2

    @pytest.mark.vcr
    @expect_status("SUCCESS")
    def test_rest_and_other_traffic():
        body = {"contents": [{"parts": [{"text": A}]}], "tools": [{"url_context": {}}]}
        requests.post(f"{BASE}/v1/models/m:generateContent?key={secret('query_key')}", json=body)
        requests.get(f"{BASE}/other?key={secret('other_key')}", headers={"Authorization": secret("bearer")})

    @pytest.mark.vcr
    @expect_api_error(404)
    def test_vertex():
        credentials = Credentials(None, refresh_token=secret("refresh"), token_uri=BASE + "/token", client_id="i", client_secret="s")
        client = genai.Client(vertexai=True, project=secret("project"), location="eu", credentials=credentials)
        client.models.generate_content(model="retired", contents="Hello")

    @expect_status("ERROR")
    def test_marker_fails(url_context): url_context.fetch(private())

    def test_sdk_raises(url_context): url_context.fetch(private(), prompt="retired")

    def test_assertion_fails(url_context):
        url_context.fetch(private())
        assert "-" * 9 + os.environ["GEMINI_API_KEY"] + "-" * 300 == private()
"""


def echoing(seen):
    """Quotes every credential that it was sent, wherever it can."""
    if seen.path == "/token":
        return {"access_token": PLANTED["access"], "expires_in": 3600}
    sent = " ".join([seen.path, *(seen.headers[name] or "" for name in ("x-goog-api-key", "authorization", "cookie"))])
    headers = {"Set-Cookie": f"session={PLANTED['set_cookie']}; Path=/", "X-Echo": sent}
    if seen.path.startswith("/other"):
        return Reply({"echo": sent}, headers=headers)
    if "retired" in seen.path or b"retired" in seen.body:
        details = [{"metadata": {"consumer": f"projects/{PLANTED['number']}", "container": PLANTED["number"]}}]
        return error(404, "NOT_FOUND", f"Not in project {PLANTED['number']}: {sent}", details)
    text = f"{sent} {' '.join(urls_in(seen))}" + (f" {PLANTED['password']}" if b"me:" in seen.body else "")
    if seen.streamed:
        pieces = [text[start : start + 7] for start in range(0, len(text), 7)]
        return sse(*map(text_chunk, pieces), gemini(*urls_in(seen), text=""), headers=headers)
    return Reply(json.dumps(gemini(*urls_in(seen), text=text)).replace("=", "\\u003d"), headers=headers)


def test_no_planted_secret_is_in_any_file_or_output(project, monkeypatch, cli):
    project.service.respond = echoing
    project.write(SOURCE)
    with monkeypatch.context() as patch:
        patch.setenv("PLANTED", json.dumps(PLANTED))
        result = project.record("--log-level=INFO", "--tb=long", "--junitxml=out/junit.xml", *REPORTS)
    result.assert_outcomes(passed=4, failed=3)
    assert len(project.cassettes()) == 7
    written = [path for path in project.path.rglob("*") if path.is_file()]
    everything = "\n".join([result.stdout.str(), cli("show", "--json", "cassettes")[1], *map(str, written)])
    everything += "".join(path.read_text("utf-8") for path in written)
    wire = str([(seen.path, seen.headers.items(), seen.body) for seen in project.service.seen])
    for name, secret in {"key": KEY, **PLANTED}.items():
        assert secret in wire or name in ("number", "set_cookie")
        assert (name, secret in everything, secret[:12] in everything) == (name, False, False)
    assert "/token" not in "".join(path.read_text("utf-8") for path in project.cassettes())
    project.replay().assert_outcomes(passed=4, failed=3)


def test_a_users_filters_add_to_ours(project):
    project.write("""
        import os
        def no_answer(response):
            response["body"]["string"] = response["body"]["string"].replace(b"About", b"Filtered")
            return response
        def no_date(request):
            request.body = request.body.replace(os.environ["NOW"].encode(), b"DATE")
            return request
        @pytest.fixture
        def vcr_config():
            return {"before_record_request": no_date, "before_record_response": no_answer,
                    "filter_sensitive_data": {"<CUSTOMER>": "acme"}}
        @expect_status("SUCCESS")
        def test_it(url_context):
            assert url_context.fetch(A + "/acme", prompt=os.environ["NOW"]).text == f"Filtered {A}/acme"
    """)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("NOW", "Monday")
        project.record(*REPORTS).assert_outcomes(passed=1)
        patch.setenv("NOW", "Tuesday")
        project.replay().assert_outcomes(passed=1)
    text = project.cassette().read_text() + (project.path / "out/report.json").read_text()
    assert [word for word in ("Monday", "About", "acme", KEY, "<CUSTOMER>") if word in text] == ["<CUSTOMER>"]


def test_a_project_named_in_the_prompt_replays_in_another_project(project, monkeypatch):
    project.service.respond = like_the_service
    project.write("@expect_status('SUCCESS')\ndef test_it(url_context): url_context.fetch('https://my-shop.web.app/')")
    monkeypatch.setenv("GOOGLE_CLOUD_PROJECT", "my-shop")
    project.record().assert_outcomes(passed=1)
    monkeypatch.delenv("GOOGLE_CLOUD_PROJECT")
    project.replay().assert_outcomes(passed=1)


def test_a_dummy_key_that_is_a_word_of_the_prompt_still_replays(project):
    project.write("def test_it(url_context): url_context.fetch(A)")
    project.record()
    project.replay(key="sentence").assert_outcomes(passed=1)


@pytest.mark.parametrize(
    "text", [A, "https://gitlab.com/api/v4/projects/12345678", "My projects/plans, key=1", f"QUJD{KEY}QUJD"]
)
def test_ordinary_text_is_left_alone(text):
    assert Secrets().scrub_output(text) == text


@pytest.mark.parametrize("scope", ["session", "function"])
def test_a_fixture_that_fails_before_any_request_shows_no_key(project, monkeypatch, scope):
    monkeypatch.setenv("MY_GEMINI_KEY", "a-key-under-a-name-of-its-own")
    project.write(f"""
        import os
        from google import genai
        @pytest.fixture(scope="{scope}", params=["GEMINI_API_KEY", "MY_GEMINI_KEY"])
        def client(request): return genai.Client(api_key=os.environ[request.param], http_options={{"typo": 1}})
        @urlcontext
        def test_own(client): pass
        @pytest.fixture
        def url_context_client_options(): return {{"api_key": "in-the" + "-options", "http_options": {{"typo": 1}}}}
        def test_ours(url_context): url_context.fetch(A)
    """)
    result = project.record("--full-trace", "-l")
    result.assert_outcomes(errors=2, failed=1)
    assert [key for key in (KEY, "a-key-under-a-name", "in-the-options") if key in result.stdout.str()] == []


def test_scrubbing_keeps_the_turns_of_a_chat_apart_and_replays_a_secret_split_over_them(project):
    signed = f"{A}?sig={PLANTED['signature']}"
    project.service.queue = [sse(text_chunk(signed[:-9]), gemini(signed, text=signed[-9:] + " is read.")), gemini()]
    project.write(f"""
        import app
        from google import genai
        @expect_status("SUCCESS")
        def test_it():
            client = genai.Client()
            chat = client.chats.create(model="m", config=app.CONFIG)
            list(chat.send_message_stream("{signed}"))
            chat.send_message(B)
    """)
    result = project.both(failed=1)
    assert "expect_status('SUCCESS') failed: SUCCESS for 1 of 2 URLs (1 NOT_REPORTED)" in result.outlines
    assert PLANTED["signature"][-9:] not in project.cassette().read_text()


def test_urls_that_scrubbing_would_merge_are_refused(project):
    project.write("def test_it(url_context): url_context.ask(f'{A}?token=1 {A}?token=broken')")
    project.record().stdout.fnmatch_lines(["Two URLs of one request differ only in a credential. *"])
    assert project.service.seen == []


@pytest.mark.parametrize(
    ("prompt", "answer", "options"),
    [
        ("https://readthedocs.org/projects/requests https://example.com/broken", None, "api='interactions'"),
        (f"Where does YOUR_API_KEY go? {A}", gemini(A, text=f"Use {A}?api_key=YOUR_API_KEY"), ""),
        (
            "https://www.anthropic.com/",
            None,
            "config={'http_options': {'headers': {'x-portkey-provider': 'anthropic'}}}",
        ),
    ],
)
def test_what_only_looks_like_a_secret_is_not_scrubbed_from_the_prompt(project, prompt, answer, options):
    project.service.queue = [answer] if answer else []
    project.write(f"@expect_retrieved(1)\ndef test_it(url_context): url_context.ask({prompt!r}, {options})")
    project.both(passed=1)
    assert prompt in project.cassette().read_text()


def test_a_cassette_that_scrubbing_would_make_unplayable_is_not_written(project):
    project.write("def test_it(url_context): url_context.ask('long-secret'), url_context.fetch(A + '?sig=long-secret')")
    project.record().stdout.fnmatch_lines(["The cassette * was not written: a request quotes a secret *"])
    assert project.cassettes() == []


def test_a_login_among_other_traffic_replays_offline_without_its_secrets(project):
    project.service.always({"access_token": "granted", "user": "me"})
    project.write("""
        import os, requests
        @pytest.mark.vcr
        @urlcontext
        def test_it():
            form = {"grant_type": "password", "password": "hunter2"}
            assert requests.post(os.environ["GOOGLE_GEMINI_BASE_URL"] + "/login", data=form).json()["user"] == "me"
    """)
    project.both(passed=1)
    assert [word for word in ("hunter2", "granted") if word in project.cassette().read_text()] == []


def test_threads_lose_no_secret():
    secrets, values = Secrets(), [f"secret-{n:04}" for n in range(1000)]
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(secrets.learn, values))
    assert set(map(secrets.scrub, values)) == {"REDACTED"}


def test_the_ends_of_a_shortened_secret_are_scrubbed():
    secrets = Secrets()
    secrets.learn("0123456789abcdef")
    assert secrets.scrub_output("key='012345...bcdef' and so on...") == "key='REDACTED...REDACTED' and so on..."


BYPASS = "Zk3madeUpBypassValue0123456789ab"
USES_A_VARIABLE = """
import app, os
AT_IMPORT = os.environ.get("PREVIEW_SECRET"{default})
def url(): return f"https://example.com/{where}"
@expect_status("SUCCESS", url={marker})
def test_it(url_context):
    assert url_context.fetch(url()).status_of(url()) == "SUCCESS"
    app.summarise(url())
"""


@pytest.mark.parametrize(
    ("where", "default"),
    [
        ("a?x-vercel-protection-bypass={AT_IMPORT}", ""),
        ("a?rlkey={AT_IMPORT}&page=2", ", ''"),
        ("share/{AT_IMPORT}/a", ", 'unset'"),
        ("a?code={os.environ['PREVIEW_SECRET']}", ""),
    ],
)
def test_a_variables_secret_is_scrubbed_under_any_name_and_a_replay_needs_neither(project, monkeypatch, where, default):
    project.write(USES_A_VARIABLE.format(where=where, default=default, marker="url()" if "AT_" in where else None))
    monkeypatch.setenv("PREVIEW_SECRET", BYPASS)
    project.both("--urlcontext-report=r.json", passed=1)
    assert BYPASS.encode() in project.service.seen[0].body
    assert BYPASS not in project.cassette().read_text() + (project.path / "r.json").read_text()
    monkeypatch.setenv("PREVIEW_SECRET", "another-value-that-is-long")
    project.replay().assert_outcomes(passed=1)
    monkeypatch.delenv("PREVIEW_SECRET")
    project.replay().assert_outcomes(passed=1)
    project.write(USES_A_VARIABLE.format(where=f"moved/{where}", default=default, marker=None))
    project.replay().stdout.fnmatch_lines(["This request is not in *"])


def test_a_cassette_that_holds_a_variables_secret_still_replays(project, monkeypatch):
    project.write(f"@expect_status('SUCCESS')\ndef test_it(url_context): url_context.fetch(A + '/{BYPASS}')")
    project.record()
    monkeypatch.setenv("PREVIEW_SECRET", BYPASS)
    project.replay().assert_outcomes(passed=1)


def test_a_variables_secret_in_a_tests_id_is_in_no_file_or_its_name(project, monkeypatch):
    monkeypatch.setenv("PREVIEW_SECRET", BYPASS.lower())
    project.write(
        f"@pytest.mark.parametrize('url', [A + '/{BYPASS.lower()}'])\ndef test_it(url_context, url): url_context.fetch(url)"
    )
    project.both("--urlcontext-report=r.json", passed=1)
    written = project.cassette().name + project.cassette().read_text() + (project.path / "r.json").read_text()
    assert BYPASS.lower()[:12] not in written


def test_claudes_token_exchange_is_not_recorded_and_a_replay_gets_a_placeholder(project):
    pytest.importorskip("anthropic")
    token = "a-made-up-access-token-0123456789"
    project.service.queue = [{"access_token": token, "expires_in": 600, "token_type": "Bearer"}]
    project.write("""
        import anthropic
        @expect_status("SUCCESS")
        def test_it():
            credentials = anthropic.WorkloadIdentityCredentials(
                identity_token_provider=lambda: "the-made-up-assertion", federation_rule_id="rule", organization_id="org"
            )
            anthropic.Anthropic(credentials=credentials).messages.create(
                model="claude-m", max_tokens=9, messages=[{"role": "user", "content": A}],
                tools=[{"type": "web_fetch_20250910", "name": "web_fetch"}],
            )
    """)
    project.run("--record-mode=once").assert_outcomes(passed=1)
    assert project.service.seen[0].path == "/v1/oauth/token"
    text = project.cassette().read_text()
    assert (text.count("- request:"), token in text, "assertion" in text) == (1, False, False)
    project.replay().assert_outcomes(passed=1)


@pytest.mark.parametrize("marks", ["", "@pytest.mark.vcr"])
@pytest.mark.parametrize("start", ["AIza", "sk-ant-"])
def test_a_key_that_is_a_tests_parameter_and_in_no_variable_is_in_no_file(project, marks, start):
    project.write(f"""
        import app
        {marks}
        @expect_status("SUCCESS")
        @pytest.mark.parametrize("after", ["x"])
        @pytest.mark.parametrize("key", [{start!r} + letter * 35 for letter in "QZ"])
        @pytest.mark.parametrize("before", ["x"])
        def test_it(before, key, after): app.summarise(A + str(ord(key[-1])))
    """)
    project.both(*REPORTS, passed=2)
    files = [*project.cassettes(), *project.path.glob("out/*")]
    assert [path for path in files if start in f"{path.name} {path.read_text()}"] == []
