"""Folders that each release's `urlcontext check --save` wrote, from scripted responses.

Their labels were changed to say "reconstructed". They are never regenerated.
"""

import shutil
from pathlib import Path

import pytest

from tests.support.project import KEY
from tests.support.replies import A, C
from tests.support.site import asked

HERE = Path(__file__).parent


@pytest.fixture
def saved(project, monkeypatch):
    def copy(release, name):
        folder = shutil.copytree(HERE / f"saved_by_{release}" / name, project.path / name)
        (module,) = folder.glob("*.py.txt")
        monkeypatch.setenv("GEMINI_API_KEY", KEY)
        return module.rename(module.with_suffix(""))

    return copy


@pytest.mark.parametrize("release", ["0_2", "0_3"])
@pytest.mark.parametrize(("name", "models", "unread"), [("one", 1, 2), ("two", 2, 1)])
def test_it_replays_and_check_carries_on_with_no_request_repeated(project, cli, saved, release, name, models, unread):
    saved(release, name)
    assert project.replay(name).ret == 0
    assert (cli("check", "--save", name)[0], asked(project)) == (1, [])
    assert (cli("check", A, C, "--save", name)[0], asked(project)) == (0, [C] * models)
    project.replay(name).assert_outcomes(passed=4 - unread + models, xfailed=unread)
    assert len(project.cassettes()) == 4 + models


def test_an_edited_module_of_0_2_is_left_alone_and_goes_on_replaying(project, cli, saved):
    module = saved("0_2", "one")
    module.write_text(edited := module.read_text().replace("2_000", "2_100"))
    before = project.snapshot()
    assert (cli("check", C, "--save=one")[0], asked(project)) == (0, [C])
    cli("check", "--save=one", "--refresh", "--prune")
    assert (module.read_text(), before.items() <= project.snapshot().items()) == (edited, True)
    project.replay("one").assert_outcomes(passed=5)


def test_a_dry_run_leaves_a_folder_of_0_2_as_it_is(project, cli, saved):
    module = saved("0_2", "one")
    before = project.snapshot(), module.read_text()
    assert "4 pages, 0 requests" in cli("check", "--save=one", "--dry-run")[1]
    assert (project.snapshot(), module.read_text()) == before


def test_a_url_that_0_2_saved_without_its_credential_is_not_sent_so(project, saved):
    saved("0_2", "one")
    project.live("one", "--urlcontext-verify")
    assert [url for url in asked(project) if "token" in url] == []


def test_a_folder_of_0_3_keeps_its_samples_and_what_its_pages_are_read_as(project, cli, saved):
    saved("0_3", "three")
    result = project.replay("three")
    result.assert_outcomes(passed=1)
    assert "calls: 2 replayed" in result.stdout.str()
    assert (cli("check", "--save=three")[0], asked(project)) == (0, [])
