"""Files that a release wrote open, whole, in every later one.

format_1/ is never regenerated. Its cassettes were made from scripted responses, once under each major
version of the SDK, and report.json is the report of replaying them.
"""

import json
import shutil
from pathlib import Path

import pytest

FORMAT_1 = Path(__file__).with_name("format_1")
REPORT = json.loads((FORMAT_1 / "report.json").read_text("utf-8"))


def holds(new, old):
    """A later release may add fields."""
    if isinstance(old, dict):
        return all(name in new and holds(new[name], value) for name, value in old.items())
    return len(new) == len(old) and all(map(holds, new, old)) if isinstance(old, list) else new == old


@pytest.mark.parametrize("sdk", ["sdk_2", "sdk_3"])
def test_cassettes_of_format_1_replay_under_this_sdk(project, cli, sdk):
    shutil.copytree(FORMAT_1 / sdk, project.path / "cassettes/test_it")
    project.write((FORMAT_1 / "suite.py.txt").read_text("utf-8"), prelude="")
    project.replay("--urlcontext-report=now.json").assert_outcomes(passed=3, warnings=0)
    assert holds(
        [test["calls"] for test in project.json("now.json")["tests"]], [test["calls"] for test in REPORT["tests"]]
    )
    assert cli("diff", FORMAT_1 / "report.json", "now.json")[1].startswith("3 tests compared: no changes")


def test_a_report_of_format_1_opens_whole(cli):
    shown = json.loads(cli("show", "--json", FORMAT_1 / "report.json")[1])["calls"]
    assert holds(shown, [call for test in REPORT["tests"] for call in test["calls"]])
    assert len(shown) == 6
