"""Finding and migrating the files that earlier releases wrote."""

import shutil
from pathlib import Path

import pytest

from pytest_urlcontext.evidence.redaction import redact_urls
from pytest_urlcontext.legacy import cassette_name_spellings
from tests.support.replies import A, gemini
from tests.support.site import asked


@pytest.mark.parametrize(
    ("query", "by_0_2"),
    [
        ("token=same&passphrase=same", "token=REDACTED&passphrase=same"),
        ("token=a&next=https%3A//h.test/%3Fpassphrase%3Db", "token=REDACTED&next=https%3A//h.test/%3Fpassphrase%3Db"),
        ("token=a&stop_token=b", "token=REDACTED&stop_token=REDACTED"),
        ('q="a"&expires=1&sig=b', 'q="a"&expires=1&sig=b'),
    ],
)
def test_todays_name_comes_first_and_that_of_0_2_is_among_the_rest(query, by_0_2):
    name = f"test_it[https://e.test/?{query}]"
    first, *rest = cassette_name_spellings(name, redact_urls(name))
    assert (first, f"test_it[https://e.test/?{by_0_2}]" in rest) == (redact_urls(name), True)


SAMPLE = Path(__file__).parent / "promises/saved_by_0_2/one"


@pytest.fixture
def module(project):
    folder = shutil.copytree(SAMPLE, project.path / "one")
    return (folder / "test_one_urls.py.txt").rename(folder / "test_one_urls.py")


@pytest.mark.parametrize(("option", "samples"), [("--refresh", 1), ("--times=2", 2)])
def test_what_is_asked_on_the_day_that_it_is_converted_is_kept(project, check, module, option, samples):
    before = len(project.cassettes())
    project.service.always(gemini(A, tokens=2000))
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


def test_the_cassettes_of_a_run_that_was_killed_before_its_module_are_kept(project, check, module):
    module.unlink()
    assert (check(A, "--save=one")[0], asked(project)) == (0, [])
