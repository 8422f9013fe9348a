"""A run or a test that has checked nothing says so."""

import re
from xml.etree import ElementTree

import pytest

from tests.support.project import shows
from tests.support.replies import A, B, gemini

FETCH = "@expect_status('SUCCESS')\ndef test_it(url_context): url_context.fetch(A)"


def test_a_verify_in_which_every_test_skips(project):
    project.write(f"import os\n@pytest.mark.skipif(not os.getenv('GEMINI_API_KEY'), reason='no key')\n{FETCH}")
    project.record().assert_outcomes(passed=1)
    for options in ([], ["-n2"]):
        result = project.replay("--urlcontext-verify", *options, process=True)
        assert (result.ret, "NOTHING WAS VERIFIED" in result.stdout.str()) == (1, True)


def test_a_verify_with_no_cassette(project):
    project.write(FETCH)
    result = project.live("--urlcontext-verify")
    assert (result.ret, "NOTHING WAS COMPARED" in result.stdout.str()) == (1, True)


@pytest.mark.parametrize("option", ["--record-mode=once", "--disable-recording"])
def test_a_live_run_whose_model_reaches_no_test(project, option):
    project.write("import app\n@expect_status('SUCCESS')\ndef test_it(): app.summarise(A)")
    result = project.live(option, "--urlcontext-model=another")
    assert (result.ret, "NOTHING WAS RUN on another" in result.stdout.str()) == (1, True)


def test_a_chat_whose_second_message_loses_the_tool(project):
    project.service.queue = [gemini(A), gemini(tokens=None)] * 2
    project.write("""
        import app
        from google import genai
        def chat():
            with genai.Client() as client:
                chat = client.chats.create(model="m", config=app.CONFIG)
                chat.send_message(f"Read {A}")
                chat.send_message(f"Now read {B}", config={"temperature": 0})
        @expect_status("SUCCESS")
        def test_every_page(): chat()
        @expect_status("SUCCESS", url=A)
        def test_the_first_page(): chat()
    """)
    project.both(passed=1, failed=1).stdout.fnmatch_lines([f"*A call asked for {B} with no tool*"])


def test_unread_pages_are_listed_where_no_marker_is_about_status(project):
    project.write("""
        BROKEN = "https://example.com/broken"
        @max_tool_tokens(5000)
        def test_budget(url_context): url_context.fetch([A, BROKEN])
        @expect_status("ERROR")
        def test_known(url_context): url_context.fetch(BROKEN)
    """)
    shows(
        project.both(passed=2),
        "1 page not read, in tests that passed with no marker about status:",
        "  test_it.py::test_budget: https://example.com/broken (ERROR)",
    )


def test_junit_has_the_evidence_beneath_the_tests_own_failure(project):
    project.service.always(gemini((A, "PAYWALL")))
    project.write(f"{FETCH}; assert 1 == 2")
    project.record("--junitxml=junit.xml")
    failure = ElementTree.parse(project.path / "junit.xml").find(".//failure").text
    assert re.search(r"(?s)assert 1 == 2.*expect_status.*PAYWALL +https://example.com/a", failure)


@pytest.mark.parametrize(
    ("marker", "ending", "has_a_cause"),
    [
        ("urlcontext()", "; assert 1 == 2", False),
        ("max_tool_tokens(1)", "", False),
        ("min_tool_tokens(9999)", "", True),
    ],
)
def test_only_a_failure_of_retrieval_gets_a_likely_cause(project, marker, ending, has_a_cause):
    project.service.always(gemini(("https://youtube.com/watch?v=1", "ERROR" if has_a_cause else "SUCCESS")))
    project.write(f"@{marker}\ndef test_it(url_context): url_context.fetch('https://youtube.com/watch?v=1'){ending}")
    result = project.record()
    assert (result.ret, "likely cause" in result.stdout.str()) == (1, has_a_cause)
