"""What to run after a verify on another model: the old model again, or a recording on the new one."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import pytest

from pytest_urlcontext.evidence.models import same_model
from pytest_urlcontext.evidence.result import Result
from pytest_urlcontext.markers.expectation import counted
from pytest_urlcontext.plugin import commands
from pytest_urlcontext.plugin.one_test.summary import TestSummary
from pytest_urlcontext.report.document import NextStep

_MOST_FUNCTIONS_NAMED = 10

_TestAndResult = tuple[TestSummary, Result]


def next_steps(config: pytest.Config, runs: Sequence[_TestAndResult]) -> list[NextStep]:
    """Give the steps to take for the tests that were compared across models.

    After an outage there are none, since the step to take is to resume.
    """
    moved = [(test, result) for test, result in runs if test["address"] and _moves(test, result)]
    regressed = [test for test, result in moved if _has_change(result, "regression")]
    if regressed:
        return _verify_the_old_model(config, regressed)
    if any(result.outcome == "inconclusive" or _has_change(result, "inconclusive") for _, result in moved):
        return []
    return _record_on_the_new_model(config, moved)


def _moves(test: TestSummary, result: Result) -> set[tuple[str, str]]:
    """Give each old model of the test, with the new one that was asked in its place."""
    if test["stored_model"] and result.model:
        return {(test["stored_model"], result.model)}
    tried = {(call.in_place_of, call.model) for call in result.calls if call.in_place_of and call.model}
    return {(old, new) for old, new in tried if not same_model(old, new)}


def _has_change(result: Result, kind: str) -> bool:
    return any(change.kind == kind for change in result.changes or ())


def _verify_the_old_model(config: pytest.Config, regressed: Sequence[TestSummary]) -> list[NextStep]:
    by_model = defaultdict(list)
    for test in regressed:
        # --urlcontext-model can ask for the old model only where it decides the test's model.
        old_model = test["stored_model"] if test["own_model"] or test["saved_in"] else None
        by_model[old_model].append(test["address"])
    advice = "To tell a worse model from a broken page, ask the old model again:"
    return [
        NextStep(advice=advice, command=commands.rerun(config, addresses, "--urlcontext-verify", model=model))
        for model, addresses in by_model.items()
    ]


def _record_on_the_new_model(config: pytest.Config, moved: Sequence[_TestAndResult]) -> list[NextStep]:
    """Give the commands that record on the new model. Some tests move by an option, and others need an edit first."""
    by_option = defaultdict(list)
    by_an_edit = defaultdict(list)
    saved_folders = set()
    for test, result in moved:
        for old, new in sorted(_moves(test, result)):
            if test["saved_in"]:
                saved_folders.add((test["saved_in"], new))
            elif test["own_model"] in (old, new):
                by_option[new].append(test["address"])
            elif test["stored_model"]:  # the pin is changed already
                by_option[""].append(test["address"])
            else:
                by_an_edit[old, new].append(test["address"])
    steps = [
        NextStep(
            advice=f"To save the pages on {new} too:", command=commands.check(config, Path(folder), f"--model={new}")
        )
        for folder, new in sorted(saved_folders)
    ]
    for new, addresses in by_option.items():
        command = commands.rerun(config, _selection(addresses), "--record-mode=once", model=new)
        advice = f"To record {counted(len(addresses), 'test')} on {new or 'the new model'}:"
        steps.append(NextStep(advice=advice, command=command))
    for (old, new), addresses in by_an_edit.items():
        command = commands.rerun(config, _selection(addresses), "--record-mode=rewrite")
        advice = f"To move {counted(len(addresses), 'test')} to {new}, put it where the app or a pin names {old}. Then:"
        steps.append(NextStep(advice=advice, command=command))
    return steps


def _selection(addresses: Sequence[str]) -> list[str]:
    """Give the arguments that select the tests: their functions if those are few, and otherwise their modules.

    A test's parameters are left out, since one of them may be the old model.
    """
    functions = list(dict.fromkeys(address.partition("[")[0] for address in addresses))
    if len(functions) <= _MOST_FUNCTIONS_NAMED:
        return functions
    return [function.partition("::")[0] for function in functions]
