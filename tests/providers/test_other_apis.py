import pytest

from pytest_urlcontext.providers.calls import read_calls
from tests.support.calls import asking, call, calls, hop, statuses
from tests.support.replies import (
    OVERLOADED,
    A,
    B,
    claude,
    claude_blocks,
    claude_events,
    gemini,
    interaction,
    interaction_events,
    sse,
)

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
    (whole,) = read_calls(hops).values()
    assert (whole.status_of(A), whole.finish_reason) == ("ERROR", "end_turn")


@both_ways
@pytest.mark.parametrize(("urls", "expected"), [([A, B], [(A, "ERROR"), (B, "ERROR")]), ([], [(None, "ERROR")])])
def test_a_result_that_is_only_an_error(stream, urls, expected):
    whole = interaction()
    whole["steps"][0]["arguments"]["urls"] = urls
    whole["steps"][1]["is_error"] = True
    assert statuses(of_interaction(whole, stream=stream)) == expected


@both_ways
def test_a_failed_interaction_gives_its_reason(stream):
    made = of_interaction(
        interaction(status="failed", errors=[{"code": "internal", "message": "It fell over."}]), stream=stream
    )
    assert made.inconclusive
    assert made.error.message == "the interaction ended as failed: It fell over."


def test_steps_of_an_earlier_turn_are_no_evidence():
    whole = interaction((B, "SUCCESS"))
    whole["steps"][:0] = [*interaction((A, "SUCCESS"))["steps"], {"type": "user_input"}]
    assert statuses(of_interaction(whole, A, B)) == [(B, "SUCCESS")]


@both_ways
@pytest.mark.parametrize(
    ("kinds", "total"),
    [(["compaction", "message"], 1115), (["advisor_message"], 1115), (["message"] * 10, 1100), (["message"], 1005)],
)
def test_claudes_iterations_count(stream, kinds, total):
    message = claude()
    message["usage"]["iterations"] = [{"type": kind, "input_tokens": 100, "output_tokens": 10} for kind in kinds]
    assert of_claude(message, stream=stream).usage.total_tokens == total


def test_the_apps_citable_documents_come_before_a_fetched_page():
    document = {"type": "document", "source": {"type": "text", "data": "Notes."}, "citations": {"enabled": True}}
    content = [document, {"type": "tool_result", "content": [document]}, {"type": "text", "text": A}]
    for index, cited in enumerate([(), (), (A,)]):
        message = claude(*claude_blocks(A), citations=[{"document_index": index}])
        assert of_claude(message, messages=[{"role": "user", "content": content}]).citations == cited


CHECKPOINT = {"event_type": "interaction.status_update", "continuation_token": "t"}


@pytest.mark.parametrize("ending", [[], [OVERLOADED.body]], ids=["ends", "an error"])
@pytest.mark.parametrize(
    ("api", "first", "then"),
    [
        ("gemini", gemini(finish=None, text="", tokens=0, continuationToken="t"), [gemini(A)]),
        ("interactions", CHECKPOINT, interaction_events(interaction((A, "SUCCESS")))),
    ],
)
def test_a_stream_that_breaks_off_is_an_outage_unless_it_is_resumed(api, first, then, ending):
    broken = (sse(first, *ending), asking([A], api, stream=True))
    assert calls(broken)[0].inconclusive
    (whole,) = calls(broken, (sse(*then), asking([A], api, stream=True, continuation_token="t")))
    assert (whole.error, whole.status_of(A), whole.gaps) == (None, "SUCCESS", ())
