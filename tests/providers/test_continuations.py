"""A response and its continuations are one call."""

import pickle

import pytest

from pytest_urlcontext import Call, Usage
from pytest_urlcontext.evidence.claims import SELF_REPORT_PROMPT
from pytest_urlcontext.providers.chains import chains, joined
from tests.support.calls import asking, calls, hop, request
from tests.support.replies import OVERLOADED, TOO_MANY, A, B, cites, gemini


def continued(first, *later, prompt="Read"):
    begun = gemini(A, finish="CONTINUATION", continuationToken="t", **first)
    going_on = asking([A], prompt=prompt, continuationToken="t")
    (whole,) = calls((begun, asking([A], prompt=prompt)), *((reply, going_on) for reply in later))
    return whole


@pytest.mark.parametrize(("first", "then", "version"), [("1", "2", "2"), ("1", None, "1"), (None, "2", "2")])
def test_the_latest_version_counts(first, then, version):
    assert continued({"version": first}, gemini(version=then)).model_version == version


def test_evidence_is_joined_without_repeats():
    whole = continued(cites(A), gemini(A, B, **cites(B, A)))
    assert ([each.url for each in whole.retrievals], whole.citations, len(whole.raw)) == ([A, B], (A, B), 2)
    assert (whole.claims, whole.broke_off) == (None, False)
    assert whole.usage == Usage(prompt_tokens=20, tool_tokens=2000, output_tokens=10, total_tokens=2030)


def test_claims_are_read_from_the_whole_text():
    whole = continued({"text": f'[{{"url": "{A}", '}, gemini(text='"retrieved": true}]'), prompt=SELF_REPORT_PROMPT)
    assert [(claim.url, claim.retrieved) for claim in whole.claims] == [(A, True)]


def test_a_continuation_that_failed_breaks_the_call_off_until_it_is_sent_again():
    broken, mended = continued({}, OVERLOADED), continued({}, OVERLOADED, gemini())
    assert (broken.error.code, broken.broke_off, broken.usage.total_tokens) == (503, True, None)
    assert (mended.error, mended.broke_off, mended.finish_reason) == (None, False, "STOP")


def test_a_token_is_spent_once_its_call_has_ended():
    begun = (gemini(A, finish="CONTINUATION", continuationToken="t"), asking([A]))
    assert len(calls(begun, *[(gemini(), asking([A], continuationToken="t"))] * 2)) == 2


def test_the_digest_is_the_first_requests_and_outlasts_copying():
    one, again, other = (continued({}, gemini(), prompt=prompt) for prompt in ("Read", "Read", "Open"))
    assert (one == again, one == other, len(one.request_digest)) == (True, False, 24)
    assert pickle.loads(pickle.dumps(one)) == one
    assert Call.model_validate_json(one.model_dump_json()).request_digest == one.request_digest


@pytest.mark.parametrize(("first", "then", "hidden"), [(1, 2, 3), (1, None, None)])
def test_hidden_fetches_add_up(first, then, hidden):
    assert joined(Call(hidden_fetches=first), Call(hidden_fetches=then)).hidden_fetches == hidden


def test_raw_has_every_event_in_order():
    assert joined(Call(raw={"n": 1}), Call(raw=[{"n": 2}, {"n": 3}])).raw == [{"n": 1}, {"n": 2}, {"n": 3}]


def test_a_rejected_continuation_leaves_the_tool_tokens_unknown():
    assert continued({}, TOO_MANY).billed_tool_tokens is None


def test_counting_tokens_continues_no_call():
    begun = hop(gemini(A, finish="CONTINUATION", continuationToken="t"), asking([A]))
    counting = hop({"totalTokens": 5}, request({"continuationToken": "t"}, "/v1/models/m:countTokens"))
    assert chains([begun, counting, hop(gemini(), asking([A], continuationToken="t"))]) == [[0, 2], [1]]
