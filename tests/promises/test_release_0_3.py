"""What 0.3 added to the names and to the files of format 1. One may be added; none may go or move.

release_0_3/ is never regenerated. Its cassettes were made from scripted responses, and report.json is the report of
replaying them. tried.json is of a scripted --urlcontext-try, and pages.json is of replaying saved_by_0_3/one.
"""

import json
import shutil
from pathlib import Path

import pytest

import pytest_urlcontext as public
from pytest_urlcontext.report.document import read_report
from tests.promises.test_formats import holds

FILES = Path(__file__).with_name("release_0_3")
CHECKS_OPTIONS = "--site --base-url --include --exclude --sample --dry-run --jobs --timeout --batch --explain --read-as --prune --refresh"
CSV_HEADING = "url,model,state,status,tool_tokens,section,cause,details,known,change"


def report(name):
    return json.loads((FILES / name).read_text("utf-8"))


def test_names(project, cli, capsys):
    assert public.saved_pages == pytest.mark.saved_pages
    assert {"in_place_of", "missing_start"} <= public.Call.model_fields.keys()
    assert "--urlcontext-try" in project.run("--help").stdout.str()
    with pytest.raises(SystemExit):
        cli("check", "--help")
    assert set(CHECKS_OPTIONS.split()) <= set(capsys.readouterr().out.replace(",", " ").split())


def test_the_gateway(project):
    project.write("""
        def test_it(url_context_gateway):
            assert isinstance(url_context_gateway, UrlContextGateway)
            for name in ("GOOGLE_GEMINI_BASE_URL", "GOOGLE_VERTEX_BASE_URL", "ANTHROPIC_BASE_URL"):
                assert url_context_gateway.env[name] == url_context_gateway.url
    """)
    project.replay().assert_outcomes(passed=1)


def test_its_cassettes_replay(project, cli):
    shutil.copytree(FILES / "cassettes", project.path / "cassettes/test_it")
    project.write((FILES / "suite.py.txt").read_text("utf-8"), prelude="")
    project.replay("--urlcontext-report=now.json", "--urlcontext-report=now.csv").assert_outcomes(passed=10, warnings=0)
    now, then = (
        [test["calls"] for test in each["tests"]] for each in (project.json("now.json"), report("report.json"))
    )
    assert holds(now, then)
    assert cli("diff", FILES / "report.json", "now.json")[1].startswith("10 tests compared: no changes")
    assert (project.path / "now.csv").read_text("utf-8-sig").startswith(CSV_HEADING)


@pytest.mark.parametrize("name", ["report.json", "tried.json", "pages.json"])
def test_its_reports_open_whole(cli, name):
    then = report(name)
    shown = json.loads(cli("show", "--json", FILES / name)[1])["calls"]
    assert holds(shown, [call for test in then["tests"] for call in test["calls"]])
    opened = read_report(then).model_dump(mode="json")
    assert all(holds(opened[key], then[key]) for key in ("side_by_side", "notes", "next_steps", "changes"))
    assert holds([test["page"] for test in opened["tests"]], [test["page"] for test in then["tests"]])
