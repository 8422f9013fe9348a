"""An example of each rule of evidence, on each API."""

import base64
import json

import pytest

from pytest_urlcontext.evidence.canaries import CANARY_PROMPT, canaries_of, page_id
from pytest_urlcontext.evidence.passages import holds
from pytest_urlcontext.evidence.turn import turns_of
from pytest_urlcontext.evidence.urls import normalise, readings
from pytest_urlcontext.markers.content import ExpectContent, MaxPageAge
from pytest_urlcontext.markers.depth import MinReadDepth
from pytest_urlcontext.markers.retrieval import ExpectCited, ExpectRetrieved, ExpectStatus
from pytest_urlcontext.markers.tokens import MaxTotalTokens, MinToolTokens
from tests.support.agents import APIS, turn, user
from tests.support.calls import asking, call, calls, request
from tests.support.replies import OVERLOADED, A, B, C, cites, claude, claude_blocks, claude_page, gemini, interaction

READ = ExpectStatus("SUCCESS")
CANARIES = list(map(str, canaries_of(page_id(b"page", 4000))))
OTHERS = list(map(str, canaries_of(page_id(b"else", 4000))))


def test_a_text_counts_only_in_a_turn_that_read_the_page():
    made = calls((gemini(A, text="Sign in."), asking([A])), (gemini(B, text="build 7"), asking([B])))
    assert "does not contain it" in ExpectContent("build 7", A).verdict(made)
    assert ExpectContent("build 7", B).verdict(made) is None
    from_memory = calls((gemini(A), asking([A])), (gemini(text="build 7", tokens=None), asking([])))
    assert "does not contain it" in ExpectContent("build 7").verdict(from_memory)


def test_an_answer_that_the_service_kept_was_given_to_the_model():
    first = (interaction((B, "SUCCESS"), text="build 7", id="one"), asking([B], "interactions"))
    then = (interaction((A, "SUCCESS"), text="build 7"), asking([A], "interactions", previous_interaction_id="one"))
    assert "gave the text" in ExpectContent("build 7", A).verdict(calls(first, then))


@pytest.mark.parametrize("check", [ExpectContent("build 7"), MaxPageAge(7), MinReadDepth(100)])
def test_a_mirror_does_not_make_up_for_the_page(check):
    mirror = claude_page(B, f"build 7 {CANARIES[0]}", retrieved_at="2026-11-30")
    assert check.verdict([call(claude(*mirror), B, api="claude")]) is None
    made = [call(claude(*claude_blocks(A, "ERROR"), *mirror), A, api="claude")]
    assert check.verdict(made) == f"nothing counts as evidence while {A} is ERROR"


@pytest.mark.parametrize("fixture", ["index", None])
@pytest.mark.parametrize(
    ("asked", "check", "passes"),
    [
        *((B, check, False) for check in (READ, ExpectStatus("SUCCESS", url="*"), ExpectStatus("SUCCESS", url=B))),
        *((B, check, True) for check in (ExpectStatus("SUCCESS", url=A), ExpectCited(A), MaxTotalTokens(5000))),
        *((B, check, True) for check in (ExpectRetrieved(1), MinToolTokens(1))),
        *((asked, READ, True) for asked in (A, f"{A}'s", "nothing")),
    ],
)
def test_a_call_with_no_tool_asks_for_pages_that_nobody_read(asked, check, passes, fixture):
    first = call(gemini(A, **cites(A)), A).model_copy(update={"fixture": fixture})
    verdict = check.verdict([first, call(gemini(tokens=None), asked, tools=[])])
    assert verdict is None if passes else f"A call asked for {B} with no tool" in verdict


def test_an_exact_url_requires_a_page_that_a_planning_step_names():
    made = [call(gemini(A), A), call(gemini(tokens=None), f"Compare {A} with {B}", tools=[])]
    assert (READ.verdict(made) is None, ExpectStatus("SUCCESS", url=B).verdict(made) is None) == (True, False)


@pytest.mark.parametrize("asked", [f"{A}'Neil", f"{A}|b", f"{A}東京"])
def test_only_a_report_shows_a_doubtful_url_to_have_been_tried(asked):
    def verdict(tried):
        return READ.verdict([call(gemini(tried), tried), call(gemini(tokens=None), asked, tools=[])])

    assert verdict(A) is None
    assert f"A call asked for {asked} with no tool" in verdict(B)


@pytest.mark.parametrize("api", [api for api in APIS if api != "stored interactions"])
@pytest.mark.parametrize(("first", "turns"), [([(A, "SUCCESS")], 2), ([], 1)])
def test_new_words_begin_a_turn_unless_a_requested_url_is_unreported(api, first, turns):
    asked, (reply, follow_up) = turn(api, f"Read {A}", first, [(A, "ERROR")])
    field = next(name for name in ("contents", "messages", "input") if name in follow_up.json)
    follow_up.json[field].append(user(api, "Look again."))
    made = calls(asked, (reply, follow_up))
    assert (len(turns_of(made)), "1 ERROR" in READ.verdict(made)) == (turns, True)


@pytest.mark.parametrize(
    ("wanted", "holding", "lacking"),
    [
        ("version 3.2", ["version 3.2.", "(Version **3.2**)", "version 3.21 or version 3.2, yes"],
         ["version 3.2rc1", "version 3.2.1", "version **3.2**1"]),
        ("42", ["$42", "42です", "1, 42"], ["142", "0.42", "1,42", "42.5", "x42"]),
        ("cat", ["cat's", "_cat_", "wild-cat"], ["cats", "bobcat", "cat_id", "cat\u0301x"]),
        ("пять", ["пять!"], ["пятьдесят"]),
        ("東京", ["東京都", "x東京x"], ["京都"]),
        ("삼월", ["삼월입니다"], ["사월"]),
        ("3月", ["は3月に"], ["13月"]),
        ("(new)", ["x(new)y"], ["new"]),
    ],
)  # fmt: skip
def test_a_text_does_not_match_part_of_a_word_or_number(wanted, holding, lacking):
    assert [text for text in [*holding, *lacking] if holds(text, wanted)] == holding


@pytest.mark.parametrize(
    ("missing", "in_a_page", "in_an_answer"),
    [([], 4000, 4000), ([5], 500, 4000), ([5, 6], 500, 4000), ([5, 6, 7], 500, 500), ([5, 7, 9], 500, 4000)],
)
def test_depth_ends_at_the_first_hole(missing, in_a_page, in_an_answer):
    text = " ".join(each for place, each in enumerate(CANARIES) if place not in missing)
    page = call(claude(*claude_page(A, text), text=" ".join(CANARIES)), A, api="claude")
    assert (page.read_depth, call(gemini(A, text=text), A).read_depth) == (in_a_page, in_an_answer)
    assert page.missing_start is None


@pytest.mark.parametrize(
    ("missing", "in_a_page", "in_an_answer"), [(0, True, True), (1, False, True), (2, False, True), (3, False, False)]
)
def test_a_hole_at_the_start_is_no_depth(missing, in_a_page, in_an_answer):
    text = " ".join(CANARIES[missing:20])
    made = call(claude(*claude_page(A, text)), A, api="claude"), call(gemini(A, text=text), A)
    verdicts = [MinReadDepth(2000).verdict([each]) for each in made]
    assert [each is None for each in verdicts] == [in_a_page, in_an_answer]
    assert all("the page's start is missing" in each for each in verdicts if each)


def test_of_two_pages_in_one_turn_the_shallower_counts():
    made = [call(gemini(A, B, text=" ".join([*CANARIES, *OTHERS[:2]])), A, B)]
    assert MinReadDepth(200).verdict(made) is None
    assert MinReadDepth(201).verdict(made) == (
        f"read to 200 characters. The deepest canary is {OTHERS[1]}, and the next one, {OTHERS[2]}, did not come back"
    )


@pytest.mark.parametrize("api", APIS)
@pytest.mark.parametrize(
    "prompt", [f"{A}を要約して", f"请总结{A}的内容", f"{A}를 요약해", f"{A}'s", f"<{A}|it>", f"{A}.次に"]
)
def test_the_service_settles_where_a_url_ends(api, prompt):
    made = calls(*turn(api, prompt, [], [(A, "SUCCESS")]))
    assert (READ.verdict(made), [each.requested_urls for each in made]) == (None, [(A,), (A,)])


@pytest.mark.parametrize(
    ("prompt", "read", "passes"),
    [
        (f"{A}と{B}を比べて", [A, B], True),
        (f"{A} and {A}'s", [A], True),
        (f"{A}?x=1&amp;y=2", [f"{A}?x=1&y=2"], True),
        (f"{A}/東京を要約", [f"{A}/%E6%9D%B1%E4%BA%AC"], True),
        (f"{A}/東京", [f"{A}/"], False),
        (f"{A}/東京 {A}/東京都", [f"{A}/東京"], False),
        (f"{A}/café", [f"{A}/caf"], False),
        (f"{A}/Москва", [f"{A}/Моск"], False),
        (f"{A}#usage", [A], True),
        (f"{A}/#/", [A], True),
        (f"{A}#/one", [A], False),
        (f"{A}#!one {A}#!two", [f"{A}#!one"], False),
    ],
)
def test_only_a_reading_of_the_url_answers_for_it(prompt, read, passes):
    assert (READ.verdict([call(gemini(*read), prompt)]) is None) == passes


def test_readings_come_longest_first_and_a_route_survives_normalising_twice():
    assert readings(f"{A}|b's") == [f"{A}|b's", f"{A}|b", A]
    assert normalise(normalise(f"{A}/#!/é/")) == f"{A}#!/%C3%A9"


def test_url_selects_its_page_in_every_turn_however_it_is_spelt():
    respelt = A.replace("https://", "http://www.")
    for other in (call(gemini((respelt, "ERROR"))), call(gemini(tokens=None), f"{A}を要約")):
        assert "1 of 2" in ExpectStatus("SUCCESS", url=A).verdict([call(gemini(A), A), other])
    assert (
        ExpectStatus("SUCCESS", url=A).verdict([call(gemini(A), A), call(gemini((respelt, "ERROR")), respelt)]) is None
    )
    assert ExpectRetrieved(1).verdict([call(gemini(A), A), call(gemini(respelt))]) is None
    assert ExpectRetrieved(2).verdict([call(gemini(A), A), call(gemini(respelt), respelt)]) is None


@pytest.mark.parametrize(("stop", "is_partial"), [("end_turn", False), ("max_tokens", True), ("pause_turn", True)])
def test_a_whole_answer_that_fetched_nothing_is_not_partial(stop, is_partial):
    made = call(claude(stop=stop), A, api="claude")
    assert (bool(made.gaps), bool(ExpectRetrieved(0).verdict([made]))) == (is_partial, is_partial)


@pytest.mark.parametrize("api", ["gemini", "interactions", "claude"])
@pytest.mark.parametrize(
    "prompt",
    [f"{A}の内容と料金ページ({B})を比較して", f"请比较{A}和链接:{B}", f"{{'a':'{A}','b':'{B}'}}", f"{A}|new={B}"],
)
@pytest.mark.parametrize("first", [A, f"{A}#install"])
def test_a_url_that_follows_a_doubtful_end_is_requested_too(api, prompt, first):
    prompt = prompt.replace(A, first)

    def made(*urls):
        read = [(url, "SUCCESS") for url in urls]
        blocks = [block for url in urls for block in claude_blocks(url, use_id=url)]
        reply = {"gemini": gemini(*read), "interactions": interaction(*read), "claude": claude(*blocks)}[api]
        return [call(reply, api=api, prompt=prompt)]

    requested = made(A, B)[0].requested_urls
    if first != A:  # an anchor runs on into the words after it
        requested = (requested[0].partition("#")[0], *requested[1:])
    assert (requested, READ.verdict(made(A, B))) == ((A, B), None)
    assert READ.verdict(made(A)) == READ.verdict(made(B)) == "SUCCESS for 1 of 2 URLs (1 NOT_REPORTED)"


@pytest.mark.parametrize(
    ("url", "is_reported"),
    [(f"{A}/東京?next={B}", False), (f"{A}'s/{B}", False), (f"{A}?q=site:{B}", False), (f"{A}?q=a|u={B}", True)],
)
def test_a_url_inside_another_is_not_requested(url, is_reported):
    assert call(gemini(url) if is_reported else gemini(), url, f"{A}'s").requested_urls == (url, f"{A}'s")


def test_the_text_of_a_requested_look_alike_is_not_the_pages():
    other = A.replace("//", "//www.")
    made = [call(claude(*claude_page(A, "Sign in."), *claude_page(other, "build 7")), A, other, api="claude")]
    assert "does not contain it" in ExpectContent("build 7", A).verdict(made)
    assert ExpectContent("build 7", other).verdict(made) is None


@pytest.mark.parametrize("requested", [[A], [A, B]])
def test_a_mirrors_canaries_do_not_deepen_a_page_whose_text_is_shown(requested):
    pages = [*claude_page(A, " ".join(CANARIES[:3])), *claude_page(B, " ".join(CANARIES))]
    made = [call(claude(*pages), *requested, api="claude")]
    assert (MinReadDepth(300).verdict(made), MinReadDepth(301).verdict(made)[:23]) == (None, "read to 300 characters.")


def test_a_page_that_is_asked_for_its_canaries_must_hold_some_itself():
    reply = claude(*claude_page(A, "Sign in."), *claude_page(B, " ".join(CANARIES)))
    assert MinReadDepth(100).verdict([call(reply, A, api="claude", prompt="Follow the link on")]) is None
    asked = call(reply, A, api="claude", prompt=CANARY_PROMPT)
    assert MinReadDepth(100).verdict([asked]).endswith(f"holds no canary: those that came back are not from {A}")


@pytest.mark.parametrize(
    "data",
    [b"<p>M&uuml;ller <b>7</b>", json.dumps("Müller 7").encode(), "Müller 7".encode("utf-16"), "Müller 7".encode()],
)
def test_a_text_file_gives_its_text_to_the_model_however_it_is_spelt(data):
    parts = [{"text": f"Read {A}"}, {"inlineData": {"data": base64.b64encode(data).decode()}}]
    made = [call(gemini(A, text="Müller 7"), contents=[{"parts": parts}])]
    assert "gave the text" in ExpectContent("Müller 7").verdict(made)


def test_a_cache_gives_its_text_to_the_call_after_an_outage():
    cache = request(
        {"contents": [{"parts": [{"text": "build 7"}]}], "tools": [{"urlContext": {}}]}, "/v1/cachedContents"
    )
    using = asking([A], tools=[], cachedContent="cachedContents/one")
    made = calls(({"name": "cachedContents/one"}, cache), (OVERLOADED, using), (gemini(A, text="build 7"), using))
    assert "gave the text" in ExpectContent("build 7").verdict(made)


@pytest.mark.parametrize("prompt", [f"{A}の記事/{B}の記事を比較して", f"{A}|lang=en&new={B}"])
def test_a_url_beyond_the_reported_end_is_no_part_of_the_first(prompt):
    assert call(gemini(A, B), prompt=prompt).requested_urls == (A, B)
    assert READ.verdict([call(gemini(A), prompt=prompt)]) == "SUCCESS for 1 of 2 URLs (1 NOT_REPORTED)"


@pytest.mark.parametrize("api", APIS)
def test_a_later_call_of_the_turn_may_show_that_two_urls_were_one(api):
    url = f"{A}?filter=link+eq+'{B}'&top=1"
    made = calls(*turn(api, f"Read {url}", [], [(url, "SUCCESS")]))
    assert (turns_of(made)[0].requested_urls, READ.verdict(made)) == ([url], None)


@pytest.mark.parametrize("first", [A, f"{A}#install"])
def test_a_third_url_is_requested_like_the_second(first):
    prompt = f"{first}の記事/{B}の記事/{C}の記事を比較して"
    assert READ.verdict([call(gemini(A, B, C), prompt=prompt)]) is None
    assert READ.verdict([call(gemini(A, B), prompt=prompt)]) == "SUCCESS for 2 of 3 URLs (1 NOT_REPORTED)"


@pytest.mark.parametrize("page", [A, f"{A}/café"])
def test_a_url_in_a_plain_anchor_is_not_requested(page):
    assert READ.verdict([call(gemini(page, C), f"{page}#next={B}", f"{C}'s")]) is None


@pytest.mark.parametrize("mirror", [B, A.replace("//", "//www.")])
def test_a_mirror_that_nobody_asked_for_adds_nothing_to_the_depth_that_is_shown(mirror):
    pages = [*claude_page(A, " ".join(CANARIES[:3])), *claude_page(mirror, " ".join([*CANARIES, *OTHERS[:2]]))]
    made = call(claude(*pages), A, api="claude")
    assert (made.read_depth, sorted(made.canaries)) == (300, sorted([CANARIES[2], OTHERS[1]]))


def test_the_missing_start_of_a_shallower_page_is_said_too():
    made = call(gemini(A, B, text=" ".join([*CANARIES, OTHERS[9]])), A, B)
    assert (made.read_depth, made.missing_start) == (4000, 1000)
