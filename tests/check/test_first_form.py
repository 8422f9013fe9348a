"""Asking again in a folder that 0.2 saved."""

import shutil
from pathlib import Path

import pytest

from tests.support.replies import A
from tests.support.site import asked

SAMPLE = Path(__file__).parents[1] / "promises/saved_by_0_2/one"


@pytest.fixture
def module(project):
    folder = shutil.copytree(SAMPLE, project.path / "one")
    return (folder / "test_one_urls.py.txt").rename(folder / "test_one_urls.py")


@pytest.mark.parametrize(("option", "samples"), [("--refresh", 1), ("--times=2", 2)])
def test_what_is_asked_on_the_day_that_it_is_converted_is_kept(project, check, module, option, samples):
    before = len(project.cassettes())
    assert (check(A, "--save=one", option)[0], asked(project), len(project.cassettes())) == (0, [A], before)
    result = project.replay("one")
    assert (result.ret, f"calls: {before - 1 + samples} replayed" in result.stdout.str()) == (0, True)


def test_a_page_that_an_edited_module_has_lost_gets_a_cassette_of_its_own(project, check, module):
    module.write_text("def test_ours(): ...\n")
    theirs = {path: path.read_bytes() for path in project.cassettes()}
    check(A, "--save=one")
    assert project.replay("one").ret == 0
    check("--save=one", "--refresh")
    assert {path: path.read_bytes() for path in theirs} == theirs
