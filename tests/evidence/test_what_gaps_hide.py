"""Each gap says what it may hide, and how many tries have no row."""

import pytest

from pytest_urlcontext import Call, Retrieval
from pytest_urlcontext.evidence.gaps import Hides
from pytest_urlcontext.evidence.turn import Turn
from tests.support.replies import A, B, C

OTHER, ANOTHER = "https://example.org/other", "https://example.org/another"


def got(url, status="SUCCESS", *in_answer_to):
    return Retrieval(url=url, status=status, in_answer_to=in_answer_to)


@pytest.mark.parametrize(
    ("fields", "gaps"),
    [
        ({"retrievals": [got(None)]}, [(Hides.FETCHES, 0)]),
        ({"retrievals": [got(None, "ERROR")]}, [(Hides.URLS, 0)]),
        ({"retrievals": [got(None)], "requested_urls": [A]}, [(Hides.URLS, 0)]),
        ({"retrievals": [got(A, "NEW")]}, [(Hides.SUCCESSES, 0)]),
        ({"retrievals": [got(A, "UNSPECIFIED")]}, [(Hides.SUCCESSES, 0)]),
        ({"requested_urls": [A]}, [(Hides.FETCHES, 0)]),
        ({"attempted_urls": [A]}, [(Hides.FETCHES, None)]),
        ({"requested_urls": [A], "attempted_urls": [A]}, [(Hides.FETCHES, 0)]),
        ({"hidden_fetches": 2}, [(Hides.FETCHES | Hides.TOOL_TOKENS, 2)]),
        ({"retrievals": [got(A)], "attempted_urls": [A, B, C], "requested_urls": [B]}, [(Hides.SUCCESSES, 1)]),
        ({"retrievals": [got(A)], "attempted_urls": [A, B, C, OTHER], "requested_urls": [B]}, [(Hides.SUCCESSES, 2)]),
    ],
)
def test_what_is_hidden(fields, gaps):
    assert [(gap.hides, gap.unlisted) for gap in Turn([Call(**fields)]).gaps] == gaps


@pytest.mark.parametrize(
    ("attempted", "retrievals", "waiting"),
    [
        ([A], [got("http://www.example.com/a")], None),
        ([A], [got(OTHER)], None),
        ([A], [got(A), got(OTHER)], None),
        ([A, B], [got(A)], B),
        ([A, B, C], [got(A)], f"{B}, {C}"),
        ([A, B], [got(OTHER)], B),
        ([A, B], [got(OTHER, "SUCCESS", B)], A),
        ([A, B], [got(A), got(OTHER, "SUCCESS", A)], B),
        ([A, B], [got(ANOTHER), got(OTHER, "SUCCESS", A)], None),
    ],
)
def test_a_result_under_another_name_answers_for_one_url(attempted, retrievals, waiting):
    gaps = (f"the model handed {waiting} to the tool, and no result came",) if waiting else ()
    assert Call(attempted_urls=attempted, retrievals=retrievals).gaps == gaps
