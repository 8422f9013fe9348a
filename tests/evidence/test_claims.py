import json

import pytest

from pytest_urlcontext.evidence.claims import SELF_REPORT_PROMPT, read_claims
from tests.support.replies import A, B

ARRAY = json.dumps([{"url": B + "/", "retrieved": False, "chars": 0}, {"url": A, "retrieved": True, "chars": 12}])


def claims(text):
    return [(claim.url, claim.retrieved, claim.chars) for claim in read_claims(text, [A, B])]


@pytest.mark.parametrize(
    "form", ["{}", "```json\n{}\n```", 'As [asked] [{{"so: {} Done [1].', '{{"pages": {}}}', "{0} {0}"]
)
def test_claims_are_paired_by_url_wherever_the_array_stands(form):
    assert claims(form.format(ARRAY)) == [(A, True, 12), (B, False, 0)]


@pytest.mark.parametrize(
    "text", ["", "I read both pages.", ARRAY[:-5], "[]", '[{"a": 1}]', '[{"' * 3000, '[{"a":' * 3000]
)
def test_wording_and_broken_json_claim_nothing(text):
    assert claims(text) == []


def test_a_value_of_another_type_is_not_guessed():
    assert claims(json.dumps([{"url": A, "retrieved": "true", "chars": "many"}])) == [(A, None, None)]


def test_other_items_are_skipped_and_unasked_urls_come_last():
    items = [{"url": "https://other.test"}, "and", {"url": B, "chars": True}]
    assert claims(json.dumps(items)) == [(B, None, None), ("https://other.test", None, None)]


def test_the_prompt_stays_as_cassettes_have_it():
    assert SELF_REPORT_PROMPT == (
        "Try to read each URL below. Answer with a JSON array and nothing else, one object for each URL: "
        '{"url": the URL as given, "retrieved": true if you received its content and false if not, '
        '"chars": how many characters you received, as a whole number}.'
    )
