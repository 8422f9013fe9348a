"""The comparison, on the study's figures."""

import pytest

from pytest_urlcontext.evidence.result import Result
from pytest_urlcontext.report.compare import compare_runs
from tests.support import study
from tests.support.calls import call

CASES = study.FIGURES["cases"]


def run(*names):
    """Each case that all the runs captured, with a sample from each."""
    cases = [case for case in CASES if all(case in study.FIGURES["runs"][name] for name in names)]
    return [Result(test=case, calls=[call(study.reply(name, case), *CASES[case]) for name in names]) for case in cases]


def found(old, new, kind):
    return [(change.test, change.detail) for change in compare_runs(old, new, 0.10) if change.kind == kind]


def test_r4_to_r5_is_quiet():
    assert compare_runs(run("r4"), run("r5"), 0.10) == []


def test_r2_to_r4_has_exactly_one_regression():
    assert found(run("r2"), run("r4"), "regression") == [("8", "SUCCESS -> ERROR")]


def test_r4_to_r3_is_inconclusive_where_the_quota_ran_out():
    changes = compare_runs(run("r4"), run("r3"), 0.10)
    assert [(change.kind, change.test) for change in changes] == [("inconclusive", case) for case in "34678"]


@pytest.mark.parametrize(
    ("old", "new", "detail"), [("i2", "i3", "1,291 -> 1,570 (+22%)"), ("i3", "i2", "1,570 -> 1,291 (-18%)")]
)
def test_case_6_moves_by_more_than_the_tolerance(old, new, detail):
    assert found(run(old), run(new), "regression") == [("6", f"tool tokens {detail}")]


def test_case_8_sampled_is_unstable():
    sampled = [result for result in run("r1", "r2", "r4", "r5") if result.test == "8"]
    (change,) = compare_runs(run("r2")[-1:], sampled, 0.10)
    assert (change.kind, change.detail) == ("unstable", "SUCCESS -> SUCCESS in 2 of 4, ERROR in 2 of 4")
