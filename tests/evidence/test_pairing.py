import pydantic
import pytest

from pytest_urlcontext import Call
from tests.support.calls import call
from tests.support.replies import A, B, C, gemini


def pairs(requested, *retrievals):
    return [tuple(pair) for pair in call(gemini(*retrievals), *requested).pairs]


def test_by_url_and_not_by_position():
    assert pairs([A, B], (B, "ERROR"), A) == [(A, A, "SUCCESS"), (B, B, "ERROR")]


def test_a_rewritten_url_pairs():
    rewritten = "http://www.example.com/a/"
    assert pairs([A], rewritten) == [(A, rewritten, "SUCCESS")]


def test_an_ambiguous_rewriting_is_not_guessed():
    plain, www = "http://example.com/a", "https://www.example.com/a"
    assert pairs([A, plain], www) == [(A, None, "NOT_REPORTED"), (plain, None, "NOT_REPORTED"), (None, www, "SUCCESS")]


def test_nameless_entries_go_to_as_many_leftovers():
    assert pairs([A, B, C], A, (None, "ERROR"), (None, "ERROR"))[1:] == [(B, None, "ERROR"), (C, None, "ERROR")]
    assert pairs([A, B], A, (None, "ERROR"))[1:] == [(B, None, "ERROR")]


@pytest.mark.parametrize("nameless", [["SUCCESS"], ["SUCCESS", "ERROR"], ["SUCCESS"] * 3])
def test_nameless_entries_are_otherwise_left_over(nameless):
    found = pairs([A, B], *((None, status) for status in nameless))
    assert found[:2] == [(A, None, "NOT_REPORTED"), (B, None, "NOT_REPORTED")]
    assert found[2:] == [(None, None, status) for status in sorted(nameless)]


def test_a_url_tried_twice_is_read_if_either_try_was():
    assert pairs([A], (A, "ERROR"), A) == pairs([A], A, (A, "ERROR")) == [(A, A, "SUCCESS")]


def test_status_of():
    plain = "http://example.com/a"
    made = call(gemini(A, (plain, "ERROR"), C), A, plain, B)
    assert list(map(made.status_of, (A + "/", plain, B, C))) == ["SUCCESS", "ERROR", "NOT_REPORTED", "SUCCESS"]
    with pytest.raises(LookupError, match="names 0 of this call's URLs"):
        made.status_of("https://example.com/typo")


def test_a_call_is_frozen_and_survives_json():
    made = call(gemini((A, "NEW_THING")), A)
    assert made.status_of(A) == "NEW_THING"
    assert Call.model_validate_json(made.model_dump_json()) == made
    with pytest.raises(pydantic.ValidationError):
        made.text = "other"
