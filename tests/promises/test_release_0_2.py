"""What 0.2 added to the names and to the files of format 1. One may be added; none may go or move.

release_0_2/ and named_by_0_2/ are never regenerated. Their cassettes were made from scripted responses, and
report.json is the report of replaying those beside it.
"""

import json
import shutil
from pathlib import Path

import pytest

import pytest_urlcontext as public
from pytest_urlcontext.client.url_context import AsyncUrlContext
from pytest_urlcontext.plugin import decorators
from tests.promises.test_formats import holds
from tests.promises.test_names import signature

FILES = Path(__file__).with_name("release_0_2")
REPORT = json.loads((FILES / "report.json").read_text("utf-8"))
CALLS = [test["calls"] for test in REPORT["tests"]]

MARKERS = {
    "expect_status": "(*statuses, url=None, min_rate=1.0, read_as=None)",
    "expect_cited": "(url, read_as=None)",
    "expect_content": "(text, url=None)",
    "max_page_age": "(days, url=None)",
    "min_read_depth": "(chars)",
    "urlcontext": "(model=None, ignore=())",
}
METHODS = [
    (public.UrlContext.read_canary, "(self, url, **options)"),
    (AsyncUrlContext.read_canary, "(self, url, **options)"),
    (public.UrlContextStub.page, "(self, url, status='SUCCESS', tokens=None, text=None)"),
]
FIELDS = {"Call": "mentioned_urls gaps read_depth turn fixture", "Retrieval": "text chars retrieved_at age_days"}
OPTIONS = "--urlcontext-strict --urlcontext-max-age urlcontext_strict urlcontext_max_age urlcontext_ignore"
COMMANDS = {"check": "--from --encoding --model --times --rpm --save --report --json --yes", "canary": "--chars"}


def test_markers_and_methods():
    assert all(getattr(public, name) == getattr(pytest.mark, name) for name in MARKERS)
    promised = [*((decorators.MARKERS[name].function, each) for name, each in MARKERS.items()), *METHODS]
    assert [signature(*each) for each in promised] == [released for _, released in promised]


@pytest.mark.parametrize("name", FIELDS)
def test_new_fields(name):
    owner = getattr(public, name)
    assert set(FIELDS[name].split()) <= {*dir(owner), *owner.model_fields, *owner.model_computed_fields}


def test_options_and_commands(project, cli, capsys):
    usage = project.run("--help").stdout.str()
    assert [name for name in OPTIONS.split() if name not in usage] == []
    for command, options in COMMANDS.items():
        with pytest.raises(SystemExit):
            cli(command, "--help")
        assert set(options.split()) <= set(capsys.readouterr().out.replace(",", " ").split())


def test_its_cassettes_replay(project, cli):
    shutil.copytree(FILES / "cassettes", project.path / "cassettes/test_it")
    project.write((FILES / "suite.py.txt").read_text("utf-8"), prelude="")
    result = project.replay("--urlcontext-report=now.json")
    # One page has only its twentieth canary, which is no depth. CHANGELOG.md has the upgrade step.
    result.assert_outcomes(passed=5, failed=1, xfailed=1, warnings=0)
    result.stdout.fnmatch_lines(["min_read_depth(1000) failed: the page's start is missing*"])
    now = [test["calls"] for test in project.json("now.json")["tests"]]
    # One request has a new trace id in each run, and that page now has a gap.
    assert holds(
        now,
        [[{k: v for k, v in call.items() if k not in ("request_digest", "gaps")} for call in each] for each in CALLS],
    )
    assert cli("diff", FILES / "report.json", "now.json")[1].startswith("7 tests compared: no changes")


def test_a_cassette_that_it_named_after_a_secret_is_found_and_kept(project):
    files = FILES.with_name("named_by_0_2")
    shutil.copytree(files / "cassettes", project.path / "cassettes/test_it")
    project.write((files / "suite.py.txt").read_text("utf-8"), prelude="")
    before = project.snapshot()
    project.replay("--urlcontext-prune").assert_outcomes(passed=9)
    project.replay("--urlcontext-prune", "-k", "test_own and refused").assert_outcomes(passed=3)
    assert project.snapshot() == before


def test_such_a_cassette_goes_before_one_that_is_named_by_its_place(project):
    files = FILES.with_name("named_by_0_2")
    shutil.copytree(files / "cassettes", project.path / "cassettes/test_it")
    suite = (files / "suite.py.txt").read_text("utf-8")
    project.write(suite.replace("passphrase=made-up-and-taken", "passphrase=a-new-one"), prelude="")
    project.record("-k", "test_own").assert_outcomes(passed=6)
    project.write(suite.replace('"passphrase=made-up-and-taken",', ""), prelude="")
    project.replay("-k", "test_own").assert_outcomes(passed=5)


def test_its_report_opens_whole(cli):
    shown = json.loads(cli("show", "--json", FILES / "report.json")[1])["calls"]
    assert holds(shown, [call for each in CALLS for call in each])
    assert len(shown) == 8
