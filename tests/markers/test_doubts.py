"""Doubt that a response shows, a request that the app mends, and an answer that is given to a function."""

import datetime

import pytest

from pytest_urlcontext.markers.content import ExpectContent
from pytest_urlcontext.markers.retrieval import ExpectOnlyUrls, ExpectStatus
from pytest_urlcontext.markers.stability import ExpectStable
from pytest_urlcontext.report.compare import compare_calls
from tests.support.calls import NOW, asking, call, calls, request, statuses
from tests.support.replies import (
    TOO_MANY,
    A,
    B,
    claude,
    claude_blocks,
    claude_events,
    claude_page,
    gemini,
    interaction,
    sse,
)

READ = ExpectStatus("SUCCESS")
READS_A = {"gemini": gemini(A), "interactions": interaction((A, "SUCCESS")), "claude": claude(*claude_blocks(A))}
every_api = pytest.mark.parametrize("api", READS_A)


@every_api
def test_a_rejected_request_that_is_mended_is_judged_by_the_answered_one(api):
    answered = (READS_A[api], asking([A], api))
    made = calls((TOO_MANY, asking([A], api, prompt="As JSON:")), answered)
    assert READ.verdict(made) is None
    assert [each for each in compare_calls(calls(answered), made, None) if each.kind == "regression"] == []


@every_api
def test_a_page_that_the_mended_request_leaves_out_was_not_read(api):
    made = calls((TOO_MANY, asking([A, B], api)), (READS_A[api], asking([A], api)))
    assert READ.verdict(made).startswith("SUCCESS for 1 of 2 URLs")


@every_api
def test_a_rejection_after_the_answer_is_not_mended_by_it(api):
    assert READ.verdict(calls((READS_A[api], asking([A], api)), (TOO_MANY, asking([A], api)))) is not None


@pytest.mark.parametrize("stream", [False, True])
def test_a_turn_that_claude_resumes_is_one_call(stream):
    details = {"stop_details": {"resumption": {"token": "go-on"}}}
    early = claude(stop="max_tokens") | details
    if stream:
        events = claude_events(early)
        events[-2]["delta"] |= details
        early = sse(*events)
    rest = claude(*claude_blocks(A)) | {"id": "two"}
    (made,) = calls(
        (early, asking([A], "claude", stream)), (rest, asking([A], "claude", resumption={"token": "go-on"}))
    )
    assert READ.verdict([made]) is None


def test_a_success_in_a_result_that_is_an_error():
    reply = interaction((A, "SUCCESS"))
    reply["steps"][1]["is_error"] = True
    made = [call(reply, A, api="interactions")]
    for check in (READ, ExpectStatus("ERROR")):
        assert check.verdict(made) is not None
    assert "both success and is_error" in ExpectOnlyUrls(A).verdict(made)


def test_another_candidates_read_does_not_back_the_first_ones_answer():
    def with_candidates(*replies):
        return call(replies[0] | {"candidates": [each["candidates"][0] for each in replies]}, A)

    assert statuses(with_candidates(gemini(), gemini(A))) == [(A, "UNSPECIFIED")]
    assert READ.verdict([with_candidates(gemini(), gemini(A))]) is not None
    assert READ.verdict([with_candidates(gemini(A), gemini(A))]) is None


@pytest.mark.parametrize("api", ["gemini", "interactions"])
@pytest.mark.parametrize(("ids", "holds"), [("abc", True), ("aaa", False)])
def test_a_response_id_that_comes_twice_is_one_sample(api, ids, holds):
    field = "responseId" if api == "gemini" else "id"
    made = calls(*((READS_A[api] | {field: each}, asking([A], api)) for each in ids))
    assert (ExpectStable().verdict(made) is None) == holds


@pytest.mark.parametrize(("ids", "holds"), [("abc", True), ("aaa", False)])
def test_claudes_cached_response_is_one_sample_though_its_page_has_aged(ids, holds):
    reply, sent = claude(*claude_page(A, retrieved_at="2026-11-30T00:00:00Z")), asking([A], "claude")
    times = (NOW + datetime.timedelta(minutes=n) for n in range(3))
    made = calls(*((reply | {"id": each}, sent, at) for each, at in zip(ids, times, strict=True)), (claude(), sent))
    assert (ExpectStatus("SUCCESS", min_rate=0.75).verdict(made) is None) == holds


@pytest.mark.parametrize("api", ["gemini", "interactions"])
def test_a_text_that_may_be_from_either_page(api):
    both = ((A, "SUCCESS"), (B, "SUCCESS"))
    made = [call((gemini if api == "gemini" else interaction)(*both, text="Build 7f3a."), A, B, api=api)]
    assert ExpectContent("build 7f3a").verdict(made) is None
    assert f"may as well be from {B}" in ExpectContent("build 7f3a", url=A).verdict(made)


def test_a_later_turn_that_repeats_a_doubtful_text_does_not_settle_it():
    history = [{"parts": [{"text": f"Read {A} {B}"}]}, {"role": "model", "parts": [{"text": "Build 7f3a."}]}]
    again = request({"contents": [*history, {"parts": [{"text": f"Read {A}"}]}], "tools": [{"urlContext": {}}]})
    made = calls((gemini(A, B, text="Build 7f3a."), asking([A, B])), (gemini(A, text="Build 7f3a."), again))
    assert "a request gave the text to the model" in ExpectContent("build 7f3a", url=A).verdict(made)


@pytest.mark.parametrize("api", ["gemini", "interactions"])
def test_a_functions_arguments_are_an_answer(api):
    arguments = {"facts": [{"text": 'It is "build 7f3a".'}], "price": 42}
    reply = gemini(A, text="", parts=[{"functionCall": {"name": "final_result", "args": arguments}}])
    if api == "interactions":
        reply = interaction((A, "SUCCESS"), text="")
        reply["steps"].append({"type": "function_call", "id": "2", "name": "final_result", "arguments": arguments})
    made = [call(reply, A, api=api)]
    found = [text for text in ('"build 7f3a"', "42", "build 8", "price") if ExpectContent(text).verdict(made) is None]
    assert found == ['"build 7f3a"', "42"]
