"""Refusals, waits, moved clocks and reruns."""

import pytest

from tests.support.calls import call
from tests.support.project import APP, shows
from tests.support.replies import TOO_MANY, A, gemini, interaction, sse
from tests.support.service import Reply

SWALLOWING = """
    import app, contextlib
    @urlcontext
    def test_it():
        with contextlib.suppress(Exception):
            app.summarise(A)
"""
INTERACT = "def test_it(url_context): url_context.fetch(A, api='interactions')"


def named(name, code, message="No.", wait=None):
    return Reply({"error": {"code": name, "message": message}}, code, headers={"Retry-After": wait} if wait else {})


def on_claude(message):
    return Reply({"type": "error", "error": {"type": "invalid_request_error", "message": message}}, 400)


@pytest.mark.parametrize(
    ("reply", "kind", "wait"),
    [
        (on_claude("Your credit balance is too low to access the API."), "credential", None),
        (on_claude("You have reached your specified workspace API usage limits."), "credential", None),
        (on_claude("max_tokens: too large"), "rejected", None),
        (named("too_many_requests", 429, wait=15), "rate_limit", 15),
        (named("too_many_requests", 429, "Please retry in 1m2.5s."), "rate_limit", 62.5),
        (named("too_many_requests", 429, "Please retry in 4h10m."), "daily_quota", 15_000),
        (named("too_many_requests", 429, wait=7200), "daily_quota", 7200),
        (named("quota_exceeded", 429), "daily_quota", None),
        (named("aborted", 409), "unavailable", None),
        (named("already_exists", 409), "rejected", None),
        (sse({"event_type": "error", "error": {"code": "safety"}}), "rejected", None),
        (sse({"event_type": "error", "error": {"code": "quota_exceeded"}}), "daily_quota", None),
    ],
)
def test_kinds_of_error_and_their_waits(reply, kind, wait):
    error = call(reply, A, api="interactions", stream=True).error
    assert (error.kind, error.retry_after) == (kind, wait)


def test_a_rejection_that_was_not_asked_for_replaces_no_answer(project):
    project.write(SWALLOWING)
    project.record()
    before = project.snapshot()
    project.service.always(TOO_MANY)
    project.record(mode="rewrite").stdout.fnmatch_lines(
        ["not replaced, because * was rejected:", "  urlcontext accept *"]
    )
    project.service.always(on_claude("Your credit balance is too low."))
    project.record(mode="rewrite").assert_outcomes(failed=1)
    assert project.snapshot() == before
    project.service.always(TOO_MANY)
    project.write(SWALLOWING.replace("@urlcontext", "@expect_api_error(400)"))
    project.record(mode="rewrite").assert_outcomes(passed=1)
    assert project.snapshot() != before


@pytest.mark.usefixtures("with_interactions")
@pytest.mark.parametrize(
    ("reply", "slept"),
    [
        (named("too_many_requests", 429, wait=40), [41]),
        (named("aborted", 409), [1]),
        (named("service_unavailable", 503, wait=9), [9]),
        (None, [1]),
    ],
    ids=["429", "409", "503", "dropped"],
)
def test_the_stated_wait_is_kept(project, waits, reply, slept):
    project.service.queue = [reply or Reply(code=None), interaction((A, "SUCCESS"))]
    project.write(INTERACT)
    project.record().assert_outcomes(passed=1)
    assert waits == slept


@pytest.mark.usefixtures("with_interactions")
@pytest.mark.parametrize("wait", [{"wait": 14_400}, {"wait": 30}, {}])
def test_an_apps_own_client_does_not_sleep_through_a_spent_day(project, waits, wait):
    project.service.always(named("quota_exceeded", 429, **wait))
    project.write("""
        from google import genai
        @urlcontext
        def test_it():
            with genai.Client() as client:
                client.interactions.create(model="m", input=A)
    """)
    project.record().stdout.fnmatch_lines(["Inconclusive: 429 quota_exceeded*", "The daily quota is spent*"])
    assert (len(project.service.seen), sum(waits) < 1) == (1, True)


@pytest.mark.parametrize(
    "frozen", ["time_machine.travel('2020-01-01', tick=False)", "freezegun.freeze_time('2020-01-01')"]
)
def test_pacing_and_dates_use_the_real_clock(project, frozen):
    project.write(f"""
        import asyncio, freezegun, time_machine
        def test_it(url_context):
            url_context.fetch(A)
            with {frozen}:
                url_context.fetch(B)
                asyncio.run(url_context.aio.fetch(C))
        @pytest.fixture(scope="module")
        def past():
            with {frozen}:
                yield
        def test_dated(past, url_context): url_context.fetch(A)
    """)
    project.record("--urlcontext-rpm=300", process=True).assert_outcomes(passed=2)
    times = [seen.at for seen in project.service.seen]
    assert 0.15 < times[2] - times[1] < 20
    assert not any("2020-01-01" in path.read_text() for path in project.cassettes())


@pytest.mark.parametrize(
    ("mark", "off"),
    [("@pytest.mark.flaky(reruns=1)", "no:flaky"), ("@__import__('flaky').flaky(max_runs=2)", "no:rerunfailures")],
)
@pytest.mark.parametrize(
    "check", ["@expect_status('SUCCESS')\ndef test_it(url_context):", "def test_it(url_context): assert"]
)
def test_a_rerun_goes_live_again_and_its_try_is_kept(project, mark, off, check):
    project.service.queue = [gemini((A, "ERROR"))]
    project.write(f"{mark}\n{check} url_context.fetch(A).read_urls")
    assert (project.record("-p", off, process=True).ret, len(project.service.seen)) == (0, 2)
    assert "STATUS_ERROR" not in project.cassette().read_text()


def test_record_on_exception_false(project):
    project.write("""
        @pytest.fixture
        def vcr_config(): return {"record_on_exception": False}
        def test_broken(url_context): assert not url_context.fetch(A)
        @pytest.mark.vcr
        @expect_status("ERROR")
        def test_wrong(url_context): url_context.fetch(A)
        def test_right(url_context): url_context.fetch(A)
    """)
    project.record().assert_outcomes(failed=2, passed=1)
    assert project.cassette().name.startswith("test_right")


def test_a_cassette_that_broke_off_gives_way_to_the_next_once_that_needs_more(project):
    project.write("def test_it(url_context): url_context.fetch(A), url_context.fetch(C), 1 / 0")
    project.record()
    before = project.snapshot()
    project.replay("--record-mode=once").assert_outcomes(failed=1)
    assert project.snapshot() == before
    project.write("def test_it(url_context): url_context.fetch(A), url_context.fetch(B)")
    project.both(passed=1, warnings=0)
    assert len(project.service.seen) == 3
    project.write("def test_it(url_context): url_context.fetch(C)")
    project.replay("--record-mode=once").assert_outcomes(failed=1)


def test_a_failing_marker_under_expected_failure_shows_its_message(project):
    project.write("""
        import app, unittest
        class T(unittest.TestCase):
            @unittest.expectedFailure
            @expect_status("ERROR")
            def test_it(self): app.summarise(A)
    """)
    shows(project.both(failed=1), "expect_status('ERROR') failed: ERROR for 0 of 1 URL (1 SUCCESS)")


def test_a_rejected_later_turn_replaces_no_answer_either(project):
    project.write("""
        import contextlib
        def test_it(url_context):
            answer = url_context.fetch(A).text
            with contextlib.suppress(Exception):
                url_context.ask(f"Shorten this: {answer}")
    """)
    project.service.queue = [gemini(A, text="One wording.")]
    project.record()
    before = project.snapshot()
    project.service.queue = [gemini(A, text="Another."), TOO_MANY]
    project.record(mode="rewrite")
    assert project.snapshot() == before


def test_a_stored_rejection_is_said_to_be_replayed_also_in_a_run_that_may_record(project):
    project.service.queue = [TOO_MANY]
    project.write(APP + "@urlcontext\ndef test_it(): summarise(A)")
    assert "The error is replayed" not in project.record().stdout.str()
    for result in (project.replay(), project.record()):
        result.stdout.fnmatch_lines(["The error is replayed*", "  pytest test_it.py::test_it --record-mode=rewrite"])
    project.record(mode="rewrite").assert_outcomes(passed=1)
