import shlex
import threading

import pytest

from tests.support.project import shows
from tests.support.replies import BAD_KEY, OVERLOADED, A, gemini, like_the_service, quota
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
    project.replay().stdout.fnmatch_lines(["Inconclusive: 429 *", "That is stored in cassettes/*. Record again with:"])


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
