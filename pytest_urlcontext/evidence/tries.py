"""When a live test or page is tried again, and what its tries come to. The service varies from call to call."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import Literal

from pydantic import computed_field

from pytest_urlcontext.evidence.call import Frozen
from pytest_urlcontext.evidence.odds import MOST_TRIES

Verdict = Literal["passed", "flaky", "failed"]

_CLEAR_LEAD_OF_FAILURES = 4
# A run is judged by how much likelier its tries are at the poor rate than at the healthy one.
_POOR_RATE = 0.65
_HEALTHY_RATE = 0.90
_ODDS_OF_A_POOR_RUN = 30


class Tries(Frozen):
    """The tries of one test or page, and what they come to."""

    outcomes: tuple[bool, ...]
    """Whether each try passed."""
    verdict: Verdict
    model: str | None = None
    subject: str | None = None
    """What was sampled: the test, or the shared fixtures that it rests on. None if the tries say nothing of the run."""

    @computed_field  # type: ignore[prop-decorator]
    @property
    def passed(self) -> int:
        return sum(self.outcomes)

    @computed_field  # type: ignore[prop-decorator]
    @property
    def total(self) -> int:
        return len(self.outcomes)

    def __str__(self) -> str:
        return f"passed {self.passed} of {self.total} {'try' if self.total == 1 else 'tries'}"


def verdict_on(outcomes: Sequence[bool], most: int = MOST_TRIES, fewest: int = 1) -> Verdict | None:
    """Give the verdict on a test whose tries have these `outcomes`, or None if it is to be tried again.

    It passes as soon as it has passed more often than it has failed. It fails once its failures lead by four, or once
    the tries that are left could not put its passes in the lead.
    """
    if len(outcomes) < fewest:
        return None
    passed = sum(outcomes)
    failed = len(outcomes) - passed
    if passed > failed:
        return "flaky" if failed else "passed"
    left = max(most - len(outcomes), 0)
    return "failed" if failed - passed >= min(_CLEAR_LEAD_OF_FAILURES, left) else None


def counted_for(model: str | None, run: Iterable[Tries]) -> list[Tries]:
    """Give the tries that speak for a model. Tests that rest on the same shared fixtures count once."""
    by_subject: dict[str, Tries] = {}
    for tries in run:
        if tries.subject and tries.model == model:
            by_subject.setdefault(tries.subject, tries)
    return list(by_subject.values())


def reads_less_often(model: str | None, run: Iterable[Tries], more_passes: int = 0) -> bool:
    """Say whether a run's tries, and `more_passes`, show that tests pass less than about four times in five on a model.

    A test that has failed counts as one failed try, so that a broken page or two do not look like a worse model.
    """
    outcomes = [each for tries in counted_for(model, run) for each in _weighed(tries)]
    passed = sum(outcomes)
    log_odds = (passed + more_passes) * math.log(_POOR_RATE / _HEALTHY_RATE)
    log_odds += (len(outcomes) - passed) * math.log((1 - _POOR_RATE) / (1 - _HEALTHY_RATE))
    return log_odds > math.log(_ODDS_OF_A_POOR_RUN)


def _weighed(tries: Tries) -> Sequence[bool]:
    return [False] if tries.verdict == "failed" else tries.outcomes


def verdict_in_a_run(
    outcomes: Sequence[bool],
    model: str | None,
    run: Sequence[Tries],
    size: int,
    most: int = MOST_TRIES,
    fewest: int = 1,
) -> Verdict | None:
    """Do as `verdict_on` does, but spend no more tries once it is certain that the model reads less often.

    That is when the tests that have ended in the `run` would show it, even if the rest of its `size` tests passed. So a
    few broken pages that happen to come first cost no other test its tries.
    """
    verdict = verdict_on(outcomes, most, fewest)
    if verdict is None and len(outcomes) >= fewest:
        others_to_come = max(size - len(run) - 1, 0)
        return "failed" if reads_less_often(model, run, others_to_come * fewest) else None
    return verdict
