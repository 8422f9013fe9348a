import pytest

from pytest_urlcontext.wire.hops import join_hops
from tests.support.calls import asking, call, hop, statuses
from tests.support.replies import A, B, claude, claude_blocks, claude_events, interaction, interaction_events, sse

both_ways = pytest.mark.parametrize("stream", [False, True])


def of_interaction(whole, *urls, stream=False, **more):
    return call(sse(*interaction_events(whole)) if stream else whole, *urls, api="interactions", stream=stream, **more)


def of_claude(message, *urls, stream=False, **more):
    return call(sse(*claude_events(message)) if stream else message, *urls, api="claude", stream=stream, **more)


@both_ways
def test_an_interaction(stream):
    whole = interaction((B, "PAYWALL"), (A, "SUCCESS"), model="m-001")
    whole["steps"][2]["content"][0]["annotations"] = [{"type": "url_citation", "url": A}]
    whole["steps"].append({"type": "google_search_call", "arguments": {"queries": ["q"]}})
    made = of_interaction(whole, A, B, stream=stream)
    assert statuses(made) == [(B, "PAYWALL"), (A, "SUCCESS")]
    assert (made.usage.tool_tokens, made.text, made.model_version) == (1000, "An answer.", "m-001")
    assert (made.requested_urls, made.citations, made.search_queries) == ((A, B), (A,), ("q",))


@pytest.mark.parametrize(
    "result",
    [
        {"url": A, "status": "SUCCESS"},
        [{"retrieved_url": A, "url_retrieval_status": "URL_RETRIEVAL_STATUS_SUCCESS"}],
    ],
)
def test_other_spellings_of_a_result(result):
    whole = {"status": "completed", "steps": [{"type": "url_context_result", "result": result}]}
    assert statuses(of_interaction(whole, A)) == [(A, "SUCCESS")]


@pytest.mark.parametrize(
    "given",
    [
        [{"type": "text", "text": A}],
        {"type": "text", "text": A},
        [{"role": "user", "content": B}, {"role": "model", "content": B}, {"role": "user", "content": A}],
        [{"type": "model_output", "content": B}, {"type": "user_input", "content": [{"type": "text", "text": A}]}],
    ],
)
def test_the_forms_of_an_interactions_input(given):
    assert of_interaction(interaction(), input=given).requested_urls == (A,)


def test_a_failed_interaction_is_no_result():
    assert of_interaction(interaction((A, "SUCCESS"), status="failed"), A).inconclusive


@both_ways
def test_claudes_web_fetch(stream):
    citations = [{"type": "char_location", "document_index": 0}]
    message = claude(*claude_blocks(B, "ERROR", "use_0"), *claude_blocks(A), citations=citations)
    made = of_claude(message, A, B, stream=stream)
    assert statuses(made) == [(B, "ERROR"), (A, "SUCCESS")]
    assert (made.retrievals[0].error_code, made.citations, made.text) == ("url_not_accessible", (A,), "An answer.")
    assert (made.usage.prompt_tokens, made.usage.total_tokens, made.billed_tool_tokens) == (1000, 1005, None)


def test_claudes_error_joins_a_tool_use_in_an_earlier_message():
    use, result = claude_blocks(A, "ERROR")
    paused = claude(use, stop="pause_turn")
    history = [{"role": "user", "content": A}, {"role": "assistant", "content": [use]}]
    hops = [hop(paused, asking([A], "claude")), hop(claude(result), asking([], "claude", messages=history))]
    assert statuses(hops[1].call) == [(A, "ERROR")]
    (whole,) = join_hops(hops).values()
    assert (whole.status_of(A), whole.finish_reason) == ("ERROR", "end_turn")
