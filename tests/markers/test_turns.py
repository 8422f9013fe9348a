"""The unit of a verdict is the turn."""

import pytest
from hypothesis import given, seed, settings
from hypothesis import strategies as st

from pytest_urlcontext.evidence.turn import turns_of, untried_mentions
from pytest_urlcontext.markers.retrieval import ExpectOnlyUrls, ExpectRetrieved, ExpectStatus
from pytest_urlcontext.markers.stability import ExpectStable
from pytest_urlcontext.markers.tokens import ExpectToolTokens, MaxToolTokens, MinToolTokens
from pytest_urlcontext.report.compare import compare_calls
from pytest_urlcontext.report.terminal import evidence_lines
from tests.support.agents import APIS, model, turn, user
from tests.support.calls import asking, call, calls, request
from tests.support.replies import OVERLOADED, A, B, C, claude, claude_blocks, gemini

every_api = pytest.mark.parametrize("api", APIS)
READ_A, READ_B = [(A, "SUCCESS")], [(B, "SUCCESS")]
ALL_READ = ExpectStatus("SUCCESS")
CHECKS = [
    *(ALL_READ, ExpectStatus("ERROR", url=A), ExpectStatus("SUCCESS", min_rate=0.5), ExpectStatus("NOT_REPORTED")),
    *(ExpectStatus("SUCCESS", read_as=C), ExpectRetrieved(1), ExpectRetrieved(0), ExpectOnlyUrls(A, B), ExpectStable()),
    *(MaxToolTokens(700), MinToolTokens(500, "call"), MinToolTokens(600, "url"), ExpectToolTokens(1000)),
]


@seed(3)
@settings(max_examples=300, deadline=None, database=None)
@given(
    st.sampled_from(APIS),
    st.lists(st.sampled_from([A, B]), unique=True),
    st.lists(st.tuples(st.sampled_from([A, B, C]), st.sampled_from(["SUCCESS", "ERROR"])), max_size=3, unique=True),
    st.integers(0, 3),
    st.integers(0, 3),
)
def test_function_steps_change_no_verdict_and_are_no_change(api, urls, retrievals, before, after):
    prompt = " ".join(["Read", *urls])
    plain = calls(*turn(api, prompt, retrievals), *turn(api, prompt, retrievals))
    stepped = calls(*turn(api, prompt, *[[]] * before, retrievals, *[[]] * after), *turn(api, prompt, retrievals))
    assert len(stepped) == 2 + before + after
    assert [check.verdict(stepped) for check in CHECKS] == [check.verdict(plain) for check in CHECKS]
    assert compare_calls(plain, stepped, 0.1) == compare_calls(stepped, plain, 0.1) == []


@every_api
def test_a_url_is_settled_by_its_own_turn_and_by_no_other(api):
    assert ALL_READ.verdict(calls(*turn(api, f"{A} {B}", READ_A, [], READ_B))) is None
    skipped_then_read = calls(*turn(api, A, [], [], name="x"), *turn(api, A, [], READ_A, name="y"))
    assert ALL_READ.verdict(skipped_then_read) == "SUCCESS for 1 of 2 URLs (1 NOT_REPORTED)"
    given_up = calls(turn(api, A, [], [], name="x")[0], *turn(api, A, [], READ_A, name="y"))
    assert [len(each.calls) for each in turns_of(given_up)] == [1, 2]


@every_api
def test_concurrent_turns_keep_their_own_steps(api):
    (x1, x2), (y1, y2) = turn(api, A, READ_A, READ_A, name="x"), turn(api, A, [], [], name="y")
    for order in ([x1, y1, x2, y2], [x1, y1, y2, x2]):
        assert ALL_READ.verdict(calls(*order)) == "SUCCESS for 1 of 2 URLs (1 NOT_REPORTED)"


@every_api
def test_every_user_message_since_the_last_answer_is_a_request(api):
    history = [
        user(api, C),
        model(api, "Done: https://cited.example/"),
        user(api, f"Compare {A} with www.bare.example/x"),
    ]
    (made,) = calls(*turn(api, f"For context, the planner names {B}", READ_B, history=history))
    assert (made.requested_urls, made.mentioned_urls) == ((A, B), (C, "www.bare.example/x"))
    assert ALL_READ.verdict([made]) == "SUCCESS for 1 of 2 URLs (1 NOT_REPORTED)"


@pytest.mark.parametrize(
    ("api", "system"),
    [
        ("gemini", {"systemInstruction": {"parts": [{"text": B}]}}),
        ("interactions", {"system_instruction": B}),
        ("claude", {"system": [{"type": "text", "text": B}]}),
    ],
)
def test_a_mentioned_url_is_required_only_if_it_is_named(api, system):
    made = [call(turn(api, A, READ_A)[0][0], A, api=api, **system)]
    assert (untried_mentions(made), ALL_READ.verdict(made)) == ([B], None)
    assert ExpectStatus("SUCCESS", url=B).verdict(made) == "SUCCESS for 0 of 1 URL (1 NOT_REPORTED)"


def test_a_url_of_an_answered_turn_is_not_asked_for_again():
    history = [user("gemini", A), model("gemini", "Done.")]
    made = calls(*turn("gemini", A, READ_A), *turn("gemini", "And so?", [], history=history))
    assert (untried_mentions(made), ExpectStatus("SUCCESS", url=A).verdict(made)) == ([], None)


def test_a_new_request_beside_a_functions_result_must_be_read_anew():
    first, second = turn("gemini", A, READ_A, [])
    history = [*second[1].json["contents"], user("gemini", f"Read {A} again")]
    made = calls(first, (second[0], asking([], contents=history)))
    assert ALL_READ.verdict(made) == "SUCCESS for 1 of 2 URLs (1 NOT_REPORTED)"


def test_claude_fetches_in_the_request_after_a_client_tool():
    use, result = claude_blocks(A)
    (_, first), (_, second) = turn("claude", A, [], [])
    made = calls((claude(use, {"type": "tool_use", "id": "t0"}, stop="tool_use"), first), (claude(result), second))
    assert [check.verdict(made) for check in (ALL_READ, ExpectRetrieved(1), ExpectOnlyUrls(A))] == [None] * 3


def test_an_outage_does_not_end_a_turn():
    first, second = turn("gemini", A, [], READ_A)
    assert ALL_READ.verdict(calls(first, (OVERLOADED, second[1]), second)) is None


@pytest.mark.parametrize(
    ("tools", "reply", "requested"),
    [([{"urlContext": {}}], gemini(tokens=None), (A, B)), ([], gemini(A), (A, B)), ([], gemini(tokens=None), ())],
    ids=["seen to", "a retrieval", "neither"],
)
def test_a_cache_may_hold_the_tool(tools, reply, requested):
    made = ({"name": "projects/p/locations/l/cachedContents/x"}, request({"tools": tools}, "/v1/cachedContents"))
    (asked,) = calls(made, (reply, asking([A, B], tools=[], cachedContent="cachedContents/x")))
    assert (asked.requested_urls, asked.tool_enabled) == (requested, bool(requested))


def test_a_failure_shows_a_turn_as_one():
    lines = evidence_lines(calls(*turn("gemini", A, [], [(A, "ERROR")])), [], [])
    assert lines[:4] == [
        "calls 1, 2 (one turn): m",
        "  status  requested              reported",
        f"  ERROR   {A}  same",
        "  tokens: 500 tool, 20 prompt, 10 output, 530 total",
    ]


def test_a_cache_that_is_shown_to_hold_the_tool_held_it_all_along():
    skipping, reading = (
        (reply, asking([url], tools=[], cachedContent="x")) for reply, url in ((gemini(tokens=None), B), (gemini(A), A))
    )
    assert ALL_READ.verdict(calls(skipping, reading)) == "SUCCESS for 1 of 2 URLs (1 NOT_REPORTED)"


@every_api
def test_a_step_that_gains_the_tool_must_read_what_the_user_asked_for(api):
    (reply, first), second = turn(api, A, [], READ_B)
    without_the_tool = request(first.json | {"tools": []}, first.url, host="")
    made = calls(second) if api == "litellm" else calls((reply, without_the_tool), second)
    assert ALL_READ.verdict(made).startswith("SUCCESS for 1 of 2 URLs (1 NOT_REPORTED)")


def test_function_steps_after_a_turn_that_a_function_ended():
    first, (_, ended) = turn("gemini", A, READ_A, [])
    assert (
        ALL_READ.verdict(calls(first, *turn("gemini", B, [], [], READ_B, name="u", history=ended.json["contents"])))
        is None
    )


def test_a_result_that_is_sent_again_after_no_answer():
    first, second = turn("gemini", A, READ_A, [])
    malformed = gemini(text="", tokens=None, finish="MALFORMED_FUNCTION_CALL")
    assert ALL_READ.verdict(calls(first, (malformed, second[1]), second)) is None


@pytest.mark.parametrize("stop", ["pause_turn", "max_tokens"])
def test_claude_is_asked_to_go_on(stop):
    begun = claude(*claude_blocks(A), stop=stop)
    history = [user("claude", A), {"role": "assistant", "content": begun["content"]}]
    going_on = (claude(stop=stop), asking([], "claude", messages=history))
    assert ALL_READ.verdict(calls((begun, asking([], "claude", messages=history[:1])), going_on)) is None
