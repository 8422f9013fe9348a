"""Partial evidence is said to be partial."""

import copy

import pytest
from hypothesis import given, seed, settings
from hypothesis import strategies as st

from pytest_urlcontext.markers.content import MaxPageAge
from pytest_urlcontext.markers.expectation import Expectation
from pytest_urlcontext.markers.retrieval import ExpectCited, ExpectOnlyUrls, ExpectRetrieved, ExpectStatus
from pytest_urlcontext.markers.stability import ExpectStable
from pytest_urlcontext.markers.tokens import ExpectToolTokens, MaxToolTokens, MaxTotalTokens, MinToolTokens
from pytest_urlcontext.report.compare import compare_calls
from tests.support.calls import call
from tests.support.replies import TOO_MANY, A, B, C, claude, claude_blocks, claude_events, gemini, interaction, sse

CODE = {"type": "server_tool_use", "id": "code", "name": "code_execution", "input": {"code": "..."}}
HIDING = [{"type": "web_fetch_20260318", "response_inclusion": "excluded"}]
HIDDEN = "2 fetches were counted and not shown"


def counting(count, *blocks, stream=False, tools=HIDING):
    message = claude(*blocks)
    message["usage"] |= {} if count is None else {"server_tool_use": {"web_fetch_requests": count}}
    return call(sse(*claude_events(message)) if stream else message, A, api="claude", stream=stream, tools=tools)


class AFutureMarker(Expectation):
    def check(self, turns):
        return None


@pytest.mark.parametrize("stream", [False, True])
@pytest.mark.parametrize(
    ("check", "problem"),
    [
        *((check, HIDDEN) for check in (ExpectStatus("SUCCESS"), ExpectStatus("SUCCESS", url="https://example.com/*"))),
        *((check, HIDDEN) for check in (ExpectRetrieved(1), ExpectOnlyUrls("*"), ExpectStable(), AFutureMarker())),
        (ExpectStatus("SUCCESS", min_rate=0.5), HIDDEN),
        (MaxToolTokens(10**6), HIDDEN),
        *(
            (check, None)
            for check in (ExpectRetrieved(at_least=1), ExpectStatus("SUCCESS", url=A), MaxTotalTokens(9999))
        ),
        (ExpectStatus("SUCCESS", min_rate=0.3), None),
    ],
)
def test_fetches_that_claude_counts_and_hides(stream, check, problem):
    made = counting(3, *claude_blocks(A), CODE, stream=stream)
    verdict = check.verdict([made, made])
    assert made.gaps == (HIDDEN,)
    assert verdict is None if problem is None else problem in verdict or "unknown" in verdict


def test_a_hidden_fetch_may_have_read_what_is_shown_as_failed():
    made = counting(1, *claude_blocks(A, "ERROR"), CODE)
    assert ExpectStatus("ERROR", url=A).verdict([made]) == "1 fetch was counted and not shown"


def test_code_that_may_have_fetched_and_no_count():
    assert "does not count them" in ExpectOnlyUrls(A).verdict([counting(None, *claude_blocks(A), CODE)])
    assert counting(None, *claude_blocks(A), CODE, tools=[{"type": "web_fetch_20260318"}]).gaps == ()
    assert counting(1, *claude_blocks(A), CODE).gaps == ()


def test_a_url_that_was_handed_over_and_got_no_result():
    whole = interaction((A, "SUCCESS"))
    whole["steps"][0]["arguments"]["urls"].append(B)
    made = [call(whole, A, api="interactions")]
    reason = f"the model handed {B} to the tool, and no result came"
    assert [check.verdict(made) for check in (ExpectStatus("SUCCESS"), ExpectRetrieved(1))] == [reason] * 2
    assert ExpectOnlyUrls(A, B).verdict(made) is None


@pytest.mark.parametrize(
    "check", [ExpectRetrieved(0), MaxToolTokens(10), MaxTotalTokens(10), ExpectStatus("NOT_REPORTED")]
)
def test_a_rejection_in_the_middle_of_a_stream_hides_what_came_before(check):
    assert check.verdict([call(sse(TOO_MANY.body), A, stream=True)]) is None
    assert check.verdict([call(sse({"candidates": [{}]}, TOO_MANY.body), A, stream=True)])


def test_a_side_that_turns_partial_is_inconclusive():
    whole, partial = counting(1, *claude_blocks(A)), counting(3, *claude_blocks(A), CODE)
    assert [change.kind for change in compare_calls([whole], [partial], 0.1)] == ["inconclusive"]


def places(value, path=()):
    for key, item in value.items() if isinstance(value, dict) else enumerate(value) if isinstance(value, list) else ():
        yield (*path, key)
        yield from places(item, (*path, key))


def whole_reply(api, retrievals):
    if api != "claude":
        return {"gemini": gemini, "interactions": interaction}[api](*retrievals)
    message = claude(*(block for n, each in enumerate(retrievals) for block in claude_blocks(*each, f"use_{n}")))
    for block in message["content"][1:-1:2]:
        block["content"]["retrieved_at"] = "2026-01-01T00:00:00Z"
    message["usage"] = {
        "input_tokens": 999,
        "output_tokens": 9,
        "server_tool_use": {"web_fetch_requests": len(retrievals)},
    }
    return message


def leaves_no_trace(api, path, urls, check):
    """The reasons that docs/limits.md states, under "How a test can still pass wrongly"."""
    one_entry_of_several = api == "gemini" and path[-2:-1] == ("urlMetadata",)
    loses_its_name = path[-1] in ("retrievedUrl", "url") or (api == "claude" and path[0] == "content")
    return one_entry_of_several or (loses_its_name and bool(urls) and isinstance(check, ExpectStatus))


CHECKS = [
    *(
        ExpectStatus("SUCCESS"),
        ExpectStatus("ERROR"),
        ExpectStatus("ERROR", url=A),
        ExpectStatus("SUCCESS", min_rate=0.6),
    ),
    *(
        ExpectRetrieved(0),
        ExpectRetrieved(1),
        ExpectRetrieved(at_least=2),
        ExpectOnlyUrls(A),
        ExpectCited(A),
        MaxPageAge(7),
    ),
    *(
        MaxToolTokens(500),
        MinToolTokens(600, "url"),
        MaxToolTokens(400, "url"),
        ExpectToolTokens(0),
        MaxTotalTokens(500),
    ),
]


@seed(4)
@settings(max_examples=120, deadline=None, database=None)
@given(
    st.sampled_from(["gemini", "interactions", "claude"]),
    st.lists(st.sampled_from([A, B]), unique=True),
    st.dictionaries(st.sampled_from([A, B, C]), st.sampled_from(["SUCCESS", "ERROR"]), min_size=1),
)
def test_removing_evidence_turns_no_failure_into_a_pass(api, urls, statuses):
    whole = whole_reply(api, statuses.items())
    failing = [check for check in CHECKS if check.verdict([call(whole, *urls, api=api)])]
    for path in places(whole):
        holder = less = copy.deepcopy(whole)
        for key in path[:-1]:
            holder = holder[key]
        del holder[path[-1]]
        made = [call(less, *urls, api=api)]
        passing = [check for check in failing if not (check.verdict(made) or leaves_no_trace(api, path, urls, check))]
        assert [(type(check).__name__, vars(check), path) for check in passing] == []


@pytest.mark.parametrize(("min_rate", "passes"), [(0.7, True), (0.8, False)])
def test_each_hidden_fetch_may_overturn_one_failure(min_rate, passes):
    failures = [block for n in range(3) for block in claude_blocks(f"{A}/{n}", "ERROR", f"other_{n}")]
    made = counting(1, *claude_blocks(A, "ERROR"), *failures, CODE)
    assert (ExpectStatus("ERROR", min_rate=min_rate).verdict([made]) is None) is passes
