"""What reached the model: its content, its age and its depth."""

import base64
import json
import urllib.parse

import pytest

from pytest_urlcontext.evidence.canaries import CANARY_PROMPT, canaries_of, page_id
from pytest_urlcontext.markers.content import ExpectContent, MaxPageAge
from pytest_urlcontext.markers.depth import MinReadDepth
from pytest_urlcontext.report.compare import compare_calls
from tests.support.agents import model, turn, user
from tests.support.calls import asking, call, calls, request
from tests.support.replies import A, B, claude, claude_page, gemini, interaction

PRICE = "Plan B costs 41 euros"
HOLDS = ExpectContent(PRICE)
CANARIES = canaries_of(page_id(b"page", 4000))
FIRST, SECOND, THIRD = map(str, CANARIES[:3])


def on_claude(*pages, text="An answer."):
    return [call(claude(*(block for each in pages for block in each), text=text), A, api="claude")]


@pytest.mark.parametrize("text", [PRICE, "So: plan b  COSTS\n**41**\u00a0_euros_."])
def test_case_space_and_emphasis_do_not_count(text):
    assert HOLDS.verdict([call(gemini(A, text=text), A)]) is None
    assert HOLDS.verdict([call(interaction((A, "SUCCESS"), text=text), A, api="interactions")]) is None
    assert HOLDS.verdict(on_claude(claude_page(A, text))) is None


def test_a_failure_names_its_evidence_the_size_and_the_nearest_passage():
    text = "Welcome. " * 20 + "Plan B costs 49 euros a month."
    assert HOLDS.verdict(on_claude(claude_page(A, text), text=PRICE)) == (
        f"the page itself does not contain it: {A} has 210 characters, and the nearest passage is "
        "'Welcome. Welcome. Welcome. Welcome. Plan B costs 49 euros a month'"
    )
    assert HOLDS.verdict([call(gemini(A, text="Nothing."), A)]) == (
        "the API does not return the page, so the answer was searched, and does not contain it: "
        "it has 8 characters, and it starts 'Nothing'"
    )


def test_a_pdf_is_unknown_whatever_the_answer_says():
    pdf = claude_page(A, PRICE, kind="base64")
    assert HOLDS.verdict(on_claude(pdf, text=PRICE)) == f"the text of {A} is unknown: it is a PDF, or hidden"


def test_url_selects_the_page():
    made = on_claude(claude_page(A), claude_page(B, PRICE))
    assert [bool(ExpectContent(PRICE, url).verdict(made)) for url in (A, B, "*/c")] == [True, False, True]
    mixed = [call(gemini(A, (B, "ERROR"), text=PRICE), A, B)]
    assert [bool(ExpectContent(PRICE, url).verdict(mixed)) for url in (A, B, None, "*/c")] == [False, True, True, True]


def inline(text):
    return [{"parts": [{"text": A}, {"inlineData": {"data": base64.b64encode(text.encode()).decode()}}]}]


def giving_away(text):
    """Tests in which a request holds `text`, and the answer repeats it."""
    reply = gemini(A, text=text)
    return [
        calls((reply, asking([A], prompt=text))),
        calls((reply, asking([A], systemInstruction={"parts": [{"text": text.upper()}]}))),
        calls((reply, asking([], contents=inline(text)))),
        calls((reply, asking([], contents=[{"parts": [{"text": f"{A} {text[:9]}"}, {"text": text[9:]}]}]))),
        calls((gemini(tokens=None), asking([], prompt=text)), (reply, asking([A]))),
        calls(({}, request({"contents": text}, "/v1/cachedContents")), (reply, asking([A]))),
    ]


@pytest.mark.parametrize("made", giving_away(PRICE))
def test_text_that_a_request_gave_away_proves_nothing(made):
    assert HOLDS.verdict(made).endswith("a request gave the text to the model")


def test_a_later_request_may_quote_the_answer():
    history = [user("gemini", A), model("gemini", PRICE)]
    assert (
        HOLDS.verdict(calls((gemini(A, text=PRICE), asking([A])), *turn("gemini", "Why?", [], history=history))) is None
    )


def test_an_answer_from_memory_proves_nothing():
    from_memory = call(gemini(text=PRICE, tokens=None))
    assert HOLDS.verdict([from_memory]) == "no page was read"
    assert "does not contain it" in HOLDS.verdict([from_memory, call(gemini(A), A)])
    before_reading, reading = turn("gemini", A, [], [(A, "SUCCESS")])
    before_reading[0]["candidates"][0]["content"]["parts"][-1]["text"] = PRICE
    assert "does not contain it" in HOLDS.verdict(calls(before_reading, reading))


@pytest.mark.parametrize(
    ("dates", "problem"),
    [
        (["2026-11-24T00:00:00Z", "2026-12-01T00:01:00"], None),
        (
            ["2026-11-30T00:00:00Z", "2026-10-14T00:00:00+00:00"],
            "was made on 2026-10-14, 48.0 days before the response",
        ),
        ([None], "is unknown"),
        (["yesterday"], "is unknown"),
        (["2027-01-01T00:00:00Z"], "is unknown"),
        ([], "is NOT_REPORTED"),
    ],
)
def test_the_age_of_each_copy(dates, problem):
    verdict = MaxPageAge(days=7).verdict(on_claude(*(claude_page(A, retrieved_at=date) for date in dates)))
    assert verdict is None if problem is None else problem in verdict


def read_to(*texts, status="SUCCESS"):
    return [call(gemini((A, status), text=text), A) for text in texts]


def test_only_a_true_canary_of_a_page_that_was_read_counts():
    invented = [THIRD.replace("-300-", "-400-"), THIRD[:-1] + ("0" if THIRD[-1] != "0" else "1")]
    assert read_to(" ".join([SECOND.lower(), FIRST, *invented]))[0].read_depth == 200
    assert read_to(SECOND, status="ERROR")[0].read_depth is None
    assert on_claude(claude_page(A, SECOND))[0].read_depth == 200
    assert [made[-1].read_depth for made in giving_away(SECOND)] == [None] * 6


def test_a_shallow_read_shows_the_deepest_canary_and_the_next():
    assert MinReadDepth(200).verdict(read_to(SECOND)) is None
    other = canaries_of(page_id(b"else", 4000))[0]
    assert MinReadDepth(201).verdict(read_to(f"{FIRST} {SECOND} {other}")) == (
        f"read to 200 characters. The deepest canary is {SECOND}, and the next one, {THIRD}, did not come back. "
        f"A second page id appears, so an old copy may have been read: {other.page}"
    )
    assert MinReadDepth(1).verdict(read_to(SECOND, "None.")).startswith("no true canary came back")


def sized(*sizes):
    return [made for size in sizes for made in on_claude(claude_page(A, "x" * size))]


@pytest.mark.parametrize(
    ("old", "new", "changes"),
    [
        (read_to(THIRD), read_to(SECOND), [("regression", "read depth 300 -> 200 (the start is missing)")]),
        (read_to(THIRD), read_to("None."), [("regression", "read depth 300 -> 0")]),
        (read_to(SECOND), read_to(f"{FIRST} {THIRD}"), [("change", "read depth 200 -> 300")]),
        (read_to(FIRST, THIRD), read_to(f"{FIRST} {SECOND}"), [("unstable", "read depth 100 to 300 -> 200")]),
        (sized(1000), sized(1100), []),
        (sized(1000), sized(400), [("regression", "characters 1,000 -> 400 (-60%)")]),
        (sized(400, 1000), sized(400), [("unstable", "characters 400 to 1,000 -> 400")]),
        (
            sized(400),
            on_claude(claude_page(A, kind="base64")),
            [("inconclusive", "only the old side has the page's size")],
        ),
    ],
)
def test_comparing_depths_and_sizes(old, new, changes):
    assert [(change.kind, change.detail) for change in compare_calls(old, new, 0.1)] == changes


@pytest.mark.parametrize(
    "escape", [json.dumps, urllib.parse.quote, lambda text: text.encode("ascii", "xmlcharrefreplace").decode()]
)
def test_text_that_a_request_gave_in_escapes(escape):
    text = "Cr\u00e8me br\u00fbl\u00e9e\n4711"
    assert (
        ExpectContent(text)
        .verdict([call(gemini(A, text=text), A, prompt=escape(text))])
        .endswith("gave the text to the model")
    )
    assert ExpectContent(text).verdict([call(gemini(A, text=json.dumps(text)), A)]) is None


@pytest.mark.parametrize("status", ["SUCCESS", "ERROR"])
def test_one_page_of_canaries_does_not_speak_for_another(status):
    assert MinReadDepth(1).verdict([*read_to(SECOND), call(gemini((B, status)), B, prompt=CANARY_PROMPT)])
    assert (MinReadDepth(1).verdict([*read_to(SECOND), call(gemini((B, status)), B)]) is None) == (status == "SUCCESS")
