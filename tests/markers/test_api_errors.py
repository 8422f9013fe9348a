"""Which error `expect_api_error` asks for, and which exceptions that error explains."""

from types import SimpleNamespace

import pytest

from pytest_urlcontext import ApiError, Call
from pytest_urlcontext.markers.api_error import ExpectApiError


@pytest.mark.parametrize(
    ("arguments", "kind", "code", "status", "asked_for"),
    [
        ([400], "rejected", 400, None, True),
        ([404], "rejected", 400, None, False),
        ([404], "unreadable", 404, None, False),
        ([400, "invalid"], "rejected", 400, "Invalid", True),
        ([400, "invalid"], "rejected", 400, None, False),
        ([400, None, "URLs"], "rejected", 400, None, True),
        ([400, None, "key"], "rejected", 400, None, False),
        ([400], "credential", 400, None, False),
        ([403], "credential", 403, None, True),
        ([400, None, "URLs"], "credential", 400, None, True),
        ([400, "FAILED_PRECONDITION"], "credential", 400, "FAILED_PRECONDITION", True),
    ],
)
def test_the_error_that_is_asked_for(arguments, kind, code, status, asked_for):
    error = ApiError(kind=kind, code=code, status=status, message="Too many URLs.")
    assert ExpectApiError(*arguments).asks_for(error) is asked_for


@pytest.mark.parametrize(
    ("codes", "problem"),
    [([None], "no call was rejected"), ([None, 404, 409], "the error was 404: No."), ([404, 400, None], None)],
)
def test_any_call_of_a_turn_may_be_the_rejected_one(codes, problem):
    calls = [Call(turn=0, error=code and ApiError(kind="rejected", code=code, message="No.")) for code in codes]
    assert ExpectApiError(400).verdict(calls) == problem


class AppError(Exception):
    pass


def raised(kind=AppError, **attributes):
    exception = kind()
    for name, value in attributes.items():
        setattr(exception, name, value)
    return exception


def circle():
    exception = raised()
    exception.__cause__ = raised(__cause__=exception)
    return exception


def circle_through_a_group():
    exception = raised()
    exception.__cause__ = ExceptionGroup("", [exception])
    return exception


REPORT = raised(code=400)


@pytest.mark.parametrize(
    ("exception", "explained"),
    [
        (REPORT, True),
        (raised(status=400), True),
        (raised(code=404), False),
        (raised(response=SimpleNamespace(status_code=400)), True),
        (raised(RuntimeError, __cause__=REPORT), True),
        (raised(__context__=REPORT), True),
        (raised(AssertionError, __context__=REPORT), False),
        (raised(__cause__=raised(), __context__=REPORT), False),
        (ExceptionGroup("", [REPORT, REPORT]), True),
        (ExceptionGroup("", [REPORT, raised()]), False),
        (circle_through_a_group(), False),
        (circle(), False),
    ],
)
def test_the_exceptions_that_it_explains(exception, explained):
    assert ExpectApiError(400).explains(exception) is explained
