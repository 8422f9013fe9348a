"""What a turn makes of its calls."""

import pytest

from pytest_urlcontext import Call, Retrieval, Usage
from pytest_urlcontext.evidence.canaries import Canary
from pytest_urlcontext.evidence.turn import Turn, by_request, in_the_order_sent, turns_of, untried_mentions
from tests.support.replies import A, B, C

PLAIN = "http://example.com/a"


def step(*retrievals, asks=(), **fields):
    return Call(requested_urls=asks, retrievals=[Retrieval(url=u, status=s) for u, s in retrievals], **fields)


@pytest.mark.parametrize(
    ("calls", "rows"),
    [
        ([step(asks=[A]), step((A, "ERROR"), asks=[A]), step(asks=[A])], [(A, A, "ERROR")]),
        ([step((A, "ERROR"), asks=[A]), step((A, "SUCCESS"), asks=[A])], [(A, A, "SUCCESS")]),
        ([step((A, "UNSAFE"), asks=[A]), step((A, "SUCCESS"), asks=[A])], [(A, A, "SUCCESS")]),
        ([step((A, "SUCCESS")), step(asks=[A])], [(A, None, "NOT_REPORTED"), (None, A, "SUCCESS")]),
        ([step((B, "ERROR")), step((A, "ERROR"), asks=[A])], [(A, A, "ERROR"), (None, B, "ERROR")]),
        ([step((A, "ERROR"), (PLAIN, "SUCCESS"))], [(None, PLAIN, "SUCCESS"), (None, A, "ERROR")]),
        ([step((A, "ERROR")), step((PLAIN, "SUCCESS"))], [(None, PLAIN, "SUCCESS")]),
        ([step(asks=[A]), step(asks=[PLAIN])], [(A, None, "NOT_REPORTED"), (PLAIN, None, "NOT_REPORTED")]),
        ([step((None, "ERROR"), (None, "ERROR")), step()], [(None, None, "ERROR")] * 2),
        ([step((None, "ERROR")), step((None, "ERROR"))], [(None, None, "ERROR")] * 2),
    ],
)
def test_rows(calls, rows):
    assert list(Turn(calls).pairs) == rows


SPENT, COUNTED = Usage(tool_tokens=500, total_tokens=515), Usage(total_tokens=15)


@pytest.mark.parametrize(
    ("api", "steps", "tokens"),
    [
        ("litellm", [{"usage": COUNTED}, {"usage": SPENT}], 500),
        ("litellm", [{"usage": COUNTED}, {"usage": COUNTED}], None),
        ("litellm", [{}, {"usage": SPENT}], None),
        ("litellm", [{"usage": COUNTED, "retrievals": [{"url": A, "status": "SUCCESS"}]}, {"usage": SPENT}], None),
        ("interactions", [{"usage": COUNTED, "attempted_urls": [A]}, {"usage": SPENT}], None),
    ],
)
def test_a_gateway_that_gave_one_count_spent_none_on_function_steps(api, steps, tokens):
    assert Turn([Call(api=api, **fields) for fields in steps]).tool_tokens == tokens


def test_the_deepest_call_gives_the_depth_and_its_start():
    shallow, deep = (
        Call(canaries=[str(Canary("0123abcdfa0", offset))], missing_start=start)
        for offset, start in ((300, None), (1500, 1200))
    )
    assert [Turn(calls).depth_in_words for calls in ([Call()], [Call(), shallow], [shallow, deep, Call()])] == [
        None,
        "300 characters",
        "1,500 characters (the start is missing: the first canary is at 1,200)",
    ]


def test_overlapping_turns_give_their_calls_back_in_order():
    calls = [Call(text=text, turn=number) for text, number in zip("abcd", (0, None, 0, None), strict=True)]
    assert [[each.text for each in turn.calls] for turn in turns_of(calls)] == [["a", "c"], ["b"], ["d"]]
    assert in_the_order_sent(turns_of(calls)) == in_the_order_sent([Turn(calls)]) == calls


def test_samples_share_their_request_and_their_intended_model():
    calls = [Call(model="a"), Call(model="b"), Call(model="c", in_place_of="a"), Call(model="a", request_digest="x")]
    assert [[turn.first.model for turn in each] for each in by_request(turns_of(calls))] == [["a", "c"], ["b"], ["a"]]


def test_a_mention_is_tried_once_it_is_requested_or_handed_to_the_tool():
    assert untried_mentions([Call(mentioned_urls=[f"{A}'s", B, C]), step(asks=[A], attempted_urls=[B])]) == [C]
