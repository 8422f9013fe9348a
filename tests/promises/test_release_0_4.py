"""What 0.4 added to the names and to the stored files. One may be added; none may go or move.

release_0_4/ and saved_by_0_4/ are never regenerated. They were made from scripted responses, and their labels were
changed to say "reconstructed". pending/ and night.* are of a verify of the suite, tried.json is of --urlcontext-try,
and pages.json is of the `check` that saved saved_by_0_4/site.
"""

import json
import shutil
from pathlib import Path

import pytest

import pytest_urlcontext as public
from pytest_urlcontext.report.document import read_report
from tests.promises.test_formats import holds

FILES = Path(__file__).with_name("release_0_4")
OPTIONS = "--urlcontext-tries --urlcontext-times --urlcontext-update --urlcontext-pending urlcontext_tries"


@pytest.fixture
def night(project):
    shutil.copytree(FILES / "cassettes", project.path / "cassettes/test_it")
    shutil.copytree(FILES / "pending", project.path / ".urlcontext/pending")
    project.write((FILES / "suite.py.txt").read_text("utf-8"), prelude="")


@pytest.fixture
def site(project):
    folder = shutil.copytree(FILES.with_name("saved_by_0_4") / "site", project.path / "site")
    (folder / "test_site_urls.py.txt").rename(folder / "test_site_urls.py")
    return folder


def test_names(project, cli, capsys):
    assert callable(public.UrlContextStub.function_call)
    assert "date" in public.Call.model_fields
    assert set(OPTIONS.split()) <= set(project.run("--help").stdout.str().replace("=", " ").split())
    for command, option in (("check", "--tries"), ("accept", "--rootdir"), ("history", "--report")):
        with pytest.raises(SystemExit):
            cli(command, "--help")
        assert option in capsys.readouterr().out


def test_its_pending_recordings_replay_and_can_be_accepted(project, cli, night):
    project.replay().assert_outcomes(passed=4, warnings=0)
    project.replay("--urlcontext-pending").assert_outcomes(passed=3, failed=1)
    assert cli("accept")[0] == 0
    result = project.replay()
    result.assert_outcomes(passed=4)
    assert "tool tokens: 5,600" in result.stdout.str()
    assert cli("accept", "test_it.py::test_page[lost]")[0] == 0
    project.replay().assert_outcomes(passed=3, failed=1)


@pytest.mark.parametrize("name", ["night.json", "tried.json", "pages.json"])
def test_its_reports_open_whole(name):
    then = json.loads((FILES / name).read_text("utf-8"))
    opened = read_report(then).model_dump(mode="json")
    assert all(holds(opened[key], then[key]) for key in ("side_by_side", "notes", "next_steps", "changes"))
    for key in ("tries", "control", "page", "calls"):
        assert holds([test[key] for test in opened["tests"]], [test[key] for test in then["tests"]])


def test_its_csv_files_keep_their_columns(project, cli, night):
    project.replay("--urlcontext-report=night.csv")
    cli("history", FILES / "night.json", "--report=history.csv")
    for name in ("night.csv", "history.csv"):
        heading = (FILES / name).read_text("utf-8").splitlines()[0]
        assert (project.path / name).read_text("utf-8-sig").startswith(heading)


def test_its_saved_folder_keeps_its_states_and_its_list(project, cli, site):
    before = (site / "pages.txt").read_text()
    code, output = cli("check", "--save=site")
    assert (code, "1 of 3 URLs read, 1 empty, 1 cut (2 known)" in output) == (1, True)
    assert ((site / "pages.txt").read_text(), project.service.seen) == (before, [])


def test_its_saved_folder_replays(project, site):
    pytest.importorskip("anthropic")
    project.replay("site").assert_outcomes(passed=1, xfailed=2)
