"""A red run means that something broke: a test that fails live is tried again."""

import re

import pytest

from tests.support.project import shows
from tests.support.replies import OVERLOADED, TOO_MANY, A, B, C, gemini, in_turn, like_the_service, model_in, urls_in

VERIFY, NEW, OLD = "--urlcontext-verify", "gemini-4-neon", "gemini-3.8-flash"
TRY = f"--urlcontext-try={NEW}"
ONE = "@expect_status('SUCCESS')\ndef test_it(url_context): url_context.fetch(A)"
MANY = "@expect_status('SUCCESS')\n@pytest.mark.parametrize('n', range(20))\ndef test_it(url_context, n): url_context.fetch(f'{A}/{n}')"
STYLES = {
    "a marker": ONE,
    "the comparison": "def test_it(url_context): url_context.fetch(A)",
    "its own assert": "def test_it(url_context): assert url_context.fetch(A).status_of(A) == 'SUCCESS'",
    "interactions": "def test_it(url_context): url_context.fetch(A, api='interactions')",
    "claude": "@urlcontext(model='claude-sonnet-5')\ndef test_it(url_context): url_context.fetch(A)",
    "a class": "class TestIt:\n def test_it(self, url_context):\n  assert not vars(self); self.call = url_context.fetch(A)",
    "unittest": "import app, unittest\n@expect_status('SUCCESS')\nclass TestIt(unittest.TestCase):\n def test_it(self): app.summarise(A)",
    "awaited": "@pytest.mark.asyncio\nasync def test_it(url_context): await url_context.aio.fetch(A)",
    "vcr": "import app\n@pytest.mark.vcr\n@urlcontext\ndef test_it(): app.summarise(A)",
    "a fixture's assert": """
@pytest.fixture(scope="module")
def page(url_context): assert url_context.fetch(A).status_of(A) == "SUCCESS"
def test_it(page): pass""",
}


@pytest.fixture
def night(project):
    """Records the tests on a good day, and gives a function that runs them live against another service."""

    def record(source):
        project.write(source)
        assert project.record().ret == 0

        def run(respond, *options, **more):
            project.service.respond = respond
            project.service.seen.clear()
            return project.live(*(options or [VERIFY]), **more)

        return run

    return record


@pytest.mark.parametrize("style", STYLES)
def test_one_bad_try_is_flaky_and_four_are_a_failure(project, night, style):
    if style == "claude":
        pytest.importorskip("anthropic")
    run = night(STYLES[style])
    result = run(in_turn("FP"))
    assert (result.ret, result.parseoutcomes().get("passed"), len(project.service.seen)) == (0, 1, 3)
    result.stdout.fnmatch_lines(["calls: *3 live*", "flaky*", "*test_it*: passed 2 of 3 tries"])
    assert "robots.txt" not in result.stdout.str()

    result = run(in_turn("F"))
    outcomes = result.parseoutcomes()
    assert (result.ret, outcomes.get("failed", 0) + outcomes.get("errors", 0), len(project.service.seen)) == (1, 1, 4)
    assert "It passed 0 of 4 tries." in result.stdout.str()


def test_a_test_has_one_outcome_everywhere(project, night):
    run = night(ONE + "\n" + ONE.replace("test_it", "test_next").replace("(A)", "(B)"))
    reports = [f"--urlcontext-report=r.{suffix}" for suffix in ("json", "md", "html", "csv")]
    result = run(in_turn("FPPFPF"), VERIFY, "-x", "--junitxml=junit.xml", *reports)
    result.assert_outcomes(passed=1, failed=1)
    assert "robots.txt" not in result.stdout.str()
    junit = (project.path / "junit.xml").read_text()
    assert (junit.count("<testcase"), junit.count("<failure"), "flaky: passed 2 of 3 tries" in junit) == (2, 1, True)
    assert "It passed 1 of 6 tries." in junit.partition("<failure")[2]
    report = project.json("r.json")
    assert [(each["tries"]["passed"], each["tries"]["total"]) for each in report["tests"]] == [(2, 3), (1, 6)]
    assert report["calls"]["live"] == report["by_model"][0]["calls"] == len(project.service.seen) == 9
    assert all("passed 2 of 3 tries" in (project.path / f"r.{suffix}").read_text() for suffix in ("md", "html", "csv"))
    run(in_turn("P"), VERIFY, "--lf")
    assert list(map(urls_in, project.service.seen)) == [[B]]


@pytest.mark.parametrize(
    ("source", "reply"),
    [
        (ONE, OVERLOADED),
        ("@expect_only_urls(A)\ndef test_it(url_context): url_context.fetch(A)", gemini(A, C)),
        ("@max_tool_tokens(1500)\ndef test_it(url_context): url_context.fetch(A)", gemini(A, tokens=1600)),
        ("@max_total_tokens(1500)\ndef test_it(url_context): url_context.fetch(A)", gemini(A, tokens=1600)),
    ],
)
def test_an_outage_or_a_broken_limit_is_never_tried_again(project, night, waits, source, reply):
    result = night(source)(lambda seen: reply)
    assert (result.ret, len(project.service.seen) - len(waits)) == (1, 1)


def test_a_limit_that_holds_does_not_keep_a_skipped_page_from_another_try(night):
    run = night("@expect_only_urls(A)\n@max_tool_tokens(1500)\ndef test_it(url_context): url_context.fetch(A)")
    replies = [gemini(tokens=None)]
    assert run(lambda seen: replies.pop() if replies else gemini(A)).ret == 0


@pytest.mark.parametrize(("pattern", "code"), [("FP", 0), ("PF", 1)])
def test_a_test_that_takes_its_own_samples_is_judged_by_them(project, night, pattern, code):
    result = night("def test_it(url_context): url_context.sample(A, times=5)")(in_turn(pattern))
    assert (result.ret, len(project.service.seen)) == (code, 5)


@pytest.mark.parametrize(
    ("pattern", "times", "code", "requests"), [("P", 5, 0, 5), ("PPPPF", 5, 0, 5), ("PPF", 10, 1, 10)]
)
def test_times_samples_any_test(project, night, pattern, times, code, requests):
    result = night(ONE)(in_turn(pattern), VERIFY, f"--urlcontext-times={times}")
    assert (result.ret, result.parseoutcomes().get("failed", 0), len(project.service.seen)) == (code, code, requests)
    assert project.replay("--urlcontext-pending").ret == code


@pytest.mark.parametrize("option", ["--urlcontext-times=3", "--urlcontext-tries=0", "--urlcontext-tries=2.5"])
def test_a_bad_option(project, option):
    assert project.run(option).ret == pytest.ExitCode.USAGE_ERROR


@pytest.mark.parametrize(
    "options", [["--reruns=3", "-pno:flaky"], ["--force-flaky", "--max-runs=3", "-pno:rerunfailures"]]
)
def test_another_plugins_reruns_do_not_multiply_the_tries(project, night, options):
    result = night(ONE)(in_turn("F"), VERIFY, *options, process=True)
    assert (result.ret, len(project.service.seen)) == (1, 4)


FIXTURES = """
    from pathlib import Path
    def note(event):
        with Path("events").open("a") as file: file.write(event + " ")
    @pytest.fixture(scope="module")
    def database():
        note("open"); yield; note("close")
    @pytest.fixture(scope="module")
    def page(url_context, database):
        note("ask"); yield url_context.fetch(A); note("forget")
    @expect_status("SUCCESS")
    @pytest.mark.parametrize("n", range({}))
    def test_it(page, n): pass
"""


@pytest.mark.parametrize("tests", [1, 3])
def test_a_try_sets_up_again_only_the_fixtures_that_called_the_model(project, night, tests):
    run = night(FIXTURES.format(tests))
    (project.path / "events").unlink()
    result = run(in_turn("FP"))
    result.assert_outcomes(passed=tests)
    assert (project.path / "events").read_text().split() == ["open", *["ask", "forget"] * 3, "close"]
    result.stdout.fnmatch_lines(["calls: *3 live*"])


def test_a_broken_fixture_is_tried_for_one_test_and_is_no_worse_model(project, night):
    result = night(FIXTURES.format(6))(in_turn("F"))
    result.assert_outcomes(failed=6)
    assert (len(project.service.seen), "reads less often" in result.stdout.str()) == (4, False)


def test_an_answer_from_the_apps_own_cache_is_no_pass(night):
    run = night("""
        import app, functools
        summarise = functools.cache(app.summarise)
        @pytest.fixture(scope="module")
        def page(): return summarise(A)
        @urlcontext
        def test_it(page): pass
    """)
    assert run(in_turn("FP")).ret == 1


@pytest.mark.parametrize("workers", [[], ["-n2"]])
def test_a_model_that_reads_less_often_fails_the_run_and_gets_no_more_tries(project, night, workers):
    result = night(MANY)(in_turn("F"), VERIFY, "--urlcontext-report=r.json", *workers, process=bool(workers))
    assert (result.ret, 20 < len(project.service.seen) <= 46) == (1, True)
    result.stdout.fnmatch_lines([f"The model reads less often*on {OLD} are 0 of * (0% to *%)*"])
    report = project.json("r.json")
    assert ({each["kind"] for each in report["changes"]}, report["calls"]["live"]) == (
        {"unstable"},
        len(project.service.seen),
    )


def test_a_run_of_flaky_tests_fails_though_each_passed(night):
    result = night(MANY.replace("20", "2"))(in_turn("FFFPPPP" * 2))
    assert (result.ret, result.parseoutcomes()) == (1, {"passed": 2})


def test_a_control_tells_a_lost_page_from_a_broken_one(project, night):
    def respond(seen):
        (url,) = urls_in(seen)
        return gemini((url, "ERROR" if url == B or (url, model_in(seen)) == (A, NEW) else "SUCCESS"))

    run = night("""
        @pytest.fixture(scope="module")
        def page(url_context): return url_context.fetch(A)
        def test_lost(page): pass
        def test_broken(url_context): url_context.fetch(B)
        def test_fine(url_context): url_context.fetch(C)
        def test_lost_too(page): assert page.model == "gemini-3.8-flash" or page.status_of(A) == "SUCCESS"
    """)
    result = run(respond, TRY, "--urlcontext-report=r.json")
    result.assert_outcomes(passed=1, failed=3)
    shows(result, "1 page lost:", f"  {A}", "no page gained", "1 page failing on both:", f"  {B}")
    assert "urlcontext accept" not in result.stdout.str()
    report = project.json("r.json")
    assert (report["side_by_side"][0]["lost"], report["calls"]["live"]) == ([A], len(project.service.seen))


def test_a_new_model_has_its_rate_and_how_many_more_tries_would_tell(night):
    run = night(MANY)
    result = run(in_turn("FP"), TRY)
    result.stdout.fnmatch_lines([f"  {OLD} * 20 of 20 (83% to 100%) *", f"  {NEW} * 19 of 20 (76% to 100%) *"])
    (times,) = re.findall(r"Too few tries to tell.*About \d+ more would tell: add (\S+)", result.stdout.str())
    again = run(in_turn("PF" + "P" * 20 + "FP"), TRY, times)
    assert (result.ret, again.ret, "Too few" in again.stdout.str()) == (0, 0, False)


def test_the_urls_of_a_rejected_request_are_not_unread_pages(project, night):
    def respond(seen):
        return TOO_MANY if len(urls_in(seen)) > 20 else like_the_service(seen)

    project.service.respond = respond
    run = night(
        ONE + "\n@expect_api_error(400)\ndef test_many(url_context): url_context.fetch([f'{B}/{n}' for n in range(21)])"
    )
    run(respond, TRY).stdout.fnmatch_lines([f"  {OLD} * 1 of 1 (*", f"  {NEW} * 1 of 1 (*"])


@pytest.mark.parametrize(("picks", "tokens", "code"), [([B], 900, 0), ([B, C], 5000, 0), ([B, C], 120, 1)])
def test_other_pages_of_the_models_choice_fail_only_if_next_to_nothing_came(project, night, picks, tokens, code):
    def serving(picks, tokens):
        return lambda seen: (
            gemini(*urls_in(seen), tokens=tokens) if urls_in(seen) else gemini(text=" ".join(picks), tokens=None)
        )

    project.service.respond = serving([A, C], 2000)
    run = night("""
        @expect_status("SUCCESS")
        def test_it(url_context):
            for url in url_context.ask("Suggest some pages.").text.split():
                url_context.fetch(url)
    """)
    result = run(serving([each + "/other" for each in picks], tokens))
    assert (result.ret, "for each page that the model chose" in result.stdout.str()) == (code, bool(code))


def test_broken_pages_that_come_first_cost_no_other_test_its_tries(night):
    result = night(MANY)(in_turn("FFFF" * 3 + "FP"))
    result.assert_outcomes(failed=3, passed=17)
    assert "reads less often" not in result.stdout.str()


def test_a_failure_is_shown_by_the_try_that_asked_if_the_app_caches_its_answer(night):
    result = night("""
        import app, functools
        summarise = functools.cache(app.summarise)
        @expect_status("SUCCESS")
        def test_it(): summarise(A)
    """)(in_turn("F"))
    result.stdout.fnmatch_lines(["*SUCCESS for 0 of 1 URL (1 ERROR)", "To replay what failed*", "*1 failed*"])
    assert "NOTHING WAS" not in result.stdout.str()


def test_the_rate_of_a_tried_model_counts_the_tests_that_failed(night):
    def respond(seen):
        return in_turn("F" if "/new" in seen.path and urls_in(seen)[0].endswith("0") else "P")(seen)

    night(MANY)(respond, "--urlcontext-try=new").stdout.fnmatch_lines(["Too few tries to tell*so far 18 of 20 *"])
