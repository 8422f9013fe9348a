"""A stored response is no evidence for a request that names another page, or that no longer gives a text away."""

import json

import pytest

from pytest_urlcontext.cassette.changed_pages import dropped_url
from pytest_urlcontext.cassette.contents import Exchange
from pytest_urlcontext.providers.endpoint import endpoint_of
from pytest_urlcontext.providers.messages import Response
from pytest_urlcontext.providers.request import ModelRequest
from tests.support.calls import request
from tests.support.project import shows
from tests.support.replies import A, B, C, gemini, interaction

APP = """
import datetime, os, requests, vcr
LATER = "LATER" in os.environ
PAGE = f"{A}/{'b' if LATER else 'a'}aaaaaaa-1111-4111-8111-111111111111"
def post(*parts, path="models/m:generateContent", **more):
    body = {"contents": [{"parts": [part]} for part in parts], "tools": [{"urlContext": {}}], **more}
    return requests.post(f"{os.environ['GOOGLE_GEMINI_BASE_URL']}/v1/{path}", json=body, headers={"x-goog-api-key": "k"})
"""
KEEPERS = {"ours": "", "vcr": "@pytest.mark.vcr", "use_cassette": "@vcr.use_cassette('own.yaml')"}
FIRST_PAGE = f"{A}/aaaaaaaa-1111-4111-8111-111111111111"


@pytest.fixture(params=KEEPERS)
def later(project, monkeypatch, request):
    """Record a test, in our cassette or without us in the suite's own, and replay it with LATER set."""

    def run(marker, body):
        source = APP + KEEPERS[request.param] + "\n{marker}\ndef test_it():\n    " + body
        project.write(source.replace("{marker}", marker if request.param == "ours" else ""))
        project.record()
        project.write(source.replace("{marker}", marker))
        monkeypatch.setenv("LATER", "1")
        return project.replay()

    return run


@pytest.mark.parametrize(
    "body",
    [
        "post({'text': 'Well?'}, systemInstruction={'parts': [{'text': f'Use {PAGE}'}]})",
        "post({'text': 'Well?'}, systemInstruction={'parts': [{'text': f'Use {PAGE[8:]}.'}]})",
        "post({'text': 'Well?'}, {'functionResponse': {'response': {'found': PAGE}}})",
        "post({'text': PAGE}, path='cachedContents'), post({'text': 'Well?'})",
    ],
    ids=["instruction", "no scheme", "result", "cache"],
)
def test_a_response_about_a_page_that_has_changed_is_no_evidence(project, later, body):
    project.service.always(gemini(FIRST_PAGE))
    result = later("@expect_status('SUCCESS')", body)
    result.assert_outcomes(failed=1)
    assert "ignore=" not in result.stdout.str()


def test_nor_is_a_later_one_for_which_the_service_kept_the_request(project, later):
    project.service.queue = [interaction(id="one", tokens=0), interaction((FIRST_PAGE, "SUCCESS"), id="two")]
    ask = "post(path='interactions', model='m', tools=[{'type': 'url_context'}], "
    body = f"{ask}input='Hi', system_instruction=PAGE), {ask}input='Go', previous_interaction_id='one')"
    later("@expect_status('SUCCESS')", body).assert_outcomes(failed=1)


def test_a_url_that_was_never_tried_may_change(project, later):
    project.service.always(gemini(B))
    body = "post({'text': B}, systemInstruction={'parts': [{'text': f'Write links like {PAGE}'}]})"
    later("@expect_status('SUCCESS')", body).assert_outcomes(passed=1)


def drifted_pair(project, recorded, now, options=""):
    """Replay two calls from a suite's cassette, after their instructions have changed."""
    body = """
@pytest.mark.vcr({})
{}
def test_it():
    for rule in {!r}:
        post({{'text': 'Well?'}}, systemInstruction={{'parts': [{{'text': rule}}]}})
"""
    project.write(APP + body.format("", "", recorded))
    project.record().assert_outcomes(passed=1)
    project.write(APP + body.format(options, "@expect_status('SUCCESS')", now))
    return project.replay()


@pytest.mark.parametrize("page", [B, "www.example.com/b", "example.com/b", "the other page"])
def test_a_changed_page_does_not_get_a_later_requests_answer(project, page):
    project.service.queue = [gemini(A), gemini(tokens=None)]
    result = drifted_pair(project, [f"Use {A}", f"Thank {A}"], [f"Use {page}", f"Praise {A}"])
    result.assert_outcomes(failed=1)
    shows(result, "The suite's match_on accepts one, but the wording differs.")


@pytest.mark.parametrize(
    ("recorded", "now"),
    [
        ([f"Use {A} and {B}", f"Check {B}"], [f"Use example.com/c and {B}", f"Compare {A} and {B}"]),
        ([f"Use {A} and {B}", f"Check {B}, not {A}"], [f"Use the other page, and {B}"]),
    ],
)
def test_nor_does_a_url_that_it_shares_with_that_request_give_it_one(project, recorded, now):
    project.service.queue = [gemini(A), gemini(B)]
    drifted_pair(project, recorded, now).assert_outcomes(failed=1)


@pytest.mark.parametrize(("page", "outcome"), [(C, "failed"), (A, "passed")])
def test_nor_does_it_get_an_earlier_answer_again(project, page, outcome):
    project.service.queue = [gemini(B), gemini(A, B)]
    recorded, now = [f"Use {B}", f"Add {A} to {B}"], [f"Use {B}", f"Add {page} to {B}", f"Use {B}"]
    drifted_pair(project, recorded, now, "allow_playback_repeats=True").assert_outcomes(**{outcome: 1})


def test_nor_does_a_page_whose_id_has_changed_get_one_from_our_cassette(project, later):
    project.service.queue = [gemini(FIRST_PAGE), gemini(tokens=None)]
    ask = "post({'text': 'Well?'}, systemInstruction={'parts': [{'text': page}]})"
    later("@expect_status('SUCCESS')", f"[{ask} for page in (PAGE, {FIRST_PAGE!r})]").assert_outcomes(failed=1)


@pytest.mark.parametrize("first", [[A], [A, B]])
def test_requests_for_other_pages_may_change_places(project, first):
    project.service.queue = [gemini(*first), gemini(B)]
    rules = [f"Use {' and '.join(first)}", f"Use {B}"]
    drifted_pair(project, rules, rules[::-1]).assert_outcomes(passed=1)


def is_dropped(url, before, now):
    """Say whether a response that read `url` is refused once its request's instruction has changed."""
    stored = saying(before)
    response = Response(200, "", {}, json.dumps(gemini(url)).encode())
    return dropped_url(stored, saying(now), [Exchange(stored.http, response, stored.endpoint)]) == url


def saying(rule):
    sent = request({"contents": [], "systemInstruction": {"parts": [{"text": rule}]}})
    return ModelRequest(sent, endpoint_of(sent))


@pytest.mark.parametrize("glued", [f"{A}#usage|new=%s", f"{A}の記事/%sの記事", f"{{'old':'{A}','new':'%s'}}"])
def test_a_url_that_follows_another_with_no_space_is_held_too(glued):
    page = f"{B}/café"
    assert is_dropped(page, f"Use {glued % page}", f"Use {glued % C}")
    assert not is_dropped(page, f"Use {glued % page}", f"Read {page}")


def test_a_page_that_moves_into_anothers_query_is_dropped():
    assert is_dropped(B, f"Use {B}", f"Use {A}?lang=français&url={B}")


@pytest.mark.parametrize("scheme", ["https://", ""])
@pytest.mark.parametrize("more", ["+dogs", "%20dogs", "&page=2", "&lt=5", "@2.0", "/2", ".html"])
@pytest.mark.parametrize("page", ["example.com/find?q=cats", "example.com/?q=cats", "example.com/#/cats"])
def test_a_url_that_has_grown_names_another_page(scheme, more, page):
    assert is_dropped(f"https://{page}", f"Use {scheme}{page} now", f"Use {scheme}{page}{more} now")


@pytest.mark.parametrize(
    ("written", "url"),
    [
        ("(example.com/a).", A),
        ("请读example.com/a的内容", A),
        ("example.com/a,example.com/b", A),
        ("example.com/b;example.com/a", A),
        ("Docs,example.com/a,pricing", A),
        ("docs.url=example.com/a", A),
        ("https:&#x2F;&#x2F;example.com&#x2F;a", A),
        ("https%3A//example.com/a", A),
        ("example.com%2Fa", A),
        ("example.com", "https://example.com/"),
        ("page=www.Example.com/a/", A),
        ("example.com/a#usage", A),
        ("example.com/app#/billing", "https://example.com/app#/billing"),
        ("example.com/東京 now", "https://example.com/東京"),
        ("10.0.0.1:8080/a", "http://10.0.0.1:8080/a"),
        ("http://intranet/a", "http://intranet/a"),
        (r'{"url": "https:\/\/example.com\/a"}', A),
        ("https://go.example.org/?to=https%3A%2F%2Fexample.com%2Fa&n=1", A),
        ("<a href='https://example.com/a?b=1&amp;c=2'>", f"{A}?b=1&c=2"),
    ],
)
def test_a_page_is_named_however_its_address_is_written(written, url):
    assert is_dropped(url, f"Use {written}", f"Use {C}")
    assert not is_dropped(url, f"Use {written}", f"Try {written}")


def test_a_text_that_the_stored_request_held_was_given(project, later):
    project.service.always(gemini(A, text="It has no build 7."))
    marker = "@urlcontext(ignore='build .')\n@expect_content('build 7')"
    result = later(marker, "post({'text': f'Has {A} build {\"?\" if LATER else 7}'})")
    result.stdout.fnmatch_lines(["*a request gave the text to the model"])


def test_yesterday_and_today_keep_their_order_on_the_next_day(project, monkeypatch):
    project.service.queue = [gemini(A, text=text) for text in ("old", "first", "second")]
    project.write(f"""{APP}
@urlcontext
def test_it():
    today = datetime.date.today() - datetime.timedelta(days=not LATER)
    days = ["2020-01-01"] * (not LATER) + [today - datetime.timedelta(days=1), today]
    answers = [post({{"text": f"{{A}} on {{day}}"}}).json()["candidates"][0]["content"]["parts"][0]["text"] for day in days]
    assert answers[-2] == "first"
""")
    project.record().assert_outcomes(passed=1)
    monkeypatch.setenv("LATER", "1")
    project.replay().assert_outcomes(passed=1)


IN_THE_INSTRUCTION = "post({'text': 'Well?'}, systemInstruction={'parts': [{'text': f'%s {A}'}]})"


@pytest.mark.parametrize(
    ("before", "after", "reply", "outcome"),
    [
        (IN_THE_INSTRUCTION % "Use", IN_THE_INSTRUCTION % "Read", gemini((A, "ERROR")), "failed"),
        (IN_THE_INSTRUCTION % "Use", IN_THE_INSTRUCTION % "Read", gemini(A), "passed"),
        ("post({'text': 'Hi'})", "post({'text': A}, tools=[])", gemini(tokens=None), "passed"),
    ],
    ids=["reworded and lost", "reworded", "another test's page, with no tool"],
)
def test_verify_compares_an_edited_test_in_a_suites_shared_cassette(project, before, after, reply, outcome):
    marks = "@pytest.mark.vcr\n@pytest.mark.default_cassette('shared')\n"
    others = f"post({{'text': f'Sum up {{A}}'}}), {IN_THE_INSTRUCTION % 'Cite'}"
    project.service.respond = lambda seen: gemini(A) if seen.json["tools"] else gemini(tokens=None)
    project.write(f"{APP}{marks}def test_it():\n    {others}, {before}")
    project.record().assert_outcomes(passed=1)
    project.write(f"{APP}{marks}@urlcontext\ndef test_it():\n    {after}\n{marks}def test_other():\n    pass")
    project.service.always(reply)
    project.live("--urlcontext-verify", "-k", "not other").assert_outcomes(**{outcome: 1})


def test_verify_sees_an_agents_lost_page_in_a_shared_cassette(project):
    step = "{'role': 'model', 'parts': [{'functionCall': {'name': 'f'}}]}, {'parts': [{'functionResponse': {'name': 'f'}}]}"
    project.write(f"""{APP}
@urlcontext
@pytest.mark.default_cassette("shared")
@pytest.mark.parametrize("url", [A, B], ids="ab")
def test_it(url):
    ask = {{"parts": [{{"text": url}}]}}
    said = post(contents=[ask]).json()["candidates"][0]["content"]["parts"][1]
    post(contents=[ask, {step}], history=said)
""")

    def agent(unread, words):
        def respond(seen):
            url = seen.json["contents"][0]["parts"][0]["text"]
            if "history" in seen.json:
                return gemini((url, "ERROR" if url in unread else "SUCCESS"))
            return gemini(tokens=None, text=words, parts=[{"functionCall": {"name": "f"}}])

        return respond

    project.service.respond = agent([], "One moment.")
    project.record(mode="new_episodes").assert_outcomes(passed=2)
    project.service.respond = agent([B], "Let me see.")
    result = project.live("--urlcontext-verify")
    result.assert_outcomes(passed=1, failed=1)
    shows(result, "regression: test_it.py::test_it[b]")


def test_a_hook_that_leaves_a_stored_body_no_longer_json_changes_no_verdict(project):
    project.write(f"""{APP}
def hook(request):
    request.body = request.body.replace(b'"hidden"', b"<hidden>")
    return request
@pytest.mark.vcr(before_record_request=hook)
@expect_status("SUCCESS")
def test_it(): post({{"text": A}}, systemInstruction={{"parts": [{{"text": B}}]}}, labels="hidden")
""")
    project.service.always(gemini(A))
    project.both(passed=1)
    project.live("--urlcontext-verify").assert_outcomes(passed=1)
