import json

import pytest

from pytest_urlcontext import Usage
from pytest_urlcontext.providers.calls import read_calls
from tests.support.calls import asking, call, hop, request, statuses
from tests.support.replies import A, B, cites, gemini, sse, text_chunk
from tests.support.service import Reply


def test_a_whole_call():
    body = gemini(A, parts=[{"text": "Hmm.", "thought": True}], version="m-001", **cites(A, queries=["q"]))
    body["usageMetadata"]["thoughtsTokenCount"] = 7
    made = call(body | {"somethingNew": [1]}, A)
    assert (made.model, made.model_version, made.requested_urls, made.text) == ("m", "m-001", (A,), "An answer.")
    assert (made.citations, made.search_queries, made.finish_reason, made.error) == ((A,), ("q",), "STOP", None)
    assert made.usage == Usage(prompt_tokens=10, tool_tokens=1000, output_tokens=5, thought_tokens=7, total_tokens=1015)
    assert made.raw["somethingNew"] == [1]


def test_requested_urls_are_those_of_the_last_user_turn_with_the_tool_on():
    turns = [
        {"role": "user", "parts": [{"text": A}]},
        {"role": "model", "parts": [{"text": A}]},
        {"parts": {"text": B}},
    ]
    assert hop(gemini(), request({"contents": turns, "tools": {"url_context": {}}})).call.requested_urls == (B,)
    assert hop(gemini(), request({"contents": turns})).call.requested_urls == ()


@pytest.mark.parametrize("wrap", [lambda chunks: sse(*chunks), Reply], ids=["sse", "array"])
def test_a_stream_keeps_early_metadata_and_the_last_usage(wrap):
    early, last = gemini(A, tokens=5, text="An ", finish=None), gemini(tokens=9, text="answer.")
    made = call(wrap([early, last, {"usageMetadata": {"trafficType": "ON_DEMAND"}}]), A, stream=True)
    assert (statuses(made), made.usage.tool_tokens, made.text) == ([(A, "SUCCESS")], 9, "An answer.")


def test_a_blocked_prompt_is_a_result_with_no_candidates():
    made = call(sse({"promptFeedback": {"blockReason": "SAFETY"}}), A, stream=True)
    assert (made.error, made.finish_reason, made.status_of(A)) == (None, "SAFETY", "NOT_REPORTED")


def test_half_an_emoji_can_still_be_printed():
    made = call(sse(text_chunk("\ud83d"), gemini(A, text="\\ud83d \U0001f600")), A, stream=True)
    assert json.loads(made.model_dump_json())["text"] == "\ufffd\\ud83d \U0001f600"


def tool_parts(*retrievals):
    entries = [{"retrieved_url": url, "url_retrieval_status": f"URL_RETRIEVAL_STATUS_{s}"} for url, s in retrievals]
    return [
        {"toolCall": {"toolType": "URL_CONTEXT", "args": {"urls": [url for url, _ in retrievals]}}},
        {"toolResponse": {"toolType": "URL_CONTEXT", "response": {"url_metadata": entries}}},
    ]


@pytest.mark.parametrize("listed", [[A], [A, (None, "ERROR")], [A, (B, "ERROR")]])
def test_tool_parts_are_merged_with_the_metadata_without_duplicates(listed):
    made = call(gemini(*listed, parts=tool_parts((A + "/", "SUCCESS"), (B, "ERROR"))), A, B)
    assert statuses(made) == [(A, "SUCCESS"), (B, "ERROR")]
    assert made.attempted_urls == (A + "/", B)


def test_hops_of_interleaved_calls_find_their_own_call():
    def first(url, token):
        return hop(gemini(url, text="One, ", finish="CONTINUATION", continuationToken=token), asking([url]))

    def then(url, token, **answer):
        return hop(gemini(text="two.", **answer), asking([url], continuationToken=token))

    hops = [first(A, "a+/="), first(B, "bbbb"), then(B, "bbbb", tokens=None), then(A, "a-_=", tokens=20)]
    one, other = read_calls(hops).values()
    assert (one.text, one.finish_reason, one.usage.tool_tokens, one.status_of(A)) == (
        "One, two.",
        "STOP",
        1020,
        "SUCCESS",
    )
    assert (other.usage.tool_tokens, other.usage.total_tokens) == (1000, 1030)


def test_a_hop_that_reads_without_a_count_makes_the_sum_unknown():
    hops = [
        hop(gemini(A, finish="CONTINUATION", continuationToken="t"), asking([A, B])),
        hop(gemini(B, tokens=None), asking([A, B], continuationToken="t")),
    ]
    assert read_calls(hops)[0].billed_tool_tokens is None
