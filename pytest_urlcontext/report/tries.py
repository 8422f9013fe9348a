"""What the tries of a run show: which tests are flaky, and whether the model as a whole reads less often."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from pytest_urlcontext.evidence.odds import interval
from pytest_urlcontext.evidence.result import NO_REASON, READ_AT_TIMES, Cause, Result
from pytest_urlcontext.evidence.tries import Tries, Verdict, counted_for, reads_less_often
from pytest_urlcontext.report.text import listed, rate, visible

TRIES_HEADING = ("verdict", "test or page", "model", "tries")
_GOOD_ENOUGH = 0.8
_MOST_TRIES_WORTH_NAMING = 1000


def with_tries(result: Result, others: Sequence[Result], tries: Tries | None) -> Result:
    """Give the try that decided, with the `others`. What only those lost is listed as unstable."""
    changes = result.changes
    for change in (change for each in others for change in each.changes or ()):
        if change.kind == "regression" and not any(each.url == change.url for each in changes or ()):
            unstable = change.model_copy(update={"kind": "unstable", "detail": f"on another try, {change.detail}"})
            changes = (*(changes or ()), unstable)
    page = result.page
    if page and tries and tries.passed:
        page = page.model_copy(
            update={"causes": tuple(READ_AT_TIMES if each == NO_REASON else each for each in page.causes)}
        )
    return result.model_copy(update={"other_tries": tuple(others), "tries": tries, "changes": changes, "page": page})


def with_reruns(result: Result, earlier: Sequence[Result]) -> Result:
    """Give the last run of a test that another plugin has run again, with its `earlier` runs as tries."""
    if result.outcome not in ("passed", "failed"):
        return with_tries(result, earlier, None)
    outcomes = tuple(each.outcome == "passed" for each in (*earlier, result) if each.outcome != "inconclusive")
    verdict: Verdict = "failed" if not outcomes[-1] else "passed" if all(outcomes) else "flaky"
    return with_tries(result, earlier, Tries(outcomes=outcomes, verdict=verdict))


class TriedAgain(NamedTuple):
    """A row under `TRIES_HEADING`."""

    verdict: str
    test: str
    model: str
    tries: str


def tried_again(results: Sequence[Result]) -> list[TriedAgain]:
    """Say how often each flaky or failing test passed, with the failing ones first."""
    rows = []
    for result in results:
        tries, control = result.tries, result.control
        if tries and tries.verdict != "passed" and (tries.total > 1 or control):
            words = (
                str(tries) if control is None else f"{tries}, and on the old model {control.passed} of {control.total}"
            )
            name = result.page.url if result.page else result.test
            rows.append(TriedAgain(tries.verdict, name, tries.model or result.model or "", words))
    return sorted(rows, key=lambda row: row.verdict)


def tries_lines(results: Sequence[Result]) -> list[str]:
    rows = tried_again(results)
    has_several_models = len({row.model for row in rows}) > 1
    lines = []
    for verdict, heading in (("failed", "failing, after more tries:"), ("flaky", "flaky, which counts as a pass:")):
        own = [row for row in rows if row.verdict == verdict]
        names = [f"{row.test}{f' [{row.model}]' if has_several_models else ''}: {row.tries}" for row in own]
        lines += listed(heading, list(map(visible, names)))
    return lines


def poor_models(results: Sequence[Result]) -> dict[str | None, str]:
    """Give each model that reads less often, with a sentence that says so."""
    run = [result.tries for result in results if result.tries]
    found = {}
    for model in dict.fromkeys(tries.model for tries in run):
        if reads_less_often(model, run):
            outcomes = [each for tries in counted_for(model, run) for each in tries.outcomes]
            found[model] = (
                f"The model reads less often, or many pages broke at once: the tries that passed on {model} are "
                f"{rate(sum(outcomes), len(outcomes))}. No single page is blamed for that."
            )
    return found


def blaming_no_page(results: Sequence[Result]) -> list[Result]:
    """Give the results, with the pages that went unread on a model that reads less often classed as unstable."""
    poor = poor_models(results)

    def excused(result: Result) -> Result:
        if not (result.tries and result.tries.subject and result.tries.model in poor):
            return result
        changes = tuple(
            each.model_copy(update={"kind": "unstable"}) if each.kind == "regression" and each.growth is None else each
            for each in result.changes or ()
        )
        page = result.page
        if page and NO_REASON in page.causes:
            page = page.model_copy(update={"causes": (Cause("the model reads less often in this run"),)})
        return result.model_copy(update={"changes": changes or result.changes, "page": page})

    return list(map(excused, results))


def too_few_tries(results: Sequence[Result], model: str, times: int) -> str | None:
    """Say so if a run's planned tries cannot tell whether tests pass four times in five, and how many more would."""
    counted_tries = counted_for(model, [result.tries for result in results if result.tries])
    outcomes = [each for tries in counted_tries for each in tries.outcomes[:times]]
    if not outcomes:
        return None
    share = sum(outcomes) / len(outcomes)

    def tells(total: int) -> bool:
        low, high = interval(share * total, total)
        return not low < _GOOD_ENOUGH < high

    if tells(len(outcomes)):
        return None
    start = f"Too few tries to tell whether tests pass 4 times in 5 on {model}: so far {rate(sum(outcomes), len(outcomes))}."
    needed = next(filter(tells, range(len(outcomes), _MOST_TRIES_WORTH_NAMING)), None)
    if needed is None:
        return f"{start} That is so near to 4 in 5 that it would take over {_MOST_TRIES_WORTH_NAMING:,} tries."
    more_times = math.ceil(needed * times / len(outcomes))
    return f"{start} About {needed - len(outcomes):,} more would tell: add --urlcontext-times={more_times}"
