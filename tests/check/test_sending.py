"""The requests that `check` sends, and what it makes of each kind of response."""

import pytest
from google.genai import types

from tests.support.replies import BAD_KEY, OVERLOADED, TOO_MANY, A, error, gemini, quota
from tests.support.service import Reply

BEGUN = gemini(text="One, ", finish="CONTINUATION", continuationToken="+/8=")


def test_the_request_is_the_one_that_a_test_sends(project, check):
    project.write("def test_it(url_context): url_context.fetch(A)")
    project.record()
    check(A)
    by_the_test, by_check = project.service.seen
    assert (by_check.path, by_check.json) == (by_the_test.path, by_the_test.json)


@pytest.mark.parametrize(
    ("replies", "code"),
    [
        ([gemini(A, continuationToken="unused")], 0),
        ([Reply(code=None), gemini(A)], 0),
        ([Reply(gemini(A), cut=9), gemini(A)], 0),
        ([TOO_MANY], 1),
        ([error(404, "NOT_FOUND", "No such model.")], 2),
        ([OVERLOADED] * 4, 3),
        ([Reply("<p>Sign in to the network", content_type="text/html")], 3),
        ([quota("Day")], 3),
        ([BAD_KEY], 3),
    ],
)
def test_each_kind_of_response_has_its_exit_code(project, check, waits, replies, code):
    project.service.queue = list(replies)
    assert (check(A)[0], len(project.service.seen)) == (code, len(replies))


@pytest.mark.skipif(not hasattr(types.FinishReason, "CONTINUATION"), reason="this SDK follows no continuation")
def test_a_saved_continuation_replays(project, check):
    project.service.queue = [BEGUN, gemini(A)]
    assert (check(A, "--save=pages")[0], len(project.service.seen)) == (0, 2)
    project.replay("pages").assert_outcomes(passed=1)


def test_a_proxy_that_cannot_be_used_is_bad_input(project, check, monkeypatch):
    monkeypatch.setenv("https_proxy", "gopher://127.0.0.1:1")
    code, output = check(A)
    assert (code, "gopher://127.0.0.1:1" in output, "Traceback" in output) == (2, True, False)
