import shlex
import threading

import pytest

from tests.support.project import command_after, shows
from tests.support.replies import (
    BAD_KEY,
    OVERLOADED,
    A,
    B,
    claude,
    claude_blocks,
    error,
    gemini,
    like_the_service,
    quota,
)
from tests.support.service import Reply


@pytest.mark.parametrize("api", ["generate_content", "interactions"])
def test_the_fixture_waits_out_outages_and_stores_none(project, waits, api):
    project.service.queue = [OVERLOADED, OVERLOADED, quota("Minute", delay="15s")]
    project.write(f"def test_it(url_context): assert [url_context.fetch(A, api='{api}')] == url_context.calls")
    result = project.record()
    result.assert_outcomes(passed=1)
    assert waits == [1, 2, 16]
    assert "urlcontext: 429 RESOURCE_EXHAUSTED from gemini-3.8-flash; waiting 16 s to try again" in result.errlines
    assert project.cassette().read_text().count("- request:") == 1
    project.replay("--urlcontext-rpm=0.01").assert_outcomes(passed=1)
    assert waits == [1, 2, 16]


@pytest.mark.parametrize(
    ("outage", "expected"),
    [
        (OVERLOADED, [1, 2, 4]),
        (quota("Minute", delay="9s"), [10] * 5),
        (quota("Minute", delay="999s"), []),
        (quota("Day"), []),
    ],
)
def test_waiting_is_bounded(project, waits, outage, expected):
    project.service.always(outage)
    project.write("def test_it(url_context): url_context.fetch(A, api='interactions')")
    project.record().assert_outcomes(failed=1)
    assert (waits, len(project.service.seen), project.cassettes()) == (expected, len(expected) + 1, [])


def test_a_time_out_is_tried_again_also_when_awaited(project):
    project.service.queue = [Reply(gemini(A), delay=3)]
    project.write("""
        @pytest.fixture
        def url_context_client_options(): return {"http_options": {"timeout": 1000}}
        @pytest.mark.asyncio
        @expect_status("SUCCESS")
        async def test_it(url_context): await url_context.aio.fetch(A)
    """)
    project.both(passed=1)
    assert len(project.service.seen) == 2


def test_an_apps_own_retry_is_left_out_but_a_swallowed_outage_is_inconclusive(project, waits):
    project.service.queue = [OVERLOADED, gemini(A), OVERLOADED]
    project.write("""
        import app, contextlib
        from google import genai
        @expect_status("SUCCESS")
        def test_retries(url_context_calls):
            app.summarise(A, client=genai.Client(http_options={"retry_options": {"attempts": 2}}))
            assert len(url_context_calls) == 1
        @pytest.mark.xfail
        @expect_status("SUCCESS")
        def test_swallows():
            with contextlib.suppress(Exception):
                app.summarise(B)
            app.summarise(A)
    """)
    result = project.record()
    result.assert_outcomes(passed=1, failed=1)
    shows(result, "Inconclusive: 503 UNAVAILABLE: Overloaded.")
    assert project.cassette().name == "test_retries.yaml"
    assert "503" not in project.cassette().read_text().replace(project.service.url, "")


def test_an_outage_that_was_asked_for_is_a_result(project, waits, cli):
    project.service.queue = [quota("Day")]
    project.write("""
        @expect_api_error(429)
        def test_asked(url_context): url_context.fetch(A)
        def test_next(url_context): url_context.fetch(A)
    """)
    project.both(passed=2)
    assert (waits, cli("diff", "cassettes", "cassettes")) == ([], (0, "2 tests compared: no changes\n"))
    project.write("def test_asked(url_context): url_context.fetch(A)")
    replayed = project.replay()
    replayed.stdout.fnmatch_lines(["Inconclusive: 429 *", "That is stored in cassettes/*. Record again with:"])
    project.service.respond = like_the_service
    project.live(*command_after(replayed, "That is stored")).assert_outcomes(passed=1)
    project.replay().assert_outcomes(passed=1)


@pytest.mark.parametrize("refusal", [quota("Day"), BAD_KEY])
def test_a_spent_quota_or_a_refused_key_stops_that_model_only(project, refusal):
    project.service.respond = lambda seen: refusal if "/spent:" in seen.path else like_the_service(seen)
    project.write(
        "@expect_api_error(404)\ndef test_a(url_context): url_context.fetch(A)\ndef test_b(url_context): url_context.fetch(A)"
    )
    result = project.record("--urlcontext-model=spent", "--urlcontext-model=other")
    result.assert_outcomes(passed=1, failed=3)
    assert ["/spent:" in seen.path for seen in project.service.seen] == [True, False, False]
    shows(result, "2 tests inconclusive. Resume with:")


class FreeTier:
    """10 requests in any "minute" of 2 seconds, and a daily cap."""

    def __init__(self, cap):
        self.cap, self.served, self.too_fast, self.capped = cap, [], 0, 0
        self._lock = threading.Lock()

    def __call__(self, seen):
        with self._lock:
            if len(self.served) >= self.cap:
                self.capped += 1
                return quota("Day", delay="15s")
            if sum(seen.at - each.at < 2 for each in self.served) >= 10:
                self.too_fast += 1
                return quota("Minute")
            self.served.append(seen)
            return like_the_service(seen)


@pytest.mark.parametrize("mode", ["once", "rewrite"])
def test_a_suite_keeps_to_the_rate_stops_at_the_cap_and_resumes(project, mode):
    project.service.respond = tier = FreeTier(cap=20)
    project.write("""
        @expect_status("SUCCESS")
        @pytest.mark.parametrize("n", range(30))
        def test_it(url_context, n): url_context.fetch(f"{A}/{n}")
    """)
    result = project.record("-n", "2", "--urlcontext-rpm=240", mode=mode, process=True)
    result.assert_outcomes(passed=20, failed=10)
    assert (len(project.cassettes()), tier.too_fast) == (20, 0)
    assert tier.capped <= 2
    tier.cap = 40
    command = result.outlines[result.outlines.index("10 tests inconclusive. Resume with:") + 1]
    assert project.live(*shlex.split(command)[1:], process=True).ret == 0
    assert (len(tier.served), len({seen.body for seen in tier.served}), tier.too_fast) == (30, 30, 0)
    project.replay().assert_outcomes(passed=30)


SPARE = """
import app
from google import genai
def with_a_spare(url, api="generate_content", **options):
    for key in ("first-made-up-key", "second-made-up-key"):
        client = genai.Client(api_key=key, http_options=options)
        try:
            if api == "interactions":
                return client.interactions.create(model="m", input=url, tools=[{"type": "url_context"}])
            return app.summarise(url, client=client)
        except Exception as error:
            assert "quota" in str(error).lower()
"""
HOURS = Reply({"error": {"code": "quota_exceeded", "message": "Out of quota."}}, 429, headers={"Retry-After": "20000"})


@pytest.mark.parametrize(
    ("spent", "arguments"),
    [(quota("Day"), ""), (quota("Day"), "retry_options={'attempts': 5}"), (HOURS, "api='interactions'")],
    ids=["plain", "with the SDK's retries", "a wait of hours"],
)
def test_every_test_may_try_its_spare_key_and_the_spent_one_is_sent_once(project, waits, request, spent, arguments):
    if "interactions" in arguments:
        request.getfixturevalue("with_interactions")
    project.service.respond = lambda seen: (
        spent if "first" in seen.headers["x-goog-api-key"] else like_the_service(seen)
    )
    project.write(f"""{SPARE}
@expect_status("SUCCESS")
@pytest.mark.parametrize("url", [A, B], ids="ab")
def test_it(url):
    for _ in range(7):
        with_a_spare(url, {arguments})
""")
    project.both(passed=2)
    assert [seen.headers["x-goog-api-key"][:5] for seen in project.service.seen] == ["first"] + ["secon"] * 14
    assert max(waits, default=0) < 20


def test_an_app_that_insists_on_a_spent_key_is_cut_short(project):
    project.service.always(quota("Day"))
    project.write("""
        import app, contextlib
        @urlcontext()
        def test_it():
            for tries in range(100):
                print("try", tries)
                with contextlib.suppress(Exception):
                    app.summarise(A)
    """)
    result = project.record()
    result.assert_outcomes(failed=1)
    assert (len(project.service.seen), "try 6" in result.outlines, "try 7" in result.outlines) == (1, True, False)


NO_QUOTA = {"violations": [{"quotaId": "RequestsPerMinute", "quotaValue": "0"}]}


@pytest.mark.parametrize(
    "refusal",
    [
        error(429, "RESOURCE_EXHAUSTED", "Your prepayment credits are depleted."),
        error(429, "RESOURCE_EXHAUSTED", "Your project has exceeded its monthly spending cap."),
        error(429, "RESOURCE_EXHAUSTED", "Quota exceeded for metric: requests, limit: 0, model: m. Retry in 9s."),
        error(429, "RESOURCE_EXHAUSTED", "Out of quota.", [NO_QUOTA, {"retryDelay": "9s"}]),
        error(402, "PAYMENT_REQUIRED"),
    ],
)
def test_a_refusal_that_no_wait_mends_stops_at_once_and_says_so(project, waits, refusal):
    project.service.always(refusal)
    project.write("def test_a(url_context): url_context.fetch(A)\ndef test_b(url_context): url_context.fetch(B)")
    result = project.record()
    result.assert_outcomes(failed=2)
    assert (waits, len(project.service.seen)) == ([], 1)
    assert "Waiting will not help" in result.stdout.str()
    assert "--urlcontext-rpm" not in result.stdout.str()


@pytest.mark.parametrize("body", ["<title>Blocked</title>", "Forbidden", ""])
def test_a_firewalls_403_stops_nothing_else(project, waits, body):
    project.service.queue = [Reply(body, 403, "text/html")]
    project.write("def test_a(url_context): url_context.fetch(A)\ndef test_b(url_context): url_context.fetch(B)")
    result = project.record()
    result.assert_outcomes(failed=1, passed=1)
    shows(result, "That is not the API's own error: a firewall or a proxy on the way blocked the request.")
    assert (waits, len(project.cassettes())) == ([], 1)


def tool_down(url, code, use_id="down"):
    use, result = claude_blocks(url, "ERROR", use_id)
    result["content"]["error_code"] = code
    return [use, result]


def code_down(kind):
    content = {"type": f"{kind}_tool_result_error", "error_code": "unavailable"}
    return [{"type": f"{kind}_tool_result", "tool_use_id": "code", "content": content}]


ASKS_CLAUDE = """
import httpx, os
@expect_status("SUCCESS", "ERROR")
def test_it():
    body = {"model": "claude-m", "messages": [{"role": "user", "content": A}], "tools": [{"type": "web_fetch_20250910"}]}
    while True:
        message = httpx.post(os.environ["ANTHROPIC_BASE_URL"] + "/v1/messages", json=body).json()
        if message["stop_reason"] != "pause_turn":
            break
        body["messages"].append({"role": "assistant", "content": message["content"]})
"""


@pytest.mark.parametrize(
    "responses",
    [
        [claude(*tool_down(A, "too_many_requests"))],
        [claude(*tool_down(A, "unavailable"), *claude_blocks(B))],
        [claude(*code_down("code_execution"))],
        [claude(*code_down("bash_code_execution"))],
        [claude(*tool_down(A, "unavailable"), stop="pause_turn"), claude()],
    ],
)
def test_claudes_tool_being_down_is_no_result_and_replaces_nothing(project, responses):
    project.write(ASKS_CLAUDE)
    project.record().assert_outcomes(passed=1)
    before = project.snapshot()
    for option in ("--record-mode=rewrite", "--urlcontext-verify"):
        project.service.queue = list(responses)
        result = project.live(option)
        result.assert_outcomes(failed=1)
        result.stdout.fnmatch_lines(["Inconclusive: *Claude's tool was down, and could not *"])
        assert "regression:" not in result.stdout.str()
    assert project.snapshot() == before


@pytest.mark.parametrize(
    "responses",
    [
        [claude(*tool_down(A, "content_too_large"))],
        [claude(*tool_down(A, "too_many_requests"), *claude_blocks(A))],
        [claude(*code_down("code_execution"), *claude_blocks(A))],
        [claude(*tool_down(A, "unavailable"), stop="pause_turn"), claude(*claude_blocks(A))],
    ],
)
def test_an_error_about_the_page_or_one_that_claude_got_past_is_a_result(project, responses):
    project.service.queue = list(responses)
    project.write(ASKS_CLAUDE)
    project.both(passed=1)
