"""What a comparison of two runs' calls says, word for word."""

import json

import pytest

from pytest_urlcontext import ApiError, Call, Usage
from pytest_urlcontext.evidence.canaries import Canary
from pytest_urlcontext.report.compare import compare_calls, pair_requests
from tests.support.replies import A, B, C

OUTAGE = ApiError(kind="unavailable", code=503, message="Busy.")
REJECTED = ApiError(kind="rejected", code=400, message="No.")
NOT_FOUND = ApiError(kind="rejected", code=404, message="No.")
PLAIN = "http://example.com/a"


def made(*retrievals, asks=(A,), tokens=1000, **fields):
    retrievals = [{"url": each, "status": "SUCCESS"} if isinstance(each, str) else each for each in retrievals]
    return Call(requested_urls=asks, retrievals=retrievals, usage=Usage(tool_tokens=tokens), **fields)


def failed(url=A, status="ERROR", **fields):
    return {"url": url, "status": status, **fields}


def changes(old, new, **options):
    return [
        ": ".join(filter(None, [each.kind, each.url, each.detail])) for each in compare_calls(old, new, 0.1, **options)
    ]


@pytest.mark.parametrize(
    ("old", "new", "change"),
    [
        ([1000], [800], "regression: tool tokens 1,000 -> 800 (-20%)"),
        ([0], [101], "regression: tool tokens 0 -> 101"),
        ([1000, 1050], [1020, 1040], None),
        ([1000, 1050], [None], "inconclusive: only the old side has a tool token count"),
        ([1000], [1000, 2000], "unstable: tool tokens 1,000 -> 1,000 to 2,000"),
        ([1000], [500, 950, 1000], "unstable: tool tokens 1,000 -> 500 to 1,000"),
        ([1000, 2000, 2000], [1500], "unstable: tool tokens 1,000 to 2,000 -> 1,500"),
        ([1000], [1050, 3000], "unstable: tool tokens 1,000 -> 1,050 to 3,000"),
        ([1000, 2000], [2100, 3000], "unstable: tool tokens 1,000 to 2,000 -> 2,100 to 3,000"),
        ([1000], [500, 3000], "unstable: tool tokens 1,000 -> 500 to 3,000"),
        ([1000], [2000, 3000], "regression: tool tokens 1,000 -> 2,000 to 3,000 (+150%)"),
        ([2000, 3000], [1000], "regression: tool tokens 2,000 to 3,000 -> 1,000 (-60%)"),
        ([2000, 3000], [1000, 1900], "unstable: tool tokens 2,000 to 3,000 -> 1,000 to 1,900"),
    ],
)
def test_scattered_tool_tokens_regress_only_if_all_of_them_moved(old, new, change):
    old, new = ([made(A, tokens=count) for count in side] for side in (old, new))
    assert changes(old, new) == ([change] if change else [])


def deep(offset, *urls, **fields):
    return made(*urls or [A], canaries=[str(Canary("0123abcdfa0", offset))], **fields)


@pytest.mark.parametrize(
    ("old", "new", "found"),
    [
        ([deep(200), deep(300)], [deep(100), deep(200)], ["unstable: read depth 200 to 300 -> 100 to 200"]),
        ([deep(100), deep(200)], [deep(200), deep(300)], ["unstable: read depth 100 to 200 -> 200 to 300"]),
        (
            [deep(200, A, C)],
            [deep(100, PLAIN, B, asks=(PLAIN,))],
            [
                f"change: {C}: the model chose other URLs",
                f"change: {B}: a new URL: SUCCESS",
                "regression: read depth 200 -> 100",
            ],
        ),
        (
            [made(failed(A, "SUCCESS", chars=2000))],
            [made(failed(A, "SUCCESS", chars=1000))],
            [f"regression: {A}: characters 2,000 -> 1,000 (-50%)"],
        ),
        ([made(A)], [deep(100)], ["change: read depth 0 -> 100"]),
        ([deep(200)], [deep(100, A, B)], [f"change: {B}: a new URL: SUCCESS", "regression: read depth 200 -> 100"]),
        ([deep(200, asks=())], [deep(100, PLAIN, asks=())], ["regression: read depth 200 -> 100"]),
        (
            [deep(200, asks=())],
            [made(B, asks=(), canaries=[str(Canary("4567abcdfa0", 100))])],
            [f"change: {A}: the model chose other URLs", f"change: {B}: a new URL: SUCCESS"],
        ),
        (
            [deep(200)],
            [deep(100), deep(100, missing_start=100)],
            ["regression: read depth 200 -> 100 (the start is missing)"],
        ),
        (
            [made(failed(A, "SUCCESS", chars=10_000), failed(B, chars=100), failed(None, "SUCCESS", chars=100))],
            [
                made(
                    failed(PLAIN, "SUCCESS", chars=11_100),
                    failed(B, chars=900),
                    failed(None, "SUCCESS", chars=900),
                    asks=(),
                )
            ],
            [f"regression: {A}: characters 10,000 -> 11,100 (+11%)"],
        ),
    ],
)
def test_depths_and_sizes_are_compared_for_the_same_pages(old, new, found):
    assert changes(old, new) == found


@pytest.mark.parametrize(
    ("later", "change"),
    [
        ([failed()], f"regression: {A}: SUCCESS -> ERROR"),
        ([failed(PLAIN, "PAYWALL")], f"regression: {A}: SUCCESS -> PAYWALL"),
        ([failed(), A], f"change: {A}: the model chose other URLs"),
        ([failed(C)], f"change: {A}: the model chose other URLs"),
    ],
)
def test_a_page_is_lost_though_a_new_call_has_taken_the_place_of_its_own(later, change):
    new = [made(B, asks=(), request_digest="added"), made(*later, asks=(), request_digest="reworded")]
    assert changes([made(A, asks=())], new)[0] == change


def test_another_turns_failure_is_no_outcome_of_a_request_that_never_tries_the_page():
    old = [made(A, asks=()), made(failed(), asks=())]
    new = [made(asks=()), made(asks=()), made(failed(), asks=(), request_digest="added")]
    assert changes(old, new)[0].startswith(f"regression: {A}: SUCCESS in 1 of 2, ERROR in 1 of 2 -> NOT_REPORTED")


def to_depths(*offsets, retrievals=(A, B), asks=(A, B)):
    canaries = [str(Canary(f"{place}bcdef012710", offset)) for place, offset in enumerate(offsets)]
    return made(*retrievals, asks=asks, canaries=canaries)


@pytest.mark.parametrize(
    ("old", "new", "fall"),
    [
        ([to_depths(300, 200)], [to_depths(300, 200)], None),
        ([to_depths(300, 200)], [to_depths(300, 100)], "200 -> 100"),
        ([to_depths(300, 200)], [to_depths(200, 300)], "300 -> 200"),
        ([to_depths(300, 200)], [to_depths()], "300 -> 0"),
        ([to_depths(300, 200, asks=(A,))], [to_depths(300, 100, asks=(A,))], "200 -> 100"),
        ([to_depths(300, retrievals=(A, failed(B)))], [to_depths(100)], "300 -> 100"),
        ([to_depths(300, 200)], [to_depths(300)], None),  # the second id may have been an old copy's
        ([to_depths(300, 200), to_depths()], [to_depths(300, 100)] * 2, None),
    ],
)
def test_the_deepest_page_of_a_turn_does_not_speak_for_another(old, new, fall):
    regressions = [each for each in changes(old, new) if each.startswith("regression")]
    assert regressions == ([f"regression: read depth {fall}"] if fall else [])


@pytest.mark.parametrize(
    ("old", "new", "found"),
    [
        ([made(asks=(A, B, C))], [], [f"inconclusive: only the old side has a call for {A} and 2 more"]),
        ([made(asks=(A, B))], [], [f"inconclusive: only the old side has a call for {A} and 1 more"]),
        ([], [made(), made(B)], [f"change: only the new side has a call for {A}"]),
        ([], [Call(), Call(error=REJECTED)], ["change: only the new side has a call"]),
        ([], [made(failed(None), asks=())], ["change: only the new side has a call"]),
        ([], [made(error=OUTAGE)], ["inconclusive: outage on the new side: 503: Busy."]),
        ([], [Call()], []),
        ([made(A)], [made(A), made(error=OUTAGE)], ["inconclusive: outage on the new side: 503: Busy."]),
        ([Call()], [], []),
        ([made(error=OUTAGE), made(A)], [made(A)], ["inconclusive: outage on the old side: 503: Busy."]),
        ([made(A)], [made(error=REJECTED)], ["regression: accepted -> rejected with 400"]),
        (
            [made(A)],
            [made(failed()), made(A), made(failed())],
            [f"unstable: {A}: SUCCESS -> SUCCESS in 1 of 3, ERROR in 2 of 3"],
        ),
        ([made(A, hidden_fetches=1)], [made(A, hidden_fetches=2)], []),
        ([made(A, B, asks=(A, B))], [made(A)], [f"inconclusive: {B}: only the old side asks for this URL"]),
        ([made(A, B, asks=(A, B))], [made(A, failed(B))], [f"regression: {B}: SUCCESS -> ERROR"]),
        (
            [made(A, B)],
            [made(A, C, asks=(A, C))],
            [f"regression: {B}: SUCCESS -> NOT_REPORTED", f"change: {C}: a new URL: SUCCESS"],
        ),
        (
            [made(A, B)],
            [made(A, failed(B), C)],
            [f"regression: {B}: SUCCESS -> ERROR", f"change: {C}: a new URL: SUCCESS"],
        ),
        ([made(A)], [made(A), made(A, B)], [f"change: {B}: a new URL: SUCCESS in 1 of 2, NOT_REPORTED in 1 of 2"]),
        ([made(A, B)], [made(failed(), B)], [f"regression: {A}: SUCCESS -> ERROR"]),
        (
            [made(A, B), made(A)],
            [made(A)],
            [f"unstable: {B}: SUCCESS in 1 of 2, NOT_REPORTED in 1 of 2 -> NOT_REPORTED"],
        ),
    ],
)
def test_calls_and_statuses(old, new, found):
    assert changes(old, new) == found


def by(model, version=None, **fields):
    return made(*[] if "error" in fields else [A], model=model, model_version=version, **fields)


MOVED = "tool tokens 1,000 -> 3,000 (+200%)"


@pytest.mark.parametrize(
    ("old", "new", "found"),
    [
        (by("a"), by("b", tokens=3000), [f"change: {MOVED}"]),
        (by("a"), by("b", tokens=None), ["change: tool tokens 1,000 -> unknown"]),
        (by("a"), by("models/a", tokens=3000), [f"regression: {MOVED}"]),
        (by(None), by("b", tokens=3000), [f"regression: {MOVED}"]),
        (by("a"), by(None, tokens=3000), [f"regression: {MOVED}"]),
        (by("a"), by(None, in_place_of="a", tokens=3000), [f"regression: {MOVED}"]),
        (by(None), by("b", in_place_of="a", tokens=3000), [f"change: {MOVED}"]),
        (by("c"), by("a", in_place_of="a", tokens=3000), [f"regression: {MOVED}"]),
        (by("alias", "b"), by("b", "b", tokens=3000), [f"regression: {MOVED}"]),
        (by("a", "a"), by("b", "b", tokens=3000), [f"change: {MOVED}", "change: served by a -> b"]),
        (by("a", "a"), by("b", "c"), ["change: served by a -> c"]),
        (by("a", "a"), by("b"), []),
        (by("a"), by("b", "b"), []),
        (by("a", "b"), by("b", "b", in_place_of="a"), []),
        (by("a", "a"), by("b", "a", tokens=3000), ["inconclusive: b was served by a, as the old side was"]),
        (by("a"), by("b", error=NOT_FOUND), ["inconclusive: the model b is unknown or retired"]),
        (by("a", "a"), by("b", "a", error=REJECTED), ["regression: accepted -> rejected with 400"]),
        (by("a", "a"), by("b", "b", error=REJECTED), ["regression: accepted -> rejected with 400"]),
    ],
)
def test_across_models(old, new, found):
    assert changes([old], [new]) == found


def test_another_models_page_size_is_only_a_change():
    old, new = (made(failed(A, "SUCCESS", chars=chars), model=model) for chars, model in ((1000, "a"), (500, "b")))
    assert changes([old], [new]) == [f"change: {A}: characters 1,000 -> 500 (-50%)"]


def test_every_version_of_each_side_is_named():
    old, new = ([by("a", f"a-00{number}") for number in side] for side in ((2, 1), (3, 2)))
    assert changes(old, new) == ["change: served by a-001, a-002 -> a-002, a-003"]


def test_side_by_side_only_one_models_versions_are_news():
    assert changes([by("a", "a")], [by("b", "b")], side_by_side=True) == []
    assert changes([by("a", "a-001")], [by("a", "a-002")], side_by_side=True) == ["change: served by a-001 -> a-002"]


@pytest.mark.parametrize(
    ("first", "second", "new"),
    [
        ({"model": "a"}, {"model": "b"}, {"model": "b"}),
        ({"request_digest": "1"}, {"request_digest": "2"}, {"request_digest": "2", "model": "b"}),
        (
            {"request_digest": "1", "steady_digest": "x"},
            {"request_digest": "2", "steady_digest": "y"},
            {"request_digest": "3", "steady_digest": "y"},
        ),
        ({"request_digest": "1"}, {"request_digest": "2", "requested_urls": [A]}, {"requested_urls": [A]}),
    ],
)
def test_requests_pair_by_their_strongest_clue(first, second, new):
    ((paired, _),) = pair_requests([Call(**first), Call(**second)], [Call(**new)]).both
    assert paired[0].first == Call(**second)


def test_a_request_is_paired_only_once():
    new = [made(url, asks=[url], request_digest=url) for url in (A, B)]
    assert list(map(len, pair_requests([made(A, B, asks=(A, B))], new))) == [1, 0, 1]


def test_values_that_were_read_from_files_compare_as_equal():
    def reread(call):
        return Call.model_validate(json.loads(call.model_dump_json()))

    old = [reread(by("alias", "b-001")) for _ in range(2)]
    new = [reread(by("b", "b-001", tokens=3000))]
    assert changes(old, new) == [f"regression: {MOVED}"]


@pytest.mark.parametrize(
    ("now", "said"),
    [
        ({"pdf_bytes": 9500}, []),
        ({"pdf_bytes": 900}, [f"regression: {A}: bytes 9,000 -> 900 (-90%)"]),
        ({"chars": 14}, [f"inconclusive: {A}: only the old side has a PDF"]),
    ],
)
def test_a_pdf_is_compared_by_its_bytes(now, said):
    assert changes([made(failed(A, "SUCCESS", pdf_bytes=9000))], [made(failed(A, "SUCCESS", **now))]) == said


def test_a_page_that_now_redirects_is_lost_though_the_model_chose_it():
    old = [made(A, asks=(), attempted_urls=[A])]
    assert changes(old, [made(B, asks=(), attempted_urls=[A])])[0] == f"regression: {A}: SUCCESS -> NOT_REPORTED"
    assert changes(old, [made(B, asks=(), attempted_urls=[B])])[0] == f"change: {A}: the model chose other URLs"


@pytest.mark.parametrize(
    ("read", "hidden", "is_lost"), [([], 0, True), ([], 1, False), ([A], 0, False), ([], 2, False)]
)
def test_fewer_fetches_than_the_old_side_hid_are_inconclusive(read, hidden, is_lost):
    line = "inconclusive: fetches 1 -> 0, and the old side does not show which pages it read"
    found = changes([made(hidden_fetches=1)], [made(*read, hidden_fetches=hidden)])
    assert [each for each in found if "fetches" in each] == [line] * is_lost


def test_a_page_that_the_model_chose_is_lost_if_another_turn_finds_it_unsafe():
    old = [made(A, asks=(), digest="one")]
    new = [made(B, asks=(), digest="one"), made(failed(A, "UNSAFE"), digest="two")]
    assert f"regression: {A}: SUCCESS -> UNSAFE" in changes(old, new)
