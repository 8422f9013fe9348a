"""The canaries of a page."""

import pytest

from pytest_urlcontext.evidence.canaries import CANARY_PROMPT, Canary, canaries_of, page_id


def test_a_canary_is_written_and_found_in_one_form():
    canary = Canary(page_id(b"pages", 4000), 100)
    assert str(canary) == "CANARY-70616765fa0-100-b6e1e2ab"
    assert list(Canary.all_in(f"See {str(canary).upper()}.")) == [canary]


@pytest.mark.parametrize(
    ("chars", "count", "first"), [(99, 0, []), (350, 3, [116]), (4000, 40, [100]), (400_000, 40, [10_000])]
)
def test_canaries_are_evenly_spaced_up_to_the_end(chars, count, first):
    offsets = [each.offset for each in canaries_of(page_id(b"page", chars))]
    assert (len(offsets), offsets[:1], offsets[-1:]) == (count, first, [chars] if count else [])


def test_a_canary_knows_its_place():
    first, second = canaries_of(page_id(b"page", 200))
    assert [(each.is_the_first, each.next) for each in (first, second)] == [(True, second), (False, None)]


@pytest.mark.parametrize("hyphen", ["\u2010", "\u2011", "\u2013", "\\-"])
def test_a_canary_is_found_with_typographic_or_escaped_hyphens(hyphen):
    canary = Canary(page_id(b"page", 4000), 100)
    assert list(Canary.all_in(str(canary).replace("-", hyphen))) == [canary]


def test_the_prompt_stays_as_cassettes_have_it():
    assert CANARY_PROMPT == (
        "Read the URL below. List every code on that page that starts with CANARY-, exactly as it is written, "
        "one a line, from the first to the last. Do not invent any."
    )
