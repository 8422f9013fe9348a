"""Another process's calls, through `url_context_gateway`."""

import pytest

from pytest_urlcontext.providers.messages import Request
from pytest_urlcontext.transport.routes import Routes
from tests.support.project import KEY, shows
from tests.support.replies import OVERLOADED, A, gemini, model_in
from tests.support.service import Reply

CHILD = """
import json, os, sys, urllib.request
url, *claude = sys.argv[1:]
if claude:
    target = os.environ["ANTHROPIC_BASE_URL"] + "/v1/messages"
    body = {"model": "claude-m", "messages": [{"role": "user", "content": url}], "tools": [{"type": "web_fetch_20250910"}]}
else:
    target = os.environ["GOOGLE_GEMINI_BASE_URL"] + "/v1/models/m:generateContent"
    body = {"contents": [{"parts": [{"text": url}]}], "tools": [{"urlContext": {}}]}
in_chunks = iter([json.dumps(body).encode()])
urllib.request.urlopen(urllib.request.Request(target, in_chunks, {"x-goog-api-key": os.environ["GEMINI_API_KEY"]})).read()
"""
RUN = """
import app, http.client, os, subprocess, sys
def run(gateway, *arguments):
    subprocess.run([sys.executable, "-S", "child.py", *arguments], env=os.environ | gateway.env)
def status_of(gateway, method, target, body=None):
    connection = http.client.HTTPConnection(gateway.url.removeprefix("http://"))
    connection.request(method, target, body)
    status = connection.getresponse().status
    connection.close()
    return status
"""
READS = RUN + "@expect_status('SUCCESS')\ndef test_it(url_context_gateway): run(url_context_gateway, A)"


@pytest.fixture(autouse=True)
def child(project):
    project.write(CHILD, "child.py", prelude="")


@pytest.mark.parametrize("marks", ["", "@pytest.mark.vcr"])
def test_a_childs_calls_are_judged_beside_the_tests_own(project, marks):
    project.write(f"""{RUN}{marks}
@expect_status("SUCCESS")
@pytest.mark.parametrize("url", [B, B + "/broken"], ids=["read", "unread"])
def test_it(url_context_gateway, url_context_calls, url):
    app.summarise(A)
    run(url_context_gateway, url)
    run(url_context_gateway, C, "claude")
    assert [call.api for call in url_context_calls] == ["generate_content", "generate_content", "claude"]
""")
    shows(project.both(passed=1, failed=1), "expect_status('SUCCESS') failed: SUCCESS for 2 of 3 URLs (1 ERROR)")
    assert {seen.headers["x-goog-api-key"] for seen in project.service.seen} == {KEY}
    assert not any(KEY in path.read_text() for path in project.cassettes())


def test_a_miss_and_an_outage_fail_the_test_though_the_child_is_not_checked(project):
    project.write(READS)
    project.replay().stdout.fnmatch_lines(["No cassette at cassettes/test_it/test_it.yaml. *"])
    for outage in (OVERLOADED, Reply(code=None)):
        project.service.queue = [outage]
        project.record().stdout.fnmatch_lines(["Inconclusive: *"])
    assert project.cassettes() == []


def test_a_new_model_is_tried_in_the_child(project):
    project.write(READS)
    project.record()
    project.service.queue = [gemini((A, "ERROR"))]
    shows(project.live("--urlcontext-try=new", "--urlcontext-tries=1"), f"- {A}: SUCCESS -> ERROR", indent="  ")
    assert list(map(model_in, project.service.seen)) == ["m", "new"]


def test_a_shared_fixture_the_stub_and_a_suites_recorder_each_get_their_calls(project):
    project.write(f"""{RUN}
import vcr
pytestmark = expect_status("SUCCESS")
@pytest.fixture(scope="module")
def started(url_context_gateway): run(url_context_gateway, A)
def test_shared(started): pass
def test_scripted(url_context_gateway, url_context_stub):
    url_context_stub.page(B)
    run(url_context_gateway, B)
def test_own(url_context_gateway):
    with vcr.use_cassette("own.yaml", filter_headers=["x-goog-api-key"]):
        run(url_context_gateway, C)
""")
    project.both(passed=3)
    assert [path.name for path in project.cassettes()] == ["fixture.started.yaml", "own.yaml"]


def test_this_process_may_point_at_the_gateway_too_and_its_call_counts_once(project):
    project.write(f"""{RUN}
def test_it(url_context_gateway, url_context_calls, monkeypatch):
    for name, value in url_context_gateway.env.items():
        monkeypatch.setenv(name, value)
    app.summarise(A)
    run(url_context_gateway, B)
    assert len(url_context_calls) == 2
""")
    project.both(passed=1)


def test_it_forwards_nothing_else_and_nothing_between_tests(project):
    project.write(f"""{RUN}
CALL = ("POST", "/v1/models/m:generateContent", b"{{}}")
kept = []
def test_ours(url_context_gateway):
    kept.append(url_context_gateway)
    for target in ("/admin", "/v1/models/../../admin/models/m:generateContent", "/v1/chat/completions"):
        assert status_of(url_context_gateway, "POST", target, b"{{}}") == 403
    assert status_of(url_context_gateway, "POST", "http://127.0.0.1:9" + CALL[1], b"{{}}") == 400
def test_unmarked(): assert status_of(kept[0], *CALL) == 403
""")
    result = project.record()
    result.assert_outcomes(failed=1, passed=1)  # though the test itself has put up with the refusals
    result.stdout.fnmatch_lines(["url_context_gateway refused a request for /admin, *"])
    assert "AssertionError" not in result.stdout.str()
    assert project.service.seen == []


def test_it_lends_no_key_of_its_own(project):
    project.write(
        RUN
        + "def test_it(url_context_gateway): status_of(url_context_gateway, 'POST', '/v1/models/m:generateContent', b'{}')"
    )
    project.record()
    assert KEY not in str(project.service.seen[0].headers)


def test_an_upload_continues_through_it(project):
    upload = {"x-goog-upload-url": f"{project.service.url}/upload/v1/files?upload_id=1"}
    project.service.queue = [
        Reply({}, headers=upload),
        Reply({"file": {"name": "files/1"}}, headers={"x-goog-upload-status": "final"}),
    ]
    project.write("""
        from urllib.request import Request, urlopen
        def test_it(url_context_gateway):
            headers = {"x-goog-upload-command": "start"}
            with urlopen(Request(url_context_gateway.url + "/upload/v1/files", b"{}", headers)) as started:
                urlopen(Request(started.headers["x-goog-upload-url"], b"data", headers)).close()
    """)
    project.both(passed=1)


def test_no_call_seen_names_it(project):
    project.write("@expect_status('SUCCESS')\ndef test_it(): pass")
    assert "only through url_context_gateway" in project.replay().stdout.str()


@pytest.mark.parametrize(
    ("path", "host"),
    [
        ("/v1beta/models/m:generateContent", "generativelanguage.googleapis.com"),
        ("/v1/messages", "api.anthropic.com"),
        (
            "/v1/projects/p/locations/us-east1/publishers/google/models/m:generateContent",
            "us-east1-aiplatform.googleapis.com",
        ),
        ("/v1/projects/p/locations/eu/publishers/google/models/m:generateContent", "aiplatform.eu.rep.googleapis.com"),
        (
            "/v1/projects/p/locations/other.test#/publishers/google/models/m:generateContent",
            "aiplatform.googleapis.com",
        ),
    ],
)
def test_with_no_base_url_a_request_is_addressed_to_its_own_service(monkeypatch, path, host):
    for name in ("GOOGLE_GEMINI_BASE_URL", "GOOGLE_VERTEX_BASE_URL", "ANTHROPIC_BASE_URL"):
        monkeypatch.delenv(name)
    onward = Routes("http://gateway", {}).onward(Request("POST", f"http://gateway{path}", {}, b""))
    assert onward.url == f"https://{host}{path}"


@pytest.mark.parametrize("patching", ["mock.patch.dict(os.environ, env)", "setting(env)"])
def test_a_wide_fixture_may_put_its_variables_in_the_environment(project, patching):
    project.write(f"""{RUN}
import contextlib
from unittest import mock
@contextlib.contextmanager
def setting(env):
    with pytest.MonkeyPatch.context() as patch:
        for name, value in env.items():
            patch.setenv(name, value)
        yield
@pytest.fixture(scope="module")
def child(url_context_gateway):
    env = url_context_gateway.env
    with {patching}:
        child = subprocess.Popen([sys.executable, "-S", "-c", "input(); import child", A], stdin=subprocess.PIPE)
        yield child
@expect_status("SUCCESS")
def test_it(child): child.communicate(b"go\\n")
""")
    project.write("import os\ndef test_it(): assert 'urlcontext-placeholder' not in str(os.environ)", "test_later.py")
    project.both(passed=2)
