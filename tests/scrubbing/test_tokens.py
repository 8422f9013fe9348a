"""Well-known tokens, a key under another recorder, and a secret that a response echoes. Every token is made up."""

import pytest

from pytest_urlcontext.scrubbing.secrets import without_keys
from tests.support.project import KEY
from tests.support.replies import error

FILLER = "0madeUp1" * 5
TOKENS = {
    "GitHub": "ghp" + f"_{FILLER[:36]}",
    "GitHub, fine-grained": "github" + f"_pat_{FILLER * 2}",
    "AWS": "AKIA" + FILLER.upper()[:16],
    "Slack": "xoxb" + f"-1234567890-{FILLER[:24]}",
    "OpenAI": "sk" + f"-proj-{FILLER}",
    "JWT": f"eyJ{FILLER[:12]}.eyJ{FILLER}.{FILLER}",
    "Bearer": f"Bearer {FILLER}",
}


def holding(project, secret):
    files = [path for path in project.path.rglob("*") if path.is_file() and path.suffix != ".py"]
    return [path.name for path in files if secret.encode() in path.read_bytes()]


def test_none_reaches_a_cassette_and_the_test_replays(project):
    prompts = [f"Use {token} for " for token in TOKENS.values()]
    project.write(f"import app\n@expect_status('SUCCESS')\ndef test_it(): [app.summarise(p + A) for p in {prompts}]")
    project.both(passed=1)
    assert [name for name, token in TOKENS.items() if holding(project, token[-16:])] == []


@pytest.mark.parametrize(
    "text",
    [
        "Bearer of extraordinarily-bad-news",
        "https://example.com/sk-learn-a-long-guide-to-every-estimator-there-is",
        "ask-0123456789012345678901234567890123456789",
        "AKIAN is a word of capitals and no more",
    ],
)
def test_ordinary_text_stays(text):
    assert without_keys(text) == text


@pytest.mark.parametrize(
    "send",
    [
        "app.summarise(A)",
        "httpx.post(f'{BASE}/v1/models/m:generateContent?key={KEY}', json=BODY)",
        "requests.post(f'{BASE}/v1/models/m:generateContent', json=BODY, headers={'Authorization': f'Bearer {KEY}'})",
        "httpx.post(f'{BASE}/v1/messages', json=CLAUDE, headers={'x-api-key': KEY})",
    ],
    ids=["the SDK", "a query", "a bearer", "Claude"],
)
@pytest.mark.parametrize("is_echoed", [False, True])
def test_the_key_reaches_no_file_of_another_recorder(project, send, is_echoed):
    if is_echoed:
        project.service.always(error(400, "INVALID_ARGUMENT", f"Not for {KEY}."))
    project.write(f"""
        import app, contextlib, httpx, os, requests, vcr
        BASE = os.environ["GOOGLE_GEMINI_BASE_URL"]
        BODY = {{"contents": [{{"parts": [{{"text": A}}]}}], "tools": [{{"urlContext": {{}}}}]}}
        CLAUDE = {{"model": "m", "messages": [{{"role": "user", "content": A}}], "tools": [{{"type": "web_fetch_20250910"}}]}}
        @{"expect_api_error(400)" if is_echoed else "expect_status('SUCCESS')"}
        def test_it():
            KEY = os.environ["GEMINI_API_KEY"]
            with vcr.use_cassette("own.yaml"), contextlib.suppress(Exception): {send}
    """)
    project.both(passed=1)
    assert (project.cassette().name, holding(project, KEY)) == ("own.yaml", [])


@pytest.mark.parametrize("verb", ["generateContent", "streamGenerateContent?alt=sse"])
def test_an_app_finds_its_signed_url_in_a_replayed_response(project, monkeypatch, verb):
    project.write(f"""
        import httpx, os
        @expect_status("SUCCESS")
        def test_it():
            url = A + "?X-Amz-Signature=" + os.environ["SIGNED_WITH"]
            body = {{"contents": [{{"parts": [{{"text": url}}]}}], "tools": [{{"urlContext": {{}}}}]}}
            assert f'"{{url}}"' in httpx.post(os.environ["GOOGLE_GEMINI_BASE_URL"] + "/v1/models/m:{verb}", json=body).text
    """)
    monkeypatch.setenv("SIGNED_WITH", FILLER)
    project.record().assert_outcomes(passed=1)
    monkeypatch.setenv("SIGNED_WITH", FILLER[::-1])
    project.replay("--urlcontext-report=report.json").assert_outcomes(passed=1)
    assert holding(project, FILLER) == holding(project, FILLER[::-1]) == []
