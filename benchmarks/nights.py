"""The rule for tries over many seeded nights, beside two simpler ones. The rates are made up.

A suite is a list of tests, each with the chance that a try passes and the requests that a try makes.
"""

from __future__ import annotations

import random
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from pytest_urlcontext.evidence.tries import Tries, reads_less_often, verdict_in_a_run


class Test(NamedTuple):
    rate: float
    requests: int = 1


class Night(NamedTuple):
    is_red: bool
    requests: int


def twenty_tests(model: float = 0.95, page: float = 1) -> list[Test]:
    """Sixteen pages, of which one is read four times in five; a planner; an agent; and a fixture that two tests share."""
    pages = [Test(model * {0: 0.8, 7: page}.get(number, 1)) for number in range(16)]
    return [*pages, Test(model, requests=2), Test(model), Test(model)]


SUITES = {
    "20 tests, a quiet night": twenty_tests(),
    "20 tests, a page breaks": twenty_tests(page=0),
    "20 tests, a page falls to 1 read in 10": twenty_tests(page=0.1),
    "20 tests, the model reads 60%": twenty_tests(model=0.6),
    "20 tests at 85%": [Test(0.85)] * 20,
    "300 pages at 97%": [Test(0.97)] * 300,
    "300 pages at 97%, a page breaks": [Test(0.97)] * 299 + [Test(0)],
}


def our_rule(suite: Sequence[Test], dice: random.Random) -> Night:
    run: list[Tries] = []
    requests = 0
    for number, test in enumerate(suite):
        outcomes: list[bool] = []
        verdict = None
        while verdict is None:
            outcomes.append(dice.random() < test.rate)
            verdict = verdict_in_a_run(outcomes, None, run, len(suite))
        run.append(Tries(outcomes=tuple(outcomes), verdict=verdict, subject=str(number)))
        requests += len(outcomes) * test.requests
    return Night(any(tries.verdict == "failed" for tries in run) or reads_less_often(None, run), requests)


def any_of(most: int) -> Callable[[Sequence[Test], random.Random], Night]:
    def night(suite: Sequence[Test], dice: random.Random) -> Night:
        is_red, requests = False, 0
        for test in suite:
            first_pass = next((number for number in range(1, most + 1) if dice.random() < test.rate), None)
            is_red |= first_pass is None
            requests += (first_pass or most) * test.requests
        return Night(is_red, requests)

    return night


RULES = {"our rule": our_rule, "one try": any_of(1), "any of three passes": any_of(3)}


def rates(name: str, rule: str, nights: int) -> tuple[float, float]:
    """Give the share of red nights, and the requests as a multiple of the suite's own."""
    suite, dice = SUITES[name], random.Random(f"{name} {rule}")
    results = [RULES[rule](suite, dice) for _ in range(nights)]
    own_requests = nights * sum(test.requests for test in suite)
    return sum(night.is_red for night in results) / nights, sum(night.requests for night in results) / own_requests


def lines(nights: int = 10_000) -> Iterator[str]:
    yield f"{'red nights, and times the requests':42}" + "".join(f"{rule:>22}" for rule in RULES)
    for name, suite in SUITES.items():
        figures = (rates(name, rule, nights if len(suite) < 100 else nights // 5) for rule in RULES)
        yield f"{name:42}" + "".join(f"{red:15.1%}{requests:7.2f}" for red, requests in figures)
