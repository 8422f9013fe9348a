"""The rule for tries, and the exact test for samples."""

import itertools

import pytest

from benchmarks import nights
from pytest_urlcontext.evidence.odds import has_fallen, interval
from pytest_urlcontext.evidence.tries import Tries, reads_less_often, verdict_on


def outcomes(text):
    return tuple(each == "P" for each in text)


@pytest.mark.parametrize(
    ("tries", "options", "verdict"),
    [
        ("P", {}, "passed"),
        ("F", {}, None),
        ("FP", {}, None),
        ("FPP", {}, "flaky"),
        ("FFF", {}, None),
        ("FFFF", {}, "failed"),
        ("FPFFFF", {}, "failed"),
        ("FPFPFPFPP", {}, "flaky"),
        ("FFPFPFF", {}, "failed"),
        ("F", {"most": 1}, "failed"),
        ("FF", {"most": 3}, "failed"),
        ("PP", {"fewest": 3}, None),
        ("PPF", {"fewest": 3}, "flaky"),
        ("PF" * 6, {"fewest": 12}, "failed"),
    ],
)
def test_the_verdict(tries, options, verdict):
    assert verdict_on(outcomes(tries), **options) == verdict


@pytest.mark.parametrize("most", range(1, 10))
def test_every_series_has_a_verdict_within_the_limit(most):
    assert all(verdict_on(series, most) for series in itertools.product([True, False], repeat=most))


@pytest.mark.parametrize(
    ("run", "is_poor"),
    [
        (["FFFF"] * 2, False),
        (["FFFF"] * 3, True),
        (["P"] * 15 + ["FFFF"] * 5, False),
        (["P"] * 16 + ["FPP"] * 4, False),
        (["P"] * 10 + ["FPP"] * 5 + ["FFPPP"] * 5, True),
    ],
)
def test_a_few_broken_pages_are_no_worse_model(run, is_poor):
    tries = [
        Tries(outcomes=outcomes(each), verdict=verdict_on(outcomes(each)), subject=str(n)) for n, each in enumerate(run)
    ]
    assert reads_less_often(None, tries) == is_poor


def test_the_tests_of_one_fixture_count_once():
    assert not reads_less_often(None, [Tries(outcomes=(False,), verdict="failed", subject="a fixture")] * 9)


@pytest.mark.parametrize(
    ("counts", "fallen"),
    [
        ((5, 5, 1, 5), True),
        ((38, 40, 22, 40), True),
        ((20, 20, 3, 20), True),
        ((5, 5, 4, 5), False),
        ((38, 40, 35, 40), False),
    ],
)
def test_samples_are_compared_by_an_exact_test(counts, fallen):
    assert has_fallen(*counts) == fallen


def test_the_interval_is_wilsons():
    assert interval(19, 20) == pytest.approx((0.7639, 0.9911), abs=1e-4)


def test_the_rule_keeps_its_figures():
    def rates(suite):
        return nights.rates(f"20 tests, {suite}", "our rule", 3000)

    false_alarms, requests = rates("a quiet night")
    assert (false_alarms <= 0.02, requests <= 1.25) == (True, True)
    assert rates("a page breaks")[0] == 1
    assert rates("a page falls to 1 read in 10")[0] >= 0.85
    assert rates("the model reads 60%")[0] >= 0.90
