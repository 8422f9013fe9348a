"""`urlcontext history`."""

import csv
import json
import re
from pathlib import Path

import pytest

from tests.support.replies import OVERLOADED, A, gemini, in_turn

STUDY = sorted((Path(__file__).parents[2] / "cassettes").glob("study-r?"))


def cells(output, name):
    return re.split(r"  +", next(line for line in output.split("\n") if line.startswith(name)))[1:]


@pytest.fixture
def nights(project, waits):
    project.write("@expect_status('SUCCESS')\ndef test_it(url_context): url_context.fetch(A)")
    project.record()
    services = [in_turn("P", 1010), in_turn("FP", 1030), lambda seen: OVERLOADED, in_turn("F"), in_turn("F")]
    for day, project.service.respond in enumerate(services, start=1):
        project.live("--urlcontext-verify", f"--urlcontext-report={day}/night.json")
        path = project.path / f"{day}/night.json"
        path.write_text(json.dumps(project.json(path) | {"date": f"2099-01-0{day}"}))
    return [f"{day}/night.json" for day in (5, 1, 2, 3, 4)]


def test_nights_are_set_side_by_side_by_their_dates(project, cli, nights):
    code, output = cli("history", *nights, "cassettes", *(f"--report=history.{each}" for each in ("html", "md", "csv")))
    row = [
        "1,000",
        "1,010",
        "1,030 flaky",
        "inconclusive",
        "ERROR",
        "ERROR",
        "3 of 5",
        "1,010",
        "1,000 to 1,030",
        "98.5%",
        "2099-01-04",
    ]
    assert (code, cells(output, "test_it.py::test_it"), "1 row over 6 runs, 1 failing" in output) == (0, row, True)
    with open("history.csv", newline="") as file:
        assert [each for each in list(csv.reader(file))[1] if each] == ["test_it.py::test_it", *row]
    assert all("1,030 flaky" in (project.path / f"history.{each}").read_text() for each in ("html", "md"))


def test_many_runs_are_marks(project, cli, nights):
    for number in range(9):
        (project.path / f"{number}.json").write_bytes((project.path / nights[1 + number // 6 * 3]).read_bytes())
    output = cli("history", *(f"{number}.json" for number in range(9)))[1]
    assert cells(output, "test_it.py::test_it")[0] == "......XXX"


def test_the_studys_runs(cli):
    row = cells(cli("history", *STUDY)[1], "test_8")
    assert row == ["2,490", "2,494", "ERROR", "ERROR", "2 of 4", "2,492", "2,490 to 2,494", "93.1%", "study-r4"]


def test_false_self_reports_are_counted_and_hostile_text_stays_text(project, cli):
    project.write(
        "@pytest.mark.parametrize('n', ['=<script>'])\ndef test_it(url_context, n): url_context.self_report(A)"
    )
    project.service.always(gemini((A, "ERROR"), text=json.dumps([{"url": A, "retrieved": True}])))
    project.record("--urlcontext-report=r.json")
    heading, row = (re.split(r"  +", line) for line in cli("history", "r.json", "--report=h.html")[1].split("\n")[:2])
    assert dict(zip(heading, row, strict=True))["false reports"] == "1 of 1"
    assert "<script" not in (project.path / "h.html").read_text()


def test_a_saved_folder_and_a_report_of_it_share_their_rows(project, check, cli):
    check(A, "--save=pages", "--report=r.json")
    assert cells(cli("history", "pages", "r.json")[1], A)[:3] == ["1,000", "1,000", "2 of 2"]


def test_a_run_that_cannot_be_read(project, cli):
    assert cli("history", "nowhere.json") == (2, "urlcontext: nowhere.json does not exist\n")


def test_a_folder_of_reports_is_refused_with_the_way_to_give_them(project, cli):
    project.write("def test_it(url_context): url_context.fetch(A)")
    project.record("--urlcontext-report=nights/1.json")
    code, output = cli("history", "nights")
    assert (code, output.endswith("for reports, name each file\n")) == (2, True)
    assert cli("history", "nights/1.json")[0] == 0
