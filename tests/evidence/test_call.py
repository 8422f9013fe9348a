"""What a call derives from its fields."""

import pytest

from pytest_urlcontext import ApiError, Call, Retrieval, Status, Usage
from pytest_urlcontext.evidence.call import Claim, RequestBodies
from pytest_urlcontext.evidence.result import Result
from tests.support.replies import A, B

REJECTED, OUTAGE = (ApiError(kind=kind, message="No.") for kind in ("rejected", "unavailable"))
READ = [Retrieval(url=A, status="SUCCESS")]
COUNTED, SPENT = Usage(total_tokens=15), Usage(total_tokens=515, tool_tokens=500)
MISSING = "a call's URL metadata is missing, so what it tried is unknown"
NOT_PASSED_ON = "the gateway passed on neither URL metadata nor usage, so what was tried is unknown"
UNFINISHED = "a response ended before the model had finished, so the rest is unknown"


@pytest.mark.parametrize(
    ("kind", "expected", "inconclusive"),
    [("rejected", False, False), ("rate_limit", False, True), ("rate_limit", True, False)],
)
def test_an_outage_that_the_test_asked_for_is_a_result(kind, expected, inconclusive):
    assert Call(error=ApiError(kind=kind, message="No.", expected=expected)).inconclusive is inconclusive


@pytest.mark.parametrize(
    ("code", "status", "message", "unknown"),
    [
        (404, None, "models/x is not found", True),
        (404, None, "CachedContent not found", False),
        (400, None, "Invalid model name passed in", True),
        (400, None, "Too many URLs", False),
        (500, None, "Invalid model name passed in", False),
        (None, "UNKNOWN_MODEL", "No.", True),
    ],
)
def test_errors_that_name_an_unknown_model(code, status, message, unknown):
    assert ApiError(kind="rejected", code=code, status=status, message=message).is_an_unknown_model is unknown


@pytest.mark.parametrize(
    ("head", "words"), [({}, "No."), ({"code": 400}, "400: No."), ({"code": 400, "status": "BAD"}, "400 BAD: No.")]
)
def test_an_error_in_words(head, words):
    assert str(ApiError(kind="rejected", message="No.", **head)) == words


@pytest.mark.parametrize(
    ("fields", "ending"),
    [
        ({}, "names 0 of this call's URLs, which are: none"),
        ({"retrievals": [Retrieval(url=None, status="ERROR")]}, "which are: none"),
        ({"requested_urls": [A, B]}, f"names 2 of this call's URLs, which are: {A}, {B}"),
    ],
)
def test_a_status_is_only_for_one_url(fields, ending):
    with pytest.raises(LookupError, match=f"{ending}$"):
        Call(**fields).status_of("https://example.com/*")


@pytest.mark.parametrize(
    ("model", "version", "another"), [("a", "a-001", False), ("a", "b", True), ("a", None, False), (None, "b", False)]
)
def test_served_by_another_model(model, version, another):
    assert Call(model=model, model_version=version).served_by_another is another


def test_the_intended_model_is_the_one_that_the_test_asked_for():
    assert (Call(model="a").intended_model, Call(model="b", in_place_of="a").intended_model) == ("a", "a")


def test_only_pages_that_were_read_are_read_urls():
    assert Call(requested_urls=[A + "/", B], retrievals=READ).read_urls == {A}


@pytest.mark.parametrize(
    ("fields", "shows"),
    [
        ({}, True),
        ({"api": "interactions"}, True),
        ({"api": "generate_content"}, False),
        ({"error": REJECTED}, False),
        ({"finish_reason": None}, False),
        ({"attempted_urls": [A]}, False),
        ({"retrievals": READ}, False),
        ({"usage": SPENT}, False),
    ],
)
def test_a_whole_list_of_steps_shows_that_nothing_was_tried(fields, shows):
    assert Call(**{"api": "claude", "finish_reason": "end_turn"} | fields).shows_that_nothing_was_tried is shows


@pytest.mark.parametrize(
    ("fields", "gaps"),
    [
        ({}, []),
        ({"api": "litellm"}, [NOT_PASSED_ON]),
        ({"api": "litellm", "finish_reason": "length"}, [NOT_PASSED_ON]),
        ({"api": "litellm", "usage": COUNTED}, []),
        ({"api": "litellm", "retrievals": READ}, []),
        ({"api": "litellm", "error": REJECTED}, []),
        ({"usage": SPENT}, [MISSING]),
        ({"usage": SPENT, "tool_enabled": False}, []),
        ({"usage": SPENT, "error": REJECTED}, []),
        ({"usage": SPENT, "search_queries": ["news"]}, []),
        ({"usage": SPENT, "attempted_urls": [A], "turn": 0}, []),
        ({"usage": SPENT, "turn": 0}, [MISSING]),
        ({"usage": SPENT, "api": "interactions"}, [MISSING]),
        ({"usage": SPENT, "api": "interactions", "turn": 0}, []),
        ({"usage": SPENT, "api": "interactions", "turn": 0, "finish_reason": "incomplete"}, [MISSING]),
        ({"finish_reason": "MAX_TOKENS"}, [MISSING]),
        ({"finish_reason": "MAX_TOKENS", "usage": COUNTED}, []),
        ({"finish_reason": "MAX_TOKENS", "retrievals": READ, "requested_urls": [A]}, []),
        ({"finish_reason": "MAX_TOKENS", "retrievals": READ, "requested_urls": [A, B]}, [MISSING]),
        ({"requested_urls": [A]}, [MISSING]),
        ({"requested_urls": [A], "turn": 0}, []),
        ({"requested_urls": [A], "error": REJECTED}, []),
        ({"attempted_urls": [A]}, [MISSING]),
        ({"retrievals": [Retrieval(url=A, status="UNSPECIFIED")]}, ["a retrieval has no status, and may be a success"]),
        ({"hidden_fetches": None}, ["fetches made from code are left out of the response, and it does not count them"]),
        ({"finish_reason": "in_progress"}, [UNFINISHED]),
        ({"finish_reason": "queued"}, [UNFINISHED]),
        ({"error": REJECTED, "broke_off": True}, [UNFINISHED]),
    ],
)
def test_gaps(fields, gaps):
    assert list(Call(**fields).gaps) == gaps


@pytest.mark.parametrize(
    ("fields", "tool", "total"),
    [
        ({}, None, None),
        ({"usage": SPENT}, 500, 515),
        ({"usage": COUNTED}, 0, 15),
        ({"usage": COUNTED, "retrievals": READ}, None, 15),
        ({"usage": COUNTED, "attempted_urls": [A]}, None, 15),
        ({"usage": COUNTED, "hidden_fetches": 1}, None, 15),
        ({"usage": COUNTED, "api": "litellm"}, None, 15),
        ({"usage": COUNTED, "error": REJECTED}, 0, 15),
        ({"error": REJECTED}, 0, 0),
        ({"error": REJECTED, "broke_off": True}, None, None),
        ({"error": OUTAGE}, None, None),
    ],
)
def test_a_missing_count_is_zero_only_if_nothing_can_have_been_spent(fields, tool, total):
    made = Call(**fields)
    assert (made.billed_tool_tokens, made.billed_total_tokens) == (tool, total)


@pytest.mark.parametrize(("sources", "scripted"), [(["live", "scripted"], True), (["replayed"], False)])
def test_one_scripted_call_makes_a_result_scripted(sources, scripted):
    assert Result(test="t", sources=sources).scripted is scripted


def test_an_unknown_status_keeps_its_short_name():
    status = Status("url_retrieval_status_slow")
    assert (status.name, status.value, status.known) == ("SLOW", "SLOW", False)


@pytest.mark.parametrize("name", ["SUCCESS", "ERROR", "PAYWALL", "UNSAFE", "UNSPECIFIED", "NOT_REPORTED"])
def test_a_status_is_equal_to_its_short_name(name):
    status = Status(f"URL_RETRIEVAL_STATUS_{name}")
    assert (status, status.known) == (name, True)


@pytest.mark.parametrize(
    "reason", ["max_tokens", "model_context_window_exceeded", "budget_exceeded", "length", "TOO_MANY_TOOL_CALLS"]
)
def test_an_answer_that_ran_into_a_limit_may_have_lost_its_metadata(reason):
    assert Call(finish_reason=reason).gaps == (MISSING,)


@pytest.mark.parametrize(
    "made",
    [Call(), Call(error=REJECTED, retrievals=READ, claims=[Claim(url=A, retrieved=None)])],
)
def test_a_call_is_read_back_from_its_json(made):
    assert Call.model_validate_json(made.model_dump_json()) == made


@pytest.mark.parametrize("made", [Call(), REJECTED, READ[0], Claim(url=A, retrieved=None)])
def test_no_field_is_an_empty_string_in_place_of_none(made):
    assert {name for name, value in made if value == ""} <= {"text", "digest", "function_arguments"}


def test_a_bare_call_has_no_words_and_was_not_scripted():
    made = Call()
    assert (made.text, made.request_digest, made.scripted, made.sent.bodies) == ("", "", False, ())


def test_pages_and_bodies_are_not_printed_and_what_was_sent_is_not_dumped():
    page = Retrieval(url=A, status="SUCCESS", text="bulky page")
    made = Call(retrievals=[page], sent=RequestBodies(("bulky request",)), raw="bulky response")
    assert "bulky" not in repr(made)
    assert "sent" not in made.model_dump()


def test_a_report_does_not_say_which_calls_were_repeats():
    assert "is_a_repeat" not in Call(is_a_repeat=True).model_dump()
