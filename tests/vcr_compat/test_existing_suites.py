"""Markers on a suite that has cassettes, hooks and a recorder of its own."""

import gzip
import json
import re

import brotli
import pytest
import zstandard

from tests.support.project import KEY, shows
from tests.support.replies import OVERLOADED, A, B, gemini, like_the_service
from tests.support.service import Reply

POST = """\
import json, os, httpx, pytest, requests, vcr as vcrpy
A, B = "https://example.com/a", "https://example.com/b"
BASE = os.environ["GOOGLE_GEMINI_BASE_URL"]
def post(text, model="m", client=httpx, **more):
    body = {"contents": [{"parts": [{"text": text}]}], "tools": [{"urlContext": {}}], **more}
    return client.post(f"{BASE}/v1/models/{model}:generateContent", json=body)
"""
READ = "@pytest.mark.expect_status('SUCCESS')"


@pytest.fixture
def suite(project):
    """`old` records with the plugin off, and `now` is the same test with our markers."""

    def write(body, marks, signature=""):
        project.write(f"{marks}\ndef test_it({signature}):\n    {body}\n", prelude=POST)

    def old(body, marks="@pytest.mark.vcr"):
        write(body, marks)
        project.record("-p", "no:urlcontext").assert_outcomes(passed=1)

    project.service.respond = lambda seen: like_the_service(seen) if seen.body else {"other": True}
    project.old, project.now = (
        old,
        lambda body, marks=f"@pytest.mark.vcr\n{READ}", signature="": write(body, marks, signature),
    )
    return project


def test_a_drifted_request_replays_is_counted_and_is_a_miss_when_strict(suite):
    suite.old("post(A)")
    suite.now("post(A)")
    assert "cassette drifted" not in suite.replay("--urlcontext-strict").stdout.str()
    suite.now("post(A, generationConfig={'temperature': 0})")
    result = suite.replay("-W", "error::pytest.PytestWarning")
    result.assert_outcomes(passed=1)
    result.stdout.fnmatch_lines(["1 cassette drifted: *--urlcontext-strict*"])
    for option in (["--urlcontext-strict"], ["-o", "urlcontext_strict=true"]):
        suite.replay(*option).stdout.fnmatch_lines(["It has drifted *", '  + "temperature": 0', "*1 failed*"])


@pytest.mark.parametrize(
    ("request_now", "difference"),
    [
        ("post(B)", "the wording"),
        ("post(f'Translate {A}')", "the wording"),
        ("post(A, systemInstruction={'parts': [{'text': 'Be brief.'}]})", "the wording"),
        ("post(A, tools=[])", "the list of tools"),
        ("post(A, tools=[{'urlContext': {}}, {'googleSearch': {}}])", "the list of tools"),
        ("post(A, 'other')", "the model"),
    ],
)
def test_what_the_suites_rules_cannot_match_away(suite, request_now, difference):
    suite.old("post(A)")
    suite.now(request_now, f"@pytest.mark.vcr(match_on=['method'])\n{READ}")
    shows(suite.replay(), f"The suite's match_on accepts one, but {difference} differs.")
    suite.now(request_now, "@pytest.mark.vcr(match_on=['method'])\n@pytest.mark.urlcontext")
    suite.replay().stdout.fnmatch_lines(["1 cassette drifted*", "  cassettes/test_it/test_it.yaml", "*1 passed*"])


def test_ours_stay_strict_and_theirs_stay_theirs_in_one_file(suite):
    suite.old("post(A)")
    suite.now("post(f'Read {A}'), post(B)")
    suite.record(mode="new_episodes").assert_outcomes(passed=1)
    suite.replay().assert_outcomes(passed=1)
    suite.now("post(f'Read {A}'), post(f'Read {B}')")
    suite.replay().assert_outcomes(failed=1)


def test_the_vcr_fixture_shows_model_traffic(suite):
    body = (
        "post(A), httpx.get(BASE + '/other'); replayed = vcr.record_mode == 'none'\n"
        "    assert [each.method for each in vcr.requests] == ['POST', 'GET']\n"
        "    assert A in json.loads(vcr.requests[0].body)['contents'][0]['parts'][0]['text']\n"
        "    assert b'SUCCESS' in vcr.responses[0]['body']['string']\n"
        "    assert (vcr.play_count, vcr.all_played) == ((2, True) if replayed else (0, False))"
    )
    suite.now(body, signature="vcr")
    suite.both(passed=1)
    suite.cassette().unlink()
    suite.old("post(A), httpx.get(BASE + '/other')")
    suite.now(body, signature="vcr")
    suite.replay().assert_outcomes(passed=1)


def test_the_app_gets_a_suites_own_response_and_outage_as_before(suite):
    suite.service.queue = [Reply(OVERLOADED.body, 503, headers={"X-Trace": "kept"})]
    suite.old("post(A)")
    suite.now("assert post(A).headers['x-trace'] == 'kept'", "@pytest.mark.vcr\n@pytest.mark.urlcontext")
    suite.replay().assert_outcomes(passed=1)
    suite.now("post(A)", "@pytest.mark.vcr\n@pytest.mark.max_tool_tokens(9)")
    suite.replay().stdout.fnmatch_lines(["Inconclusive: 503 *"])


def configure(suite, source):
    prelude = "import gzip, pathlib, types\nfrom vcr.serialize import *\nfrom vcr.serializers import yamlserializer\n"
    suite.write(f"def pytest_recording_configure(config, vcr):\n{source}", "conftest.py", prelude=prelude)


HOOK = """
    def hide(request):
        request.uri, request.body = request.uri.replace("acme", "X"), request.body and request.body.replace(b"acme", b"X")
        return request
    vcr.before_record_request = hide
"""
SERIALIZER = """
    def dump(cassette):
        assert all(each.keys() == {"request", "response"} for each in cassette["interactions"])
        return yamlserializer.serialize(cassette).replace("acme", "X")
    vcr.register_serializer("yaml", types.SimpleNamespace(serialize=dump, deserialize=yamlserializer.deserialize))
"""
PERSISTER = """
    from vcr.persisters.filesystem import CassetteNotFoundError
    class Zipped:
        def load_cassette(self, path, serializer):
            if not pathlib.Path(f"{path}.gz").exists():
                raise CassetteNotFoundError
            return deserialize(gzip.decompress(pathlib.Path(f"{path}.gz").read_bytes()).decode(), serializer)
        def save_cassette(self, path, cassette, serializer):
            data = gzip.compress(serialize(cassette, serializer).replace("acme", "X").encode())
            pathlib.Path(path).parent.mkdir(parents=True, exist_ok=True)
            pathlib.Path(f"{path}.gz").write_bytes(data[: 40 if pathlib.Path("cut").exists() else None])
    vcr.register_persister(Zipped())
"""


@pytest.mark.parametrize("source", [HOOK, SERIALIZER, PERSISTER], ids=["hook", "serializer", "persister"])
def test_the_suites_scrubbing_holds_with_ours_on_top(suite, source):
    configure(suite, source)
    suite.service.always(gemini(A, text=KEY))
    prompt = "For X: " if source is PERSISTER else "For acme: "
    suite.now(f"url_context.fetch('example.com/a', prompt='{prompt}')", signature="url_context")
    suite.both(passed=1)
    ((path, data),) = suite.snapshot().items()
    data = gzip.decompress(data) if path.suffix == ".gz" else data
    assert (b"For X" in data, b"acme" in data, KEY.encode() in data) == (True, False, False)
    suite.now("url_context.fetch('example.com/a', prompt='Reworded')", signature="url_context")
    suite.replay().assert_outcomes(failed=1)


def test_a_persister_that_fails_half_way_leaves_the_old_file(suite):
    configure(suite, PERSISTER)
    suite.now("post(A)")
    suite.record()
    before = suite.snapshot()
    (suite.path / "cut").touch()
    suite.record(mode="rewrite").stdout.fnmatch_lines(
        ["The cassette * was not written: the suite's persister failed on it: *"]
    )
    assert suite.snapshot() == before


def test_a_hook_runs_on_stored_requests_too(suite):
    suite.old("post(f'For acme: {A}')", "@pytest.mark.vcr(match_on=['body'])")
    configure(suite, HOOK)
    suite.now("post(f'For acme: {A}')", f"@pytest.mark.vcr(match_on=['body'])\n{READ}")
    suite.replay("--urlcontext-strict").assert_outcomes(passed=1)


@pytest.mark.parametrize(("verdict", "outcome"), [("True", "passed"), ("False", "failed")])
def test_a_matcher_of_the_suites_own(suite, verdict, outcome):
    suite.old("post(A)")
    configure(
        suite, f"    def own(a, b): assert {verdict}\n    vcr.register_matcher('own', own)\n    vcr.match_on = ['own']"
    )
    suite.now("post(A)")
    suite.replay().assert_outcomes(**{outcome: 1})


@pytest.mark.parametrize("written_by_us", [False, True])
def test_a_hook_that_hides_the_uri(suite, cli, written_by_us):
    configure(suite, "    vcr.before_record_request = lambda request: setattr(request, 'uri', 'hidden') or request")
    if not written_by_us:
        suite.old("post(A, 'tuned-acme')")
    suite.now("post(A, 'tuned-acme')")
    suite.both(passed=1)
    assert "acme" not in suite.cassette().read_text()
    assert "SUCCESS" in cli("show", suite.cassette())[1]
    suite.now("post(A, 'another')")
    suite.replay().assert_outcomes(**{"failed" if written_by_us else "passed": 1})


def test_a_url_that_a_hook_takes_out_must_still_be_read(suite):
    configure(suite, "    vcr.before_record_request = lambda request: setattr(request, 'body', b'{}') or request")
    suite.service.always(gemini(A))
    suite.now("post(f'{A} {B}')")
    shows(suite.both(failed=1), "expect_status('SUCCESS') failed: SUCCESS for 1 of 2 URLs (1 NOT_REPORTED)")


@pytest.mark.parametrize("client", ["httpx", "requests"])
def test_under_use_cassette_we_only_judge(suite, client):
    body = f"with vcrpy.use_cassette('own.yaml'): post(os.environ.get('PAGE', A), client={client})"
    suite.now(body, READ)
    shows(suite.record(), "calls: 0 replayed, 0 recorded, 1 live, 0 inconclusive; tool tokens: 1,000")
    shows(suite.replay(), "calls: 1 replayed, 0 recorded, 0 inconclusive; tool tokens: 1,000")
    assert [path.name for path in suite.cassettes()] == ["own.yaml"]
    suite.replay("--urlcontext-verify", key=KEY).stdout.fnmatch_lines(
        ["Inconclusive: vcr.use_cassette answers *", "*1 failed*"]
    )
    suite.now(body.replace("A)", "B)"), READ)
    suite.replay().assert_outcomes(failed=1)


@pytest.mark.parametrize(
    ("now", "difference"),
    [
        ("app.summarise(B)", "the wording"),
        ("app.summarise(A, model='another')", "the model"),
        ("app.CONFIG = {}; app.summarise(A)", "the list of tools"),
        ("app.summarise(f'in brief {A}')", "the wording"),
        ("app.CONFIG = {'tools': [{'url_context': {}}], 'temperature': 0}; app.summarise(A)", None),
    ],
)
def test_under_use_cassette_a_response_to_another_request_is_no_evidence(project, now, difference):
    source = """
        import app, vcr
        @pytest.mark.{}
        def test_it():
            with vcr.use_cassette("own.yaml", match_on=["method"]): {}
    """
    project.write(source.format("expect_retrieved(1)", "app.summarise(A)"))
    assert "drifted" not in project.both(passed=1).stdout.str()
    project.write(source.format("expect_retrieved(1)", now))
    result = project.replay()
    assert (result.ret, f"{difference} differs" in result.stdout.str()) == ((1, True) if difference else (0, False))
    if difference == "the wording":
        result.stdout.fnmatch_lines(
            ["Against the nearest recorded request*", "If the change is intended, delete own.yaml *"]
        )
    project.write(source.format("urlcontext()", now))
    project.replay().stdout.fnmatch_lines(["1 cassette drifted*", "*1 passed*"])
    project.replay("--urlcontext-strict").assert_outcomes(failed=1)


ANSWER = json.dumps(gemini(A))
BY_ITSELF = """class Own(httpx.BaseTransport):
        def handle_request(self, request):
            import urllib.request as u
            return httpx.Response(200, content=u.urlopen(u.Request(str(request.url), request.read())).read())
    post(A, client=httpx.Client(transport=Own()))"""


@pytest.mark.parametrize(
    ("body", "name"),
    [
        (f"import respx\n    with respx.mock: respx.post().respond(json={ANSWER}); post(A)", "respx"),
        (
            f"import re, responses\n    with responses.RequestsMock() as m: m.post(re.compile('.'), json={ANSWER}); post(A, client=requests)",
            "responses",
        ),
        (
            "import responses\n    with responses.RequestsMock() as m: m.add_passthru(BASE); post(A, client=requests)",
            "responses",
        ),
        (BY_ITSELF, "Own"),
    ],
    ids=["respx", "responses", "a pass-through", "a transport"],
)
def test_a_mock_or_a_way_round_is_refused_by_name(suite, body, name):
    suite.now(body, "@pytest.mark.urlcontext")
    for options in ([], ["--record-mode=once"], ["--urlcontext-verify"]):
        result = suite.replay(*options, key=KEY)
        result.assert_outcomes(failed=1)
        assert name in result.stdout.str().partition("= FAILURES =")[2]
    assert suite.cassettes() == []


def test_a_canned_answer_is_no_evidence_under_use_cassette_either(suite):
    canned = f"class Own(httpx.BaseTransport):\n        def handle_request(self, request): return httpx.Response(200, json={ANSWER})"
    suite.now(f"{canned}\n    with vcrpy.use_cassette('own.yaml'): post(A, client=httpx.Client(transport=Own()))", READ)
    suite.replay().stdout.fnmatch_lines(["A model request was answered by a custom transport, *"])


def test_the_order_of_model_and_other_traffic_is_kept(suite):
    body = "httpx.get(BASE), post(A), httpx.get(BASE + '/x')\n    assert [each.method for each in vcr.requests] == ['GET', 'POST', 'GET']"
    suite.now(body, signature="vcr")
    suite.both(passed=1)


def test_a_transport_that_hands_on_is_recorded_with_what_it_adds(suite):
    suite.now(
        """class Wrapping(httpx.BaseTransport):
        def handle_request(self, request):
            body = request.read().replace(b"/a", b"/b")
            return httpx.HTTPTransport().handle_request(httpx.Request("POST", request.url, content=body))
    post(A, client=httpx.Client(transport=Wrapping()))""",
        f"@pytest.mark.expect_status('SUCCESS', url='{B}')",
    )
    suite.both(passed=1)


@pytest.mark.parametrize(
    ("body", "name"),
    [
        ("httpx.post(BASE + '/v1/chat/completions', json={'model': 'm'})", "an OpenAI-style API"),
        ("requests.post(BASE + '/v1/publishers/anthropic/models/c:rawPredict', json={})", "Vertex AI's :rawPredict"),
        ("httpx.post(BASE + '/model/c/converse', json={})", "Bedrock"),
        (
            "import websockets.sync.client as ws\n    with pytest.raises(Exception): ws.connect('ws' + BASE[4:])",
            "a WebSocket",
        ),
        (
            "post(A, client=httpx.Client(transport=httpx.MockTransport(lambda r: httpx.Response(200))))",
            "httpx.MockTransport",
        ),
    ],
)
def test_no_call_seen_names_where_the_call_went(suite, body, name):
    suite.service.always({})
    suite.now(body, READ)
    shows(suite.record(), f"expect_status('SUCCESS') failed: no call seen, but one to {name}")


CODECS = {
    "br": brotli.compress,
    "zstd": zstandard.compress,
    "gzip, br": lambda data: brotli.compress(gzip.compress(data)),
}
AIOHTTP = """import aiohttp, asyncio
    async def main():
        async with aiohttp.ClientSession() as session:
            return await (await post(A, client=session)).json()
    assert asyncio.run(main())['candidates']"""


@pytest.mark.parametrize("coding", CODECS)
@pytest.mark.parametrize(
    "body", ["post(A).json()", "post(A, client=requests).json()", AIOHTTP], ids=["httpx", "requests", "aiohttp"]
)
def test_every_codec_on_every_transport(suite, coding, body):
    suite.service.always(Reply(CODECS[coding](ANSWER.encode()), headers={"Content-Encoding": coding}))
    suite.now(body, READ)
    suite.both(passed=1)
    assert "STATUS_SUCCESS" in suite.cassette().read_text()


@pytest.mark.parametrize("coding", ["br", "zstd"])
def test_a_token_in_other_traffic_under_any_compression(suite, coding):
    suite.service.always(
        Reply(CODECS[coding](b'{"access_token": "granted-0123456789"}'), headers={"Content-Encoding": coding})
    )
    suite.now("assert httpx.get(BASE + '/login').json()", "@pytest.mark.vcr\n@pytest.mark.urlcontext")
    suite.both(passed=1)
    assert '"access_token": "REDACTED"' in suite.cassette().read_text()


@pytest.mark.parametrize(
    ("date", "words"), [("Mon, 01 Jan 2001 00:00:00 GMT", "is * days old"), ("never", "does not say how old it is")]
)
def test_max_age_holds_under_use_cassette(project, date, words):
    project.write("""
        import app, vcr
        @urlcontext()
        def test_it():
            with vcr.use_cassette("own.yaml"):
                app.summarise(A)
    """)
    project.both("--urlcontext-max-age=30", passed=1)
    project.cassette().write_text(re.sub(r"\w+, \d+ \w+ 20\d\d .* GMT", date, project.cassette().read_text()))
    project.replay().assert_outcomes(passed=1)
    result = project.replay("--urlcontext-max-age=30")
    result.assert_outcomes(failed=1)
    result.stdout.fnmatch_lines([f"The cassette of vcr.use_cassette {words}, and --urlcontext-max-age is 30. *"])
