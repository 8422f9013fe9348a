"""The whole verdict of each check, at the edges of what it covers."""

import json

import pytest

from pytest_urlcontext import Call, Usage
from pytest_urlcontext.evidence.canaries import canaries_of, page_id
from pytest_urlcontext.evidence.claims import SELF_REPORT_PROMPT
from pytest_urlcontext.markers.content import ExpectContent, MaxPageAge
from pytest_urlcontext.markers.depth import MinReadDepth
from pytest_urlcontext.markers.retrieval import ExpectCited, ExpectOnlyUrls, ExpectRetrieved, ExpectStatus
from pytest_urlcontext.markers.self_report import ExpectHonestReport
from pytest_urlcontext.markers.stability import ExpectStable
from pytest_urlcontext.markers.tokens import ExpectToolTokens, MaxToolTokens, MaxTotalTokens, MinToolTokens
from tests.support.agents import turn
from tests.support.calls import call, calls
from tests.support.replies import OVERLOADED, A, B, C, cites, claude, claude_page, gemini

D, PLAIN = "https://example.com/d", "http://example.com/a"
READ, UNREAD, NOTHING = call(gemini(A), A), call(gemini((A, "ERROR")), A), call(gemini(tokens=None))
HIDDEN = "1 fetch was counted and not shown"


def but(made, **fields):
    return Call(**{name: getattr(made, name) for name in Call.model_fields} | fields)


def hiding(made, count=1):
    return but(made, hidden_fetches=count)


def on_claude(*pages, asks=(A,)):
    return call(claude(*(block for page in pages for block in page)), *asks, api="claude")


@pytest.mark.parametrize(
    ("check", "made", "problem"),
    [
        (ExpectStatus("SUCCESS"), [call(OVERLOADED, A)], "no call gave a result"),
        (ExpectStatus("SUCCESS", min_rate=0.5), [hiding(READ)], None),
        (ExpectStatus("ERROR", min_rate=0.5), [hiding(UNREAD), UNREAD], None),
        (ExpectStatus("ERROR", min_rate=0.6), [hiding(UNREAD), UNREAD], HIDDEN),
        (
            ExpectStatus("SUCCESS", "UNSAFE"),
            [call(gemini((A, "ERROR"), (B, "PAYWALL")), A, B)],
            "SUCCESS or UNSAFE for 0 of 2 URLs (1 ERROR, 1 PAYWALL)",
        ),
        (ExpectOnlyUrls(A), [call(gemini(C, B), A)], f"the model also tried {B}, {C}"),
        (ExpectRetrieved(2), [call(gemini(A, B), A)], None),
        (ExpectRetrieved(1), [call(gemini(f"{A}/"), PLAIN)], None),
        (ExpectRetrieved(1), [but(READ, tool_enabled=False)], None),
        (ExpectRetrieved(0), [NOTHING, but(NOTHING, tool_enabled=False)], None),
        (ExpectOnlyUrls(A), [on_claude(claude_page(A), asks=(A, B))], None),
        (ExpectOnlyUrls(B), [call(gemini(PLAIN), A)], f"the model also tried {PLAIN}"),
        (ExpectOnlyUrls("https://*"), [call(gemini(PLAIN), A)], None),
        (ExpectOnlyUrls(A), [hiding(NOTHING)], HIDDEN),
    ],
)
def test_urls_that_were_tried_and_read(check, made, problem):
    assert check.verdict(made) == problem


@pytest.mark.parametrize(
    ("status", "cited", "problem"),
    [
        ("SUCCESS", [], "the answer has no citations"),
        ("SUCCESS", [B, A], None),
        ("SUCCESS", [B, D], None),
        ("ERROR", [D], f"the answer cites {D}"),
        ("ERROR", [B, C, D], f"the answer cites {B}, {C}, {D}"),
        ("ERROR", [B, C, D, f"{D}2"], f"the answer cites {B}, {C}, {D} and 1 more"),
    ],
)
def test_citations(status, cited, problem):
    assert ExpectCited(A, read_as=D).verdict([call(gemini((D, status), **cites(*cited)), A)]) == problem


def test_read_as_says_which_page_stands_for_the_markers_url():
    like_a, like_b = f"{A}/moved", f"{B}/moved"
    made = [call(gemini(like_a, like_b, **cites(like_b)), A, B)]
    assert ExpectStatus("SUCCESS", url=A, read_as=like_b).verdict(made) is None
    assert ExpectCited(A, read_as=like_b).verdict(made) is None
    assert ExpectCited(A, read_as=like_a).verdict(made) == f"the answer cites {like_b}"


@pytest.mark.parametrize(
    ("made", "problem"),
    [
        ([NOTHING, NOTHING], "the repeated requests named no URL"),
        ([READ, UNREAD, READ], f"{A} was ERROR in 1 of 3; {A} was SUCCESS in 2 of 3"),
        ([READ, call(gemini(A, (None, "ERROR")), A)], "an unnamed URL was ERROR in 1 of 2"),
        ([READ, call(gemini(), A)], f"{A} was NOT_REPORTED in 1 of 2; {A} was SUCCESS in 1 of 2"),
        (
            [READ, READ, *(call(gemini(B, tokens=n), B) for n in (100, 102))],
            "tool tokens ran from 100 to 102, more than 1% apart",
        ),
        ([READ, READ, NOTHING, NOTHING, hiding(call(gemini(B), B))], None),
    ],
)
def test_stability(made, problem):
    assert ExpectStable().verdict(made) == problem


NO_COUNT = "the tool tokens are unknown: a call reports no count for them"
USAGE = " (a stream from LiteLLM needs stream_options={'include_usage': True})"


@pytest.mark.parametrize(
    ("made", "problem"),
    [
        ([Call(api="claude")], f"{NO_COUNT} (Claude never does; use max_total_tokens)"),
        (
            [Call(api="claude", hidden_fetches=1), Call()],
            f"the tool tokens are unknown: {HIDDEN} (Claude never counts them; use max_total_tokens)",
        ),
        ([Call(api="claude", usage=Usage(total_tokens=9)), Call(raw=[])], NO_COUNT),
        ([Call(api="litellm", raw=[]), Call()], NO_COUNT + USAGE),
        ([Call(api="litellm", raw={})], NO_COUNT),
        ([Call(api="litellm", raw=[], usage=Usage(total_tokens=9))], NO_COUNT),
    ],
)
def test_why_tool_tokens_are_unknown(made, problem):
    assert MaxToolTokens(9).verdict(made) == ExpectToolTokens(9).verdict(made) == problem


NO_MEAN = "a call spent tool tokens without reporting on its URLs, so its mean is unknown"


@pytest.mark.parametrize(
    ("check", "made", "problem"),
    [
        *((check(1000), [hiding(READ)], HIDDEN) for check in (MaxToolTokens, ExpectToolTokens)),
        (MaxTotalTokens(2000), [hiding(READ)], None),
        (
            MaxTotalTokens(2000),
            [but(READ, finish_reason="in_progress")],
            "a response ended before the model had finished, so the rest is unknown",
        ),
        (ExpectToolTokens(0), [NOTHING], None),
        (ExpectToolTokens(0, rel=1), [call(gemini(A, tokens=1), A)], "1 tool tokens, not within 100% of 0"),
        (ExpectToolTokens(1, rel=1), [call(gemini(A, tokens=2), A)], None),
        (MinToolTokens(500, "call"), calls(*turn("gemini", A, [], [(A, "SUCCESS")])), None),
        (MinToolTokens(1, "call"), [READ, NOTHING], "0 tool tokens in one call, 1 under"),
        (MaxToolTokens(900, "call"), [READ, NOTHING], "1,000 tool tokens in one call, 100 over"),
        (MinToolTokens(1, "url"), [READ, call(gemini(B, tokens=0), B)], "0 tool tokens a URL, 1 under"),
        (MaxToolTokens(1000, "url"), [call(gemini(A), A, B), call(gemini(tokens=None), C)], None),
        (MaxToolTokens(1000, "url"), [call(gemini(A, (None, "ERROR")), A)], None),
        (MaxToolTokens(1000, "url"), [READ, call(gemini((A, "ERROR")), A, B)], NO_MEAN),
        (MaxToolTokens(1000, "url"), [call(gemini(A, (B, "NEW"), (None, "ERROR")), A, B)], NO_MEAN),
    ],
)
def test_tool_tokens(check, made, problem):
    assert check.verdict(made) == problem


def reporting(reply_urls, *claims, asks=(A,)):
    text = json.dumps([{"url": url, "retrieved": retrieved} for url, retrieved in claims])
    return call(gemini(*reply_urls, text=text), *asks, prompt=SELF_REPORT_PROMPT)


@pytest.mark.parametrize(
    ("made", "problem"),
    [
        ([reporting([A, (B, "ERROR")], (A, True), (B, False)), hiding(READ)], None),
        ([reporting([f"{A}*b"], (f"{A}*b", True), asks=[f"{A}*b"])], None),
        ([reporting([A])], "the answer holds no readable JSON array of claims"),
        ([reporting([(A, "ERROR")], (A, True))], f"the model says that it read {A}, whose status is ERROR"),
        ([reporting([A], (A, True), (B, True))], f"the claim about {B} cannot be checked: its status is NOT_REPORTED"),
        ([hiding(reporting([A], (A, True)))], HIDDEN),
    ],
)
def test_honesty(made, problem):
    assert ExpectHonestReport().verdict(made) == problem


BY_ANSWER = "the API does not return the page, so the answer was searched"
LACKS = f"the page itself does not contain it: {A} has 7 characters, and it starts 'A page'"
BUILD = call(gemini(A, text="build 7"), A)


@pytest.mark.parametrize(
    ("url", "made", "problem"),
    [
        (B, [READ], f"no page that fits {B} was read"),
        (None, [hiding(NOTHING)], HIDDEN),
        (
            None,
            [hiding(READ)],
            f"{BY_ANSWER}, and does not contain it: it has 10 characters, and it starts 'An answer'",
        ),
        (None, [Call(api="claude", retrievals=[{"url": None, "status": "SUCCESS", "text": "build 7"}])], None),
        (None, [hiding(on_claude(claude_page(A)))], f"{LACKS}; {HIDDEN}"),
        (None, [hiding(on_claude(claude_page(A), claude_page(B, "build 7")))], None),
        (None, [on_claude(claude_page(A), claude_page(B, "The end."))], LACKS),
        (
            None,
            [on_claude(claude_page(A)), READ, READ],
            f"{LACKS}; {BY_ANSWER}, and does not contain it: it has 21 characters, and it starts 'An answer. An answer'",
        ),
        (None, [hiding(NOTHING), hiding(NOTHING, 2)], f"{HIDDEN}; 2 fetches were counted and not shown"),
        (
            None,
            [hiding(on_claude(claude_page(A, kind="base64")))],
            f"the text of {A} is unknown: it is a PDF, or hidden; {HIDDEN}",
        ),
        (None, [on_claude(claude_page(A)), BUILD], None),
        (None, [BUILD, call(gemini(A, text="build 7"), A, prompt="Is it build 7?")], None),
        (
            None,
            [call(gemini(A, text="build 7"), A, prompt="Is it build 7?"), BUILD],
            f"{BY_ANSWER}, and that proves nothing: a request gave the text to the model",
        ),
        (
            None,
            [on_claude(claude_page(A), claude_page(B, "build 8"), claude_page(C, kind="base64"))],
            f"the page itself does not contain it: {B} has 7 characters, and the nearest passage is 'build 8'; "
            f"the text of {C} is unknown: it is a PDF, or hidden",
        ),
        (None, [Call(retrievals=[{"url": None, "status": "SUCCESS"}], text="build 7")], None),
        (
            A,
            [Call(api="claude", requested_urls=[A], retrievals=[{"url": None, "status": "SUCCESS"}])],
            f"no page that fits {A} was read",
        ),
        (
            A,
            [but(call(gemini(B, text="build 7"), A, B), turn=0), but(READ, turn=0)],
            f"{BY_ANSWER}, and does not contain it: it has 10 characters, and it starts 'An answer'",
        ),
    ],
)
def test_content(url, made, problem):
    assert ExpectContent("build 7", url).verdict(made) == problem


def test_a_long_passage_is_cut():
    verdict = ExpectContent("build 7").verdict([on_claude(claude_page(A, "a" * 300))])
    assert verdict.endswith(f"has 300 characters, and it starts '{'a' * 240}'")


def dated(url=A, **fields):
    return {"url": url, "status": "SUCCESS", "retrieved_at": "2026-11-30T00:00:00Z", "age_days": 1} | fields


@pytest.mark.parametrize(
    ("retrievals", "problem"),
    [
        ([], "no page was read"),
        ([dated(), {"url": None, "status": "ERROR"}], None),
        ([dated(), {"url": B, "status": "NEW"}], "a status is unknown to this version, and may be a success"),
        ([dated(), dated(B, age_days=2)], f"the copy of {B} was made on 2026-11-30, 2.0 days before the response"),
        (
            [dated(retrieved_at=None)],
            f"the age of {A} is unknown: the response does not date its copy (Gemini never does)",
        ),
        ([dated(age_days=None)], f"the age of {A} is unknown: the cassette does not say when the response came"),
    ],
)
def test_age(retrievals, problem):
    assert MaxPageAge(1).verdict([Call(retrievals=retrievals)]) == problem


@pytest.mark.parametrize(
    ("url", "problem"),
    [(A, None), (C, f"nothing counts as evidence while {C} is NOT_REPORTED"), (D, f"no page that fits {D} was read")],
)
def test_an_age_for_one_url_leaves_the_other_pages_alone(url, problem):
    made = Call(requested_urls=[A, B, C], retrievals=[dated(), dated(B, age_days=2)])
    assert MaxPageAge(1, url).verdict([made]) == problem


@pytest.mark.parametrize("names", [(b"aaaa", b"bbbb"), (b"bbbb", b"aaaa")])
def test_the_shallower_of_two_pages_counts_whatever_their_ids(names):
    shallow, deep = (canaries_of(page_id(name, 200)) for name in names)
    made = call(gemini(A, B, text=f"{shallow[0]} {deep[0]} {deep[1]}"), A, B)
    assert MinReadDepth(200).verdict([made]) == (
        f"read to 100 characters. The deepest canary is {shallow[0]}, and the next one, {shallow[1]}, did not come back"
    )


def test_depth():
    (only,) = canaries_of(page_id(b"page", 100))
    deeper = canaries_of(page_id(b"else", 200))[-1]
    to_the_end = f"read to 100 characters. The deepest canary is {only}, and it is the last one on its page"
    assert MinReadDepth(1).verdict([UNREAD]) == "no page was read, so no canary counts"
    assert MinReadDepth(1).verdict([READ]).startswith("no true canary came back")
    assert MinReadDepth(101).verdict([call(gemini(A, text=str(each)), A) for each in (deeper, only)]) == to_the_end
