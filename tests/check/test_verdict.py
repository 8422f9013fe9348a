"""Whether one page was read, and the causes that are given if it was not."""

import pytest

from pytest_urlcontext import ApiError, Call, Retrieval, Usage
from pytest_urlcontext.check.verdict import calls_about, page_result
from pytest_urlcontext.evidence.result import LOOKS_FINE, NO_REASON, Cause, PageResult
from tests.support.replies import A, B

TWIN, ROUTE, VIDEO = "https://example.org/a", "https://example.com/#/a", "https://youtube.com/watch"
IN_ITS_PLACE = f"another URL was read in its place: {TWIN}"


def made(*retrievals, asks=(A,), tokens=1000, **fields):
    retrievals = [Retrieval(url=each, status="SUCCESS") if isinstance(each, str) else each for each in retrievals]
    return Call(requested_urls=asks, retrievals=retrievals, usage=Usage(tool_tokens=tokens), **fields)


def failed(url=A, status="ERROR", **fields):
    return Retrieval(url=url, status=status, **fields)


def sized(chars):
    return made(Retrieval(url=A, status="SUCCESS", chars=chars))


READ, UNREAD, ELSEWHERE = made(A), made(failed(), tokens=150), made(failed(), TWIN)
OUTAGE = made(error=ApiError(kind="unavailable", code=503, message="Busy."))
REJECTED = made(error=ApiError(kind="rejected", code=400, message="No."))


def test_a_page_that_was_read():
    assert page_result(A, "m", [READ]) == PageResult(
        url=A, model="m", state="read", statuses=("SUCCESS",), tool_tokens=1000
    )


def test_only_calls_that_asked_for_the_page_and_have_a_result_count():
    assert calls_about(f"{A}/", [made(A, asks=[B]), OUTAGE, READ, REJECTED]) == [READ, REJECTED]


@pytest.mark.parametrize(
    ("samples", "options", "state", "statuses", "read_as"),
    [
        ([], {}, "inconclusive", (), None),
        ([READ], {"outage": "Busy."}, "inconclusive", ("SUCCESS",), None),
        ([UNREAD], {"outage": "Busy."}, "not read", ("ERROR",), None),
        ([READ, UNREAD], {}, "not read", ("SUCCESS", "ERROR"), None),
        ([REJECTED], {}, "not read", ("rejected 400",), None),
        ([ELSEWHERE], {}, "read elsewhere", ("ERROR",), TWIN),
        ([UNREAD, ELSEWHERE], {}, "not read", ("ERROR", "ERROR"), TWIN),
        ([ELSEWHERE], {"read_as": [B, "https://example.org/*"]}, "read", ("SUCCESS",), TWIN),
        ([ELSEWHERE], {"read_as": [B]}, "read elsewhere", ("ERROR",), TWIN),
        ([made(failed(), failed(TWIN))], {"read_as": [TWIN]}, "not read", ("ERROR",), None),
        ([made(failed(B), A, asks=[B, A])], {}, "read", ("SUCCESS",), None),
        ([made(failed(), B, TWIN, asks=[A, B])], {"read_as": [TWIN]}, "not read", ("ERROR",), None),
        ([made(failed(None, "SUCCESS"))], {}, "read", ("SUCCESS",), None),
        ([made(failed(None, "SUCCESS"), B, asks=[A, B])], {}, "not read", ("NOT_REPORTED",), None),
    ],
)
def test_a_page_is_read_only_if_every_sample_read_it(samples, options, state, statuses, read_as):
    page = page_result(A, "m", samples, **options)
    assert (page.state, page.statuses, page.read_as) == (state, statuses, read_as)


def test_an_outage_is_a_cause_and_leaves_the_result_short_of_samples():
    page = page_result(A, "m", [READ], outage="Busy.")
    assert (page.is_whole, page.causes) == (False, (Cause("Busy."),))


def test_the_shell_of_a_site_is_not_its_route_read_elsewhere():
    page = page_result(ROUTE, "m", [made(failed(ROUTE), "https://example.com/", asks=[ROUTE])])
    assert page.state == "not read"
    assert page.causes == (Cause("a fetcher never sends what follows #, so it gets only the site's empty shell"),)


@pytest.mark.parametrize(
    ("samples", "tool_tokens", "chars"),
    [
        ([READ, made(A, tokens=2004), UNREAD], 1502, None),
        ([UNREAD], 150, None),
        ([READ, made(A, tokens=None)], None, None),
        ([made(A, B, asks=[A, B])], None, None),
        ([sized(10), sized(30)], 1000, 20),
        ([made()], 1000, None),
    ],
)
def test_the_size_is_the_mean_of_the_samples_that_read_the_page_alone(samples, tool_tokens, chars):
    page = page_result(A, "m", samples)
    assert (page.tool_tokens, page.chars) == (tool_tokens, chars)


@pytest.mark.parametrize(
    ("sample", "seen", "causes"),
    [
        (READ, ["HTTP 404"], ()),
        (UNREAD, [], (NO_REASON,)),
        (UNREAD, [LOOKS_FINE], (LOOKS_FINE,)),
        (REJECTED, [], ("the request was rejected: 400: No.",)),
        (REJECTED, [LOOKS_FINE, "HTTP 404"], ("HTTP 404", "the request was rejected: 400: No.", LOOKS_FINE)),
        (ELSEWHERE, ["HTTP 301"], (IN_ITS_PLACE, "HTTP 301")),
        (made(TWIN), [], (IN_ITS_PLACE,)),
        (made(), [], ("the response says nothing of it, so the model may have skipped it",)),
        (made(failed(A, "PAYWALL")), [], ("the service says that it is behind a paywall",)),
        (made(failed(A, "UNSAFE")), [], ("the service says that it failed moderation",)),
        (made(failed(A, "SLOW")), [], ("SLOW is a status that this version does not know",)),
        (made(failed(VIDEO), asks=[VIDEO]), [], ("the tool's docs rule out YouTube",)),
        (made(failed(VIDEO, error_code="gone"), asks=[VIDEO], api="claude"), [], ("Claude's tool answered gone",)),
    ],
)
def test_the_causes_come_with_the_most_telling_first(sample, seen, causes):
    page = page_result(sample.requested_urls[0], "m", [sample], seen=list(map(Cause, seen)))
    assert list(map(str, page.causes)) == list(map(str, causes))


@pytest.mark.parametrize(
    ("state", "is_unread", "outcome"),
    [
        ("read", False, "passed"),
        ("not read", True, "failed"),
        ("read elsewhere", True, "failed"),
        ("inconclusive", False, "inconclusive"),
    ],
)
def test_only_a_page_that_was_read_passes(state, is_unread, outcome):
    page = PageResult(url=A, model="m", state=state)
    assert (page.is_unread, page.outcome) == (is_unread, outcome)
