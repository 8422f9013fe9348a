"""Tests that quote a shared fixture's answer, which is another in each set-up, replay only beside the one that they saw."""

import itertools

import pytest

from tests.support.replies import B, gemini, urls_in

VERIFY = "--urlcontext-verify"
SUITE = """
    import app
    pytestmark = expect_status("SUCCESS")
    @pytest.fixture(scope="module")
    def summary(): return app.summarise(A)
    def test_1(summary): app.summarise(f"{{B}} beside {}")
    def test_2(summary): assert app.summarise(f"{{C}} beside {{summary}}") != {!r}
"""


@pytest.fixture
def suite(project):
    """Record the suite. Give a list of the pages that are each to fail once."""
    answers, to_fail = itertools.count(), []

    def respond(seen):
        (url,) = urls_in(seen)
        status = "ERROR" if url in to_fail and to_fail.pop() else "SUCCESS"
        return gemini((url, status), text=f"Answer {next(answers)}.")

    def record(first_quotes="{summary}"):
        project.service.respond = respond
        project.write(SUITE.format(first_quotes, ""))
        project.record().assert_outcomes(passed=2)
        return to_fail

    return record


@pytest.mark.parametrize(("first_quotes", "code"), [("{summary}", 1), ("nothing", 0)])
def test_an_accept_after_a_later_tests_retry_breaks_no_replay(project, cli, suite, first_quotes, code):
    suite(first_quotes).append("https://example.com/c")
    before = project.snapshot()
    project.live(VERIFY).assert_outcomes(passed=2)
    assert (cli("accept")[0], project.snapshot() == before) == (code, bool(code))
    project.replay().assert_outcomes(passed=2)


def test_naming_one_test_accepts_those_that_build_on_its_fixture(project, cli, suite):
    suite()
    project.live(VERIFY).assert_outcomes(passed=2)
    assert cli("accept", "test_it.py::test_1") == (0, "accepted 2 recordings\n")
    project.replay().assert_outcomes(passed=2)


def test_one_that_failed_is_not_accepted_unnamed(project, cli, suite):
    suite().append(B)
    before = project.snapshot()
    project.live(VERIFY, "--urlcontext-tries=1").assert_outcomes(passed=1, failed=1)
    code, output = cli("accept", "test_it.py::test_2")
    assert (code, "test_1: it failed" in output, project.snapshot()) == (1, True, before)


def test_an_update_that_outdates_an_earlier_test_fails_and_the_next_mends_it(project, suite):
    suite()
    project.write(SUITE.format("{summary}", "Answer 2."))
    result = project.live("--urlcontext-update")
    assert result.ret == 1
    result.stdout.fnmatch_lines(
        ["calls: 2 replayed, 2 recorded*", "1 test replayed before*test_1. Run this command once more."]
    )
    assert project.live("--urlcontext-update").ret == 0
    project.replay().assert_outcomes(passed=2)


def test_a_trial_that_was_given_up_is_not_accepted_with_a_later_verify(project, cli):
    project.write("import app\npytestmark = urlcontext\ndef test_a(): app.summarise(A)\ndef test_b(): app.summarise(B)")
    project.record()
    project.live("--urlcontext-try=new").assert_outcomes(passed=2)
    project.live(VERIFY, "-k", "test_a").assert_outcomes(passed=1)
    assert cli("accept")[1].endswith("from an earlier run on another model:\n  test_it.py::test_b\n")
    project.replay().assert_outcomes(passed=2)
