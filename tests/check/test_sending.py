"""`check` posts its plainest requests itself. Here the installed SDK is the measure of them."""

import os
import subprocess
import sys
from importlib.metadata import version

import pytest
from google import genai

from pytest_urlcontext.intercept.routes import GEMINI_API
from tests.support.project import KEY
from tests.support.replies import BAD_KEY, OVERLOADED, TOO_MANY, A, B, error, gemini, quota
from tests.support.service import Reply
from tests.support.site import redirect

pytestmark = pytest.mark.skipif(not version("google-genai").startswith("3."), reason="an older SDK sends them all")

BEGUN = gemini(text="One, ", finish="CONTINUATION", continuationToken="+/8=")
_HEADERS = ("x-goog-api-key", "connection", "content-type", "x-server-timeout", "authorization")


@pytest.fixture
def like_the_sdk(project, check, monkeypatch):
    """Run `check` as it is, and then through the SDK. Require the same of both, and give the first's clients."""

    def once(arguments, replies, key):
        project.service.queue, project.service.seen = list(replies), []
        result = check(*arguments, "--jobs=1", key=key)
        seen = project.service.seen
        return result, [(each.path, each.json, [each.headers[name] for name in _HEADERS]) for each in seen]

    def run(*arguments, replies=(), key=KEY):
        as_it_is = once(arguments, replies, key)
        clients = {each.headers["user-agent"].partition("/")[0] for each in project.service.seen}
        monkeypatch.setattr("pytest_urlcontext.check.sending.can_ask_directly", lambda models: False)
        assert as_it_is == once(arguments, replies, key)
        assert all(each.headers["user-agent"].startswith("google-genai-sdk") for each in project.service.seen)
        return clients

    return run


@pytest.mark.parametrize(
    "arguments",
    [
        [A],
        [f'{A}/東京?q="1"&token=a-secret-of-the-page'],
        [A, B, "--batch=2"],
        [A, "--times=2", "--timeout=42.5"],
        [A, "--model=gemini-4-neon", "--model=gemini-3.5-flash-lite"],
    ],
)
def test_the_request_is_the_one_that_the_sdk_would_send(like_the_sdk, arguments):
    assert like_the_sdk(*arguments) == {"pytest-urlcontext"}


@pytest.mark.parametrize(
    "replies",
    [
        [BEGUN, BEGUN, gemini(A)],
        [BEGUN, TOO_MANY],
        [BEGUN, OVERLOADED, gemini(A)],
        [gemini(A, continuationToken="unused")],
        [OVERLOADED] * 4,
        [Reply(code=None)],
        [Reply(gemini(A), cut=9)],
        [Reply("<p>Sign in to the network", content_type="text/html")],
        [redirect("/elsewhere/v1/models/gemini-3.8-flash:generateContent", 307)],
        [error(404, "NOT_FOUND", "No such model.")],
        [quota("Day")],
        [BAD_KEY],
    ],
)
def test_each_kind_of_response_ends_as_it_would_with_the_sdk(like_the_sdk, waits, replies):
    assert like_the_sdk(A, B, replies=replies) == {"pytest-urlcontext"}


@pytest.mark.parametrize(
    ("variables", "key", "model", "client"),
    [
        ({}, f" {KEY}\n", "m", "pytest-urlcontext"),
        ({"GOOGLE_API_KEY": KEY}, "", "m", "pytest-urlcontext"),
        ({"GOOGLE_GEMINI_BASE_URL": "{}/behind/a/gateway/"}, KEY, "m", "pytest-urlcontext"),
        ({"GOOGLE_GEMINI_BASE_URL": "{}/?tenant=1"}, KEY, "m", "google-genai-sdk"),
        ({"GOOGLE_API_KEY": "the-key-that-wins"}, KEY, "m", "google-genai-sdk"),
        ({"GOOGLE_GENAI_API_VERSION": "beta"}, KEY, "m", "google-genai-sdk"),
        ({"GOOGLE_GENAI_USE_VERTEXAI": "true"}, KEY, "m", "google-genai-sdk"),
        ({"GOOGLE_API_USE_MTLS_ENDPOINT": "never"}, KEY, "m", "google-genai-sdk"),
        ({}, KEY, "models/m", "google-genai-sdk"),
        ({}, KEY, "tunedModels/m", "google-genai-sdk"),
    ],
)
def test_any_other_set_up_is_left_to_the_sdk(project, like_the_sdk, monkeypatch, variables, key, model, client):
    for name, value in variables.items():
        monkeypatch.setenv(name, value.format(project.service.url))
    assert like_the_sdk(A, f"--model={model}", key=key) == {client}


def test_with_no_base_url_the_host_is_the_sdks():
    with genai.Client(api_key=KEY) as client:
        assert client._api_client.get_read_only_http_options()["base_url"] == f"{GEMINI_API}/"


@pytest.mark.skipif("not hasattr(genai.types.FinishReason, 'CONTINUATION')")
def test_the_sdk_replays_a_saved_continuation(project, check):
    project.service.queue = [BEGUN, gemini(A)]
    assert (check(A, "--save=pages")[0], len(project.service.seen)) == (0, 2)
    project.replay("pages").assert_outcomes(passed=1)


def test_a_proxy_that_cannot_be_used_is_bad_input(project, check, monkeypatch):
    monkeypatch.setenv("https_proxy", "gopher://127.0.0.1:1")
    code, output = check(A)
    assert (code, "gopher://127.0.0.1:1" in output, "Traceback" in output) == (2, True, False)


def test_no_sdk_and_no_other_http_library_is_loaded(project):
    script = f"import sys; from pytest_urlcontext.cli import main; main(['check', {A!r}]); print(*sys.modules)"
    output = subprocess.check_output(
        [sys.executable, "-c", script], env=os.environ | {"GEMINI_API_KEY": KEY}, text=True
    )
    assert "1 of 1 URL read" in output
    assert {"google.genai", "anthropic", "requests", "aiohttp", "httpx"}.isdisjoint(output.split())
