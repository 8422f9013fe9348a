"""Comparing whole tests: between two runs, and between the models of one."""

import pytest

from pytest_urlcontext.evidence.result import Result
from pytest_urlcontext.report.compare import compare_models, compare_runs
from tests.support.calls import call
from tests.support.replies import OVERLOADED, A, gemini

READ, UNREAD, OUTAGE = (call(reply, A) for reply in (gemini(A), gemini((A, "ERROR")), OVERLOADED))


def ran(*calls, test="t", **fields):
    return Result(test=test, calls=calls, **fields)


@pytest.mark.parametrize(
    ("old", "new", "changes"),
    [
        ([ran(READ)], [], [("inconclusive", "only the old side has this test")]),
        ([], [ran(READ)], [("change", "a new test")]),
        ([], [ran(READ, OUTAGE)], [("inconclusive", "outage on the new side: 503 UNAVAILABLE: Overloaded.")]),
        ([ran(READ)], [ran(outcome="skipped")], [("inconclusive", "the new side made no call (skipped)")]),
        ([ran(outcome="failed")], [ran(READ)], [("inconclusive", "the old side made no call (failed)")]),
        ([ran()], [ran(outcome="passed")], []),
        ([ran(READ)], [ran(UNREAD, outcome="failed")], [("regression", "SUCCESS -> ERROR")]),
        ([ran(READ, sources=["scripted"])], [ran(UNREAD, sources=["scripted"])], []),
    ],
)
def test_one_test(old, new, changes):
    assert [(change.kind, change.detail) for change in compare_runs(old, new, 0.1)] == changes


def test_changes_come_most_serious_first_and_then_by_test_and_model():
    new = [ran(READ, test="b", model="y"), ran(READ, test="b", model="x"), ran(READ, test="b"), ran(READ, test="a")]
    changes = compare_runs([ran(READ, test="c")], new, 0.1)
    assert [(each.test, each.model) for each in changes] == [
        ("c", None),
        ("a", None),
        ("b", None),
        ("b", "x"),
        ("b", "y"),
    ]


def test_each_model_is_compared_with_the_first():
    def on(model, status, **fields):
        made = call(gemini((A, status), version=model), A).model_copy(update={"model": model})
        return ran(made, model=model, **fields)

    results = [
        *(on("a", "SUCCESS"), on("b", "ERROR"), on("c", "PAYWALL"), on("pinned", "ERROR")),
        on("b", "ERROR", test="alone"),
        *(on("a", "SUCCESS", test="stubbed"), on("b", "ERROR", test="stubbed", sources=["scripted"])),
    ]
    assert [(each.test, each.model, each.detail) for each in compare_models(results, ["a", "b", "c"], 0.1)] == [
        ("t", "b", "SUCCESS -> ERROR"),
        ("t", "c", "SUCCESS -> PAYWALL"),
    ]


@pytest.mark.parametrize(("tolerance", "details"), [(0.01, ["tool tokens 9,000 -> 9,450 (+5%)"]), (None, [])])
def test_models_are_compared_within_the_tolerance(tolerance, details):
    results = [ran(call(gemini(A, tokens=9000), A), model="a"), ran(call(gemini(A, tokens=9450), A), model="b")]
    assert [each.detail for each in compare_models(results, ["a", "b"], tolerance)] == details


def test_another_model_version_is_news_between_two_runs():
    old, new = ([ran(READ.model_copy(update={"model": name, "model_version": name}))] for name in "ab")
    assert [each.detail for each in compare_runs(old, new, 0.1)] == ["served by a -> b"]


def test_a_test_with_no_model_comes_before_any_model():
    changes = compare_runs([], [ran(READ, model="GPT"), ran(READ)], 0.1)
    assert [each.model for each in changes] == [None, "GPT"]
