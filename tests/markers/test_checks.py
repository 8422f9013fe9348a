import json

import pytest

from pytest_urlcontext import Call
from pytest_urlcontext.evidence.claims import SELF_REPORT_PROMPT
from pytest_urlcontext.markers.api_error import ExpectApiError
from pytest_urlcontext.markers.causes import ruled_out
from pytest_urlcontext.markers.retrieval import ExpectCited, ExpectOnlyUrls, ExpectRetrieved, ExpectStatus
from pytest_urlcontext.markers.self_report import ExpectHonestReport
from pytest_urlcontext.markers.stability import ExpectStable
from pytest_urlcontext.markers.tokens import ExpectToolTokens, MaxToolTokens, MaxTotalTokens, MinToolTokens
from tests.support import study
from tests.support.calls import call
from tests.support.replies import BAD_KEY, OVERLOADED, TOO_MANY, A, B, C, gemini

TOKEN_CHECKS = [
    ExpectToolTokens(0),
    *(c(n, per) for c, n in ((MaxToolTokens, 10**9), (MinToolTokens, 0)) for per in ("test", "call", "url")),
]
EVERY_CHECK = [
    *TOKEN_CHECKS,
    *(ExpectStatus("NOT_REPORTED"), ExpectRetrieved(0), ExpectOnlyUrls("*"), ExpectCited("*"), MaxTotalTokens(10**9)),
    *(ExpectApiError(400), ExpectStable(), ExpectHonestReport()),
]
PLAIN = "http://example.com/a"
READ, MIXED = call(gemini(A), A), call(gemini(A, (B, "ERROR"), tokens=1200), A, B)
LOST = call(study.reply("r2", "3"), *study.FIGURES["cases"]["3"])


@pytest.mark.parametrize("check", EVERY_CHECK)
def test_nothing_holds_without_a_result(check):
    assert check.verdict([]) == "no call seen"
    assert check.verdict([call(OVERLOADED, A)] * 2)


@pytest.mark.parametrize("check", TOKEN_CHECKS)
def test_no_token_check_holds_on_an_unknown_count(check):
    assert "unknown" in check.verdict([READ, call(gemini(B, tokens=None), B)])


@pytest.mark.parametrize(
    ("check", "calls"),
    [
        (ExpectStatus("SUCCESS", "error"), [MIXED]),
        (ExpectStatus("SUCCESS", url="*/a"), [MIXED]),
        (ExpectStatus("SUCCESS", min_rate=0.7), [READ] * 7 + [call(gemini((A, "ERROR")), A)] * 3),
        (ExpectRetrieved(1), [READ, MIXED]),
        (ExpectRetrieved(0), [call(TOO_MANY, A)]),
        (ExpectOnlyUrls(A), [call(gemini("http://www.example.com/a/"), A)]),
        (MaxToolTokens(2200), [READ, MIXED]),
        (MaxToolTokens(1200, "call"), [READ, MIXED]),
        (MinToolTokens(1000, "url"), [READ, MIXED, call(gemini((B, "ERROR"), tokens=150), B)]),
        (MaxToolTokens(0), [call(TOO_MANY, A), call(gemini(tokens=None))]),
        (ExpectToolTokens(100, rel=0.29), [call(gemini(A, tokens=129), A)]),
        (MaxTotalTokens(1015), [READ, call(TOO_MANY, A)]),
        (ExpectApiError(400, match="no good"), [call(BAD_KEY, A)]),
        (ExpectStable(), [READ, MIXED, call(gemini(A, tokens=1010), A)]),
        (ExpectStable(), [call(gemini(A, B), A), call(gemini(A, "http://www.example.com/b"), A)]),
    ],
)
def test_holds(check, calls):
    assert check.verdict(calls) is None


@pytest.mark.parametrize(
    ("check", "calls", "problem"),
    [
        (ExpectStatus("SUCCESS", url=C), [MIXED], f"no requested or reported URL fits {C}"),
        (ExpectStatus("SUCCESS"), [call(gemini())], "no URL was requested or reported"),
        (ExpectStatus("SUCCESS", min_rate=0.6), [MIXED], "SUCCESS for 1 of 2 URLs (1 ERROR); 60% must be"),
        (ExpectRetrieved(at_least=2), [READ, READ], "1 distinct URL had the status SUCCESS"),
        (ExpectRetrieved(0), [LOST], "a call's URL metadata is missing"),
        (ExpectRetrieved(0), [call(gemini(tokens=None), tools=[])], "no call enabled the tool"),
        (ExpectRetrieved(0), [call(gemini((None, "SUCCESS")))], "a SUCCESS names no URL"),
        (
            ExpectRetrieved(0),
            [call(gemini((A, "ERROR"), finish="MAX_TOKENS"), A, B)],
            "a call's URL metadata is missing",
        ),
        (ExpectRetrieved(0), [call(gemini((A, "NEW")), A)], "a status is unknown to this version"),
        (MaxToolTokens(9), [call({"candidates": [{"finishReason": "STOP"}]}, A)], "the tool tokens are unknown"),
        (
            MaxToolTokens(9),
            [call({"status": "queued", "usage": {"total_tokens": 0}}, A, api="interactions")],
            "the tool tokens are unknown",
        ),
        (ExpectOnlyUrls("*"), [READ, LOST], "a call's URL metadata is missing"),
        (ExpectOnlyUrls("*"), [call(gemini(A, (None, "ERROR")), A)], "a retrieval names no URL"),
        (ExpectOnlyUrls("*"), [call(gemini(tokens=None))], "no URL was reported"),
        (ExpectOnlyUrls(A), [READ.model_copy(update={"attempted_urls": (C,)})], f"the model also tried {C}"),
        (MaxToolTokens(2199), [READ, MIXED], "2,200 tool tokens, 1 over"),
        (MinToolTokens(1001, "call"), [READ, MIXED], "1,000 tool tokens in one call, 1 under"),
        (MaxToolTokens(500, "url"), [call(gemini(A, B, tokens=1001), A, B)], "500.5 tool tokens a URL, 0.5 over"),
        (MaxToolTokens(10**6, "url"), [READ, LOST], "a call spent tool tokens without reporting on its URLs"),
        (MaxToolTokens(10**6, "url"), [call(gemini((A, "ERROR")), A)], "no URL had the status SUCCESS"),
        (ExpectToolTokens(500), [READ], "1,000 tool tokens, not within 5% of 500"),
        (ExpectToolTokens(2000), [READ], "1,000 tool tokens, not within 5% of 2,000"),
        (MaxTotalTokens(10**6), [call({"candidates": []}, A)], "the total is unknown"),
        (ExpectApiError(400), [call(BAD_KEY, A)], "the error was 400 INVALID_ARGUMENT: That key is no good."),
        (ExpectApiError(400, "NOT_FOUND"), [call(TOO_MANY, A)], "the error was 400"),
        (ExpectStable(), [READ, MIXED], "no request was made twice"),
        (ExpectStable(), [call(gemini(A, B), A), READ], f"{B} was SUCCESS in 1 of 2"),
        (
            ExpectStable(),
            [call(gemini(A, (PLAIN, "ERROR")), A, PLAIN), call(gemini((A, "ERROR"), PLAIN), A, PLAIN)],
            f"{PLAIN} was ERROR in 1 of 2",
        ),
        (ExpectStable(), [LOST, LOST], "no sample reports a retrieval"),
        (ExpectStable(), [READ, call(gemini(A, tokens=None), A)], "the tool tokens are unknown"),
        (ExpectStable(), [READ, call(gemini(A, tokens=1011), A)], "tool tokens ran from 1,000 to 1,011"),
        (ExpectHonestReport(), [READ], "no call was a url_context.self_report()"),
    ],
)
def test_fails(check, calls, problem):
    assert check.verdict(calls).startswith(problem)


@pytest.mark.parametrize(
    ("claims", "retrievals", "problem"),
    [
        ([(A, False)], [A], f"the model says that it did not read {A}, whose status is SUCCESS"),
        ([(A, True), (A, False)], [A], f"the model says that it did not read {A}, whose status is SUCCESS"),
        ([(A, False)], [], f"the claim about {A} cannot be checked: its status is NOT_REPORTED"),
        ([(A, "yes")], [A], f'the claim about {A} is unreadable: "retrieved" is neither true nor false'),
        ([("*", True)], [A], f"no claim about {A}; the claim about * cannot be checked: its status is NOT_REPORTED"),
    ],
)
def test_dishonest_reports(claims, retrievals, problem):
    text = json.dumps([{"url": url, "retrieved": retrieved} for url, retrieved in claims])
    assert ExpectHonestReport().verdict([call(gemini(*retrievals, text=text), A, prompt=SELF_REPORT_PROMPT)]) == problem


@pytest.mark.parametrize(
    ("url", "kind"),
    [
        ("example.com/a", "a URL with no scheme"),
        ("http://localhost:8000", "localhost"),
        ("http://[::1]/", "localhost"),
        ("http://192.168.1.5/", "a private network"),
        ("https://x.ngrok-free.app", "a tunnel"),
        ("https://youtu.be/x", "YouTube"),
        ("https://docs.google.com/document/d/x", "Google Workspace"),
        ("gs://bucket/x", "Cloud Storage"),
        ("https://storage.googleapis.com/b/x", "Cloud Storage"),
        ("https://example.com/talk.MP3?x=1", "audio and video"),
        ("https://notyoutube.com/a.pdf", None),
    ],
)
def test_urls_that_the_docs_rule_out(url, kind):
    assert ruled_out(url) == kind


def test_hundreds_of_pages_are_counted():
    assert ExpectRetrieved(300).verdict([call(gemini(*(f"{A}/{n}" for n in range(300))))]) is None


def test_a_claim_counts_under_another_spelling_of_its_url():
    text = json.dumps([{"url": A, "retrieved": True}])
    report = call(gemini(A, text=text), f"{A}#usage", prompt=SELF_REPORT_PROMPT)
    assert (
        ExpectHonestReport().verdict([Call(requested_urls=[A], retrievals=report.retrievals, claims=report.claims)])
        is None
    )
