"""Requests and responses that do not show plainly what was asked for, or what was done."""

import pytest

from pytest_urlcontext.markers.retrieval import ExpectOnlyUrls, ExpectRetrieved, ExpectStatus
from pytest_urlcontext.markers.stability import ExpectStable
from pytest_urlcontext.markers.tokens import MaxToolTokens
from tests.support.agents import completion, turn
from tests.support.calls import call, calls, request
from tests.support.replies import A, B, claude, claude_events, claude_page, gemini, interaction, sse

READ = ExpectStatus("SUCCESS")


def to_an_agent(url, agent="researcher"):
    return request({"agent": agent, "input": f"Read {url}"}, "/v1/interactions")


def test_an_agent_that_reports_a_fetch_has_the_tool_in_all_its_calls():
    nothing = interaction(tokens=0)
    made = calls(
        (nothing, to_an_agent(A)), (interaction((B, "SUCCESS")), to_an_agent(B)), (nothing, to_an_agent(A, "poet"))
    )
    assert [each.requested_urls for each in made] == [(A,), (B,), ()]
    assert READ.verdict(made[:2]) == "SUCCESS for 1 of 2 URLs (1 NOT_REPORTED)"


@pytest.mark.parametrize(
    ("body", "requested"),
    [
        (r'{"contents": [{"parts": [{"text": "Read\nPAGE\nnow"}]}], "tools": [{"url_context": {}},]}', (A,)),
        ("{contents: [{parts: [{text: 'PAGE'}]}], tools: [{urlContext : {}}]}", (A,)),
        ('{"contents": [{"parts": [{"text": "Is PAGE about url_context?"}]}],}', ()),
    ],
)
def test_a_body_that_is_not_strict_json_still_requests_its_urls(project, body, requested):
    project.write(f"""
        import os, requests
        def test_it(url_context_calls):
            url = os.environ["GOOGLE_GEMINI_BASE_URL"] + "/v1/models/m:generateContent"
            requests.post(url, data={body.replace("PAGE", A)!r}, headers={{"x-goog-api-key": "made-up"}})
            assert url_context_calls[0].requested_urls == {requested!r}
    """)
    project.service.always(gemini(A, B))
    project.both(passed=1)
    project.live("--urlcontext-verify").assert_outcomes(passed=1)


def test_a_stream_that_repeats_its_input_is_read_from_the_users_last_words():
    said = {"type": "user_input", "content": [{"type": "text", "text": "Again."}]}
    whole = interaction((A, "ERROR"))
    steps = [said, *interaction((A, "SUCCESS"))["steps"], said, *whole.pop("steps")]
    events = [{"event_type": "step.start", "index": index, "step": step} for index, step in enumerate(steps)]
    stream = sse(*events, {"event_type": "interaction.completed", "interaction": whole})
    made = call(stream, A, api="interactions", stream=True)
    assert (made.status_of(A), made.text) == ("ERROR", "An answer.")


@pytest.mark.parametrize(
    ("reply", "api"),
    [
        (gemini(A, finish="CONTINUATION", continuationToken="t"), "gemini"),
        (interaction((A, "SUCCESS"), status="requires_continuation", continuation_token="t"), "interactions"),
    ],
)
def test_an_answer_that_is_not_continued_may_lack_its_metadata(reply, api):
    assert "metadata is missing" in ExpectOnlyUrls(A).verdict([call(reply, A, B, api=api)])


def through_the_proxy(*replies, prompt=A):
    sent = turn("litellm", prompt, [])[0][1]
    return calls(*((reply, sent) for reply in replies))


@pytest.mark.parametrize(
    ("prompt", "total", "searches", "true_total"),
    [(1010, 1015, 0, 1015), (10, 1015, 1, 1015), (10, 15, 1, 1015), (10, 15, 0, 1015), (2000, 2005, 1, 3005)],
)
def test_a_streams_total_has_the_pages_in_it_also_beside_a_search(prompt, total, searches, true_total):
    reply = completion((A, "SUCCESS"))
    reply["usage"] |= {"prompt_tokens": prompt, "total_tokens": total}
    reply["usage"]["prompt_tokens_details"]["web_search_requests"] = searches
    assert through_the_proxy(reply)[0].usage.total_tokens == total
    sent = turn("litellm", A, [])[0][1]
    usage = calls((sse(reply), request(sent.json | {"stream": True}, "/v1/chat/completions")))[0].usage
    assert (usage.total_tokens, usage.prompt_tokens) == (true_total, true_total - 1005)


def test_the_proxy_passes_on_nothing_of_a_filtered_answer():
    exchanges = turn("litellm", A, [(A, "SUCCESS")], [])
    checks = [ExpectOnlyUrls(A), ExpectRetrieved(1), MaxToolTokens(1000)]
    assert [check.verdict(calls(*exchanges)) for check in checks] == [None] * 3
    exchanges[-1][0]["choices"][0]["finish_reason"] = "content_filter"
    assert all(check.verdict(calls(*exchanges)) for check in checks)


@pytest.mark.parametrize(
    ("finish", "native", "read"),
    [("stop", "STOP", "stop"), ("length", "MAX_TOKENS", "length"), ("stop", *["TOO_MANY_TOOL_CALLS"] * 2)],
)
def test_geminis_own_ending_counts_where_the_proxy_has_no_name_for_it(finish, native, read):
    reply = completion((A, "SUCCESS"))
    reply["choices"][0] |= {"finish_reason": finish, "provider_specific_fields": {"native_finish_reason": native}}
    assert through_the_proxy(reply)[0].finish_reason == read


@pytest.mark.parametrize(("ids", "passes"), [("aa", False), ("ab", True), ("aba", True), ([None, None], True)])
def test_a_response_from_the_proxys_cache_is_no_second_sample(ids, passes):
    made = through_the_proxy(*(completion((A, "SUCCESS")) | {"id": each} for each in ids))
    assert (ExpectStable().verdict(made) is None) == passes


def test_tokens_alone_do_not_show_that_an_agent_has_the_tool():
    assert not calls((interaction(tokens=200), to_an_agent(A)))[0].tool_enabled


def test_a_message_may_add_the_tool():
    addition = {"type": "tool_addition", "tool": {"definition": {"type": "web_fetch_20250910"}}}
    messages = [{"role": "user", "content": A}, {"role": "system", "content": [addition]}]
    assert call(claude(), api="claude", tools=[], messages=messages).requested_urls == (A,)


def test_an_answer_that_timed_out_does_not_show_that_nothing_was_read():
    assert "metadata is missing" in ExpectRetrieved(0).verdict([call(claude(stop="server_timeout"), A, api="claude")])


def test_a_stream_is_by_the_model_that_took_it_over():
    reply = claude({"type": "fallback", "to": {"model": "claude-older"}})
    assert call(sse(*claude_events(reply)), A, api="claude", stream=True).model_version == "claude-older"


@pytest.mark.parametrize(("kind", "size"), [("base64", 5), ("text", None)])
def test_a_pdf_has_a_size_in_bytes(kind, size):
    assert call(claude(*claude_page(A, "JVBERi0=", kind)), A, api="claude").retrievals[0].pdf_bytes == size
