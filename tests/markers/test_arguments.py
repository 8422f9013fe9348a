"""The markers' arguments: which are refused, what they set, and when two markers set the same thing."""

import re

import pytest

from pytest_urlcontext.markers.api_error import ExpectApiError
from pytest_urlcontext.markers.content import ExpectContent, MaxPageAge
from pytest_urlcontext.markers.depth import MinReadDepth
from pytest_urlcontext.markers.retrieval import ExpectCited, ExpectOnlyUrls, ExpectRetrieved, ExpectStatus
from pytest_urlcontext.markers.stability import ExpectStable
from pytest_urlcontext.markers.tokens import ExpectToolTokens, MaxToolTokens, MaxTotalTokens
from tests.support.calls import call
from tests.support.replies import A, B, error, gemini

STATUSES = "The statuses are SUCCESS, ERROR, PAYWALL, UNSAFE, UNSPECIFIED, NOT_REPORTED"


@pytest.mark.parametrize(
    ("check", "arguments", "start"),
    [
        (ExpectStatus, [], "it needs at least one status"),
        (ExpectStatus, [["SUCCESS"]], "a status is a name such as 'SUCCESS', one to an argument"),
        (ExpectStatus, ["SUCESS"], f"unknown status 'SUCESS'. Did you mean 'SUCCESS'? {STATUSES}"),
        (ExpectStatus, ["x"], f"unknown status 'x'. {STATUSES}"),
        (ExpectOnlyUrls, [], "it needs at least one URL or pattern"),
        (ExpectOnlyUrls, [A, " "], "each argument must be a URL or a pattern"),
        (ExpectCited, [None], "url must be a URL or a pattern"),
        (ExpectCited, [A, 1], "read_as must be a URL or a pattern"),
        *((ExpectRetrieved, counts, "it needs either a count") for counts in ([], [1, 1])),
        (ExpectRetrieved, [-1], "count must be a whole number"),
        (ExpectRetrieved, [None, 0], "at_least must be 1 or more"),
        (ExpectRetrieved, [None, "1"], "at_least must be a whole number"),
        *((ExpectContent, [text], "text must be some words") for text in (41, " ** ")),
        *((MaxPageAge, [days], "days must be a number") for days in (True, "7", -0.5, float("inf"), float("nan"))),
        *((MinReadDepth, [chars], "chars must be a whole number") for chars in (True, 1.5, -1)),
        *((ExpectStable, [rel], "rel must be a share from 0 to 1") for rel in (True, "1", -0.1, 1.1)),
        (MaxToolTokens, [1, "calls"], "per must be 'test', 'call' or 'url', not 'calls'. Did you mean 'call'?"),
        *((ExpectApiError, [code], "code must be an HTTP error code") for code in ("400", 400.0, 399, 600)),
        (ExpectApiError, [400, 400], "status must be a name"),
        *((ExpectApiError, [400, None, match], "match must be a regular expression") for match in ("(", 1)),
    ],
)
def test_a_bad_argument_is_refused_with_the_fix(check, arguments, start):
    with pytest.raises(ValueError, match=f"^{re.escape(start)}"):
        check(*arguments)


@pytest.mark.parametrize(
    ("check", "arguments", "name"),
    [
        *((ExpectStatus, ["SUCCESS"], name) for name in ("url", "read_as", "min_rate")),
        (ExpectContent, ["a"], "url"),
        (MaxPageAge, [1], "url"),
        (ExpectToolTokens, [1], "rel"),
        *((check, [], "n") for check in (MaxToolTokens, ExpectToolTokens, MaxTotalTokens)),
    ],
)
def test_a_bad_argument_is_named(check, arguments, name):
    with pytest.raises(ValueError, match=f"^{name} must be .*, not -1$"):
        check(*arguments, **{name: -1})


def test_a_rate_of_zero_is_refused():
    with pytest.raises(ValueError, match="min_rate must be above 0"):
        ExpectStatus("SUCCESS", min_rate=0)


@pytest.mark.parametrize(
    ("check", "arguments", "problem"),
    [
        (ExpectRetrieved, [2], None),
        (ExpectRetrieved, [1], "2 distinct URLs had the status SUCCESS"),
        (ExpectRetrieved, [None, 1], None),
        (ExpectRetrieved, [None, 3], "2 distinct URLs had the status SUCCESS"),
        (ExpectOnlyUrls, [A], f"the model also tried {B}"),
        (MaxToolTokens, [0, "call"], "1,000 tool tokens in one call, 1,000 over"),
        (ExpectToolTokens, [2000, 0], None),
        (ExpectToolTokens, [1000, 1], None),
        (ExpectToolTokens, [1900], "2,000 tool tokens, not within 5% of 1,900"),
        (MaxTotalTokens, [2000], "2,030 tokens in all, 30 over"),
        (ExpectStable, [0], None),
    ],
)
def test_the_arguments_set_the_verdict(check, arguments, problem):
    assert check(*arguments).verdict([call(gemini(A, B), A, B)] * 2) == problem


@pytest.mark.parametrize("code", [400, 599])
def test_every_error_code_can_be_expected(code):
    assert ExpectApiError(code, "no", "went").verdict([call(error(code, "NO"), A)]) is None


@pytest.mark.parametrize(
    ("check", "one", "same", "other"),
    [
        (lambda url: ExpectStatus("SUCCESS", url=url), A, A + "/", B),
        (lambda url: ExpectStatus("SUCCESS", url=url), None, None, A),
        (lambda url: MaxPageAge(0, url), A, A + "/", B),
        (lambda url: MaxPageAge(0, url), None, None, A),
        (lambda url: ExpectContent("a", url), A, A + "/", B),
        (lambda per: MaxToolTokens(1, per), "url", "url", "call"),
        (ExpectContent, "a b", "A  **b**", "a c"),
        (ExpectCited, A, A + "/", B),
        (ExpectApiError, 400, 400, 404),
    ],
)
def test_markers_set_the_same_thing_if_their_subjects_are_equal(check, one, same, other):
    assert check(one).subject == check(same).subject != check(other).subject
