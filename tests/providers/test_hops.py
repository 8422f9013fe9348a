"""Reading one exchange, and a saved body that has no request."""

from dataclasses import replace

import pytest

from pytest_urlcontext.evidence.claims import SELF_REPORT_PROMPT
from pytest_urlcontext.providers.endpoint import endpoint_of
from pytest_urlcontext.providers.hop import Hop, read_hop, read_saved_body
from pytest_urlcontext.providers.messages import Request, Response
from pytest_urlcontext.providers.request import ModelRequest
from tests.support.agents import completion
from tests.support.calls import asking, call, hop, request
from tests.support.replies import (
    OVERLOADED,
    TOO_MANY,
    A,
    B,
    claude,
    claude_blocks,
    claude_page,
    error,
    gemini,
    interaction,
    interaction_events,
    sse,
    text_chunk,
)
from tests.support.service import Reply

UNREADABLE = "the response cannot be read: "
CUT = "the response was cut short in the middle of its JSON"
TWO_FAULTS = {"candidates": [{"finishReason": []}], "usageMetadata": {"totalTokenCount": "many"}}


@pytest.mark.parametrize(
    ("reply", "kind", "code", "start"),
    [
        (Reply('{"candi'), "unavailable", None, f"{CUT}. It starts"),
        (Reply('{"candi', 300), "unreadable", 300, CUT),
        (Reply('{"candi', 400), "unreadable", 400, CUT),
        (Reply("[1]"), "unreadable", None, f"{UNREADABLE}its JSON is not an object"),
        (Reply(gemini(A), 300), "unreadable", 300, f"{UNREADABLE}it is not an API error"),
        (Reply("<html>", 429), "rate_limit", 429, f"{UNREADABLE}it is not JSON"),
        (Reply("<html>", 401), "credential", 401, f"{UNREADABLE}it is not JSON"),
        (Reply('{"candi', 299), "unavailable", None, CUT),
        (Reply("<html>", 403), "unreadable", 403, f"{UNREADABLE}it is not JSON"),
        (Reply(TWO_FAULTS), "unreadable", None, f"{UNREADABLE}its shape has changed (candidates.0.finishReason:"),
        (
            gemini(parts=[{"toolCall": {"toolType": "URL_CONTEXT", "args": "x"}}]),
            "unreadable",
            None,
            f"{UNREADABLE}its shape has changed (body:",
        ),
        (sse(TWO_FAULTS, OVERLOADED.body), "unavailable", 503, "Overloaded."),
    ],
)
def test_why_a_response_cannot_be_read(reply, kind, code, start):
    found = call(reply, A).error
    assert (found.kind, found.code, found.message[: len(start)]) == (kind, code, start)


@pytest.mark.parametrize(
    ("reply", "broke_off"),
    [
        (gemini(A), False),
        (Reply("<html>"), False),
        (sse(TOO_MANY.body), False),
        (Reply([gemini(A), TOO_MANY.body], 400), False),
        (Reply([gemini(A), TOO_MANY.body], 300), False),
        (sse(text_chunk("An"), TOO_MANY.body), True),
    ],
)
def test_a_call_breaks_off_only_after_its_answer_began(reply, broke_off):
    assert call(reply, A, stream=True).broke_off is broke_off


def test_a_stream_that_was_cut_short_says_what_it_lacks():
    found = call(sse(text_chunk("An")), A, stream=True).error
    assert found.message.startswith("the stream was cut short: it ended with no finish reason. It starts")


def test_an_error_alone_has_no_answer_to_read():
    made = call(Reply([gemini(A), TOO_MANY.body], 400), A)
    assert (made.text, made.retrievals) == ("", ())


@pytest.mark.parametrize(
    ("reply", "found"),
    [
        (Reply({"totalTokens": 5}), None),
        (TOO_MANY, ("rejected", 400)),
        (Reply({}, 400), ("unreadable", 400)),
        (Reply("<html>", 502), ("unavailable", 502)),
    ],
)
def test_traffic_that_is_no_call_may_still_fail(reply, found):
    made = hop(reply, request({}, "/v1/models/m:countTokens"))
    assert (made.call, made.error and (made.error.kind, made.error.code)) == (None, found)


@pytest.mark.parametrize(("body", "why"), [("{}", "no API error"), ("[1]", "its JSON is not an object")])
def test_why_the_failure_of_traffic_that_is_no_call_cannot_be_read(body, why):
    made = hop(Reply(body, 400), request({}, "/v1/models/m:countTokens"))
    assert made.error.message == f"{UNREADABLE}{why}. It starts {body!r}"


@pytest.mark.parametrize(("seconds", "kind"), [(7, "rate_limit"), (80_000, "daily_quota")])
def test_a_response_that_cannot_be_read_may_still_state_a_wait(seconds, kind):
    found = call(Reply("<html>", 429, headers={"Retry-After": seconds}), A).error
    assert (found.kind, found.retry_after) == (kind, seconds)


@pytest.mark.parametrize(("path", "name"), [("/v1/cachedContents", "x"), ("/v1/models/m:countTokens", None)])
def test_only_the_making_of_a_cache_gives_a_caches_name(path, name):
    assert hop({"name": "x"}, request({}, path)).answer.id == name


def test_a_null_field_is_an_absent_one():
    made = call(gemini(A, groundingMetadata={"groundingChunks": None, "webSearchQueries": None}), A)
    assert (made.error, made.read_urls) == (None, {A})


def read(sent, in_place_of=None, **origin):
    asked = ModelRequest(sent, endpoint_of(sent), in_place_of=in_place_of)
    return read_hop(asked, Response(200, "OK", {}, Reply(gemini(A)).encoded()), **origin)


@pytest.mark.parametrize("sent", [asking([A]), request({}, "/v1/models/m:countTokens")])
def test_a_hop_keeps_who_answered_and_who_asked(sent):
    hops = [read(sent), read(sent, source="scripted", fixture="index")]
    assert [(each.source, each.fixture) for each in hops] == [("replayed", None), ("scripted", "index")]


def test_a_hop_with_no_response_has_an_empty_call():
    bare = Hop(read(asking([A])).request)
    made = bare.call
    assert (made.text, made.error, made.raw, made.scripted, made.fixture) == ("", None, None, False, None)
    assert replace(bare, error=call(OVERLOADED, A).error).call.broke_off is False


def test_a_call_keeps_where_it_came_from():
    made = read(asking([A]), "old", source="scripted", fixture="index").call
    assert (made.in_place_of, made.scripted, made.fixture) == ("old", True, "index")


def test_only_the_same_request_has_the_same_digest():
    first, again, other = (call(gemini(), url).request_digest for url in (A, A, B))
    assert first == again != other


def test_a_body_that_is_no_json_is_kept_as_it_is():
    made = replace(read(request({"a": 1})), recorded_for=(Request("POST", A, {}, b"a file"),))
    assert made.bodies == ({"a": 1}, b"a file")


def test_an_expected_outage_is_a_result():
    failed, answered = (hop(reply, asking([A])) for reply in (OVERLOADED, gemini(A)))
    assert (failed.call.inconclusive, failed.expected().call.inconclusive) == (True, False)
    assert failed.expected().error == failed.error.model_copy(update={"expected": True})
    assert answered.expected().error is None


@pytest.mark.parametrize(("reply", "version"), [(error(404, "NOT_FOUND"), "v1"), (TOO_MANY, None), (gemini(A), None)])
def test_the_api_version_is_noted_only_for_a_404(reply, version):
    assert call(reply, A).api_version == version


@pytest.mark.parametrize(
    ("path", "version"),
    [
        ("/v1/proxy/v1beta/models/m:generateContent", "v1beta"),
        ("/v1/models/m:generateContent?next=/v2/", "v1"),
        ("/models/m:generateContent", None),
    ],
)
def test_the_api_version_is_the_last_in_the_path(path, version):
    assert hop(error(404, "NOT_FOUND"), request({}, path)).call.api_version == version


def test_raw_is_a_list_for_a_stream_or_for_several_events():
    body = gemini(A)
    assert call(body, A).raw == body
    assert call(sse(body), A, stream=True).raw == [body]
    assert call([body, body], A).raw == [body, body]


@pytest.mark.parametrize(
    ("date", "age"), [("2026-11-29T12:00:00Z", 1.5), ("2026-12-01T23:00:00Z", 0), ("2026-12-02T00:00:00Z", None)]
)
def test_a_copy_from_a_later_day_has_no_age(date, age):
    assert call(claude(*claude_page(A, retrieved_at=date)), A, api="claude").retrievals[0].age_days == age


@pytest.mark.parametrize(("tools", "urls"), [([{"urlContext": {}}], ((A,), (B,), ())), ([], ((), (), (A,)))])
def test_only_a_request_with_the_tool_requests_or_mentions(tools, urls):
    made = call(gemini(), A, tools=tools, systemInstruction={"parts": [{"text": f"{A}/ {B}"}]})
    assert (made.requested_urls, made.mentioned_urls, made.urls_without_the_tool) == urls


WHOLE = interaction((A, "SUCCESS"))


@pytest.mark.parametrize(
    ("reply", "api", "read", "several"),
    [
        (Reply(gemini(A)), "generate_content", {A}, False),
        (sse(gemini(A)), "generate_content", {A}, True),
        (Reply([text_chunk("An"), gemini(A)]), "generate_content", {A}, True),
        (Reply(WHOLE), "interactions", {A}, False),
        (sse(*interaction_events(WHOLE)), "interactions", {A}, True),
        (Reply({"object": "interaction", "status": "completed"}), "interactions", set(), False),
        (Reply(completion(A)), "litellm", {A}, False),
        (Reply(claude(*claude_blocks(A))), "claude", {A}, False),
    ],
)
def test_a_saved_body_tells_its_api(reply, api, read, several):
    made = read_saved_body(reply.encoded())
    assert (made.api, made.read_urls, isinstance(made.raw, list)) == (api, read, several)
    assert (made.error, made.tool_enabled, made.request_digest) == (None, True, "")


@pytest.mark.parametrize(
    ("body", "kind"), [("<html>", "unreadable"), ([text_chunk("A"), text_chunk("n")], "unavailable")]
)
def test_a_saved_body_may_be_unreadable_or_cut_short(body, kind):
    assert read_saved_body(Reply(body).encoded()).error.kind == kind


def test_a_saved_body_may_be_no_text():
    assert read_saved_body(b"\xff\xd8\xff").error.kind == "unreadable"


@pytest.mark.parametrize(
    ("first", "last", "has_claims"), [("Hello", SELF_REPORT_PROMPT, True), (SELF_REPORT_PROMPT, "Again", False)]
)
def test_the_last_of_several_prompts_says_whether_the_call_is_a_self_report(first, last, has_claims):
    contents = [{"role": "user", "parts": [{"text": text}]} for text in (first, f"{last} {A}")]
    made = call(gemini(A, text=f'[{{"url": "{A}", "retrieved": true}}]'), contents=contents)
    assert (made.claims is not None) is has_claims
