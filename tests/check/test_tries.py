"""`check` asks again for a page that is not read, by the rule for tests."""

import json

import pytest

from tests.support.replies import A, in_turn

PAGES = [f"{A}/{n}" for n in range(12)]


@pytest.mark.parametrize(
    ("pattern", "options", "code", "requests"),
    [("FP", [], 0, 3), ("F", [], 1, 4), ("FP", ["--tries=1"], 1, 1), ("FP", ["--times=3"], 1, 3)],
)
def test_only_a_page_that_goes_on_failing_is_marked_known(project, check, pattern, options, code, requests):
    project.service.respond = in_turn(pattern)
    result, output = check(A, "--save=pages", "--report=r.json", *options)
    assert (result, len(project.service.seen), f"{A}  # known" in (project.path / "pages/pages.txt").read_text()) == (
        code,
        requests,
        bool(code),
    )
    assert sum(project.json("r.json")["calls"].values()) == requests
    assert ("1 flaky" in output, "robots.txt" in output) == (not code, pattern == "F" or "--tries=1" in options)
    assert project.replay("pages").parseoutcomes() == {"xfailed" if code else "passed": 1}


def test_a_known_page_is_asked_once(project, check):
    project.service.respond = in_turn("F")
    check(A, "--save=pages")
    project.service.seen.clear()
    assert (check("--save=pages", "--refresh")[0], project.live("pages", "--urlcontext-verify").ret) == (1, 0)
    assert len(project.service.seen) == 2


def test_a_saved_page_is_tried_again_and_its_samples_are_compared(project, check):
    check(A, "--save=pages")
    project.service.respond = in_turn("FP")
    assert project.live("pages", "--urlcontext-verify").ret == 0
    check(A, "--save=pages", "--times=5")
    for pattern, code in (("FP", 0), ("PF", 1)):
        project.service.respond = in_turn(pattern)
        assert project.live("pages", "--urlcontext-verify").ret == code


def test_a_model_that_reads_less_often_has_no_page_marked_for_one_bad_try(project, check):
    project.service.respond = in_turn("FFFPPPP" * 2 + "F")
    code, output = check(*PAGES, "--save=pages", "--jobs=1", "--json")
    results = json.JSONDecoder().raw_decode(output)[0]["results"]
    assert (code, len(project.service.seen)) == (1, 14 + 4 + 9)
    assert [each["state"] for each in results] == ["read"] * 2 + ["not read"] + ["inconclusive"] * 9
    assert (project.path / "pages/pages.txt").read_text().count("  # known") == 1  # the one that had four tries


def test_a_page_with_one_bad_try_is_not_marked_known_among_many_dead_ones(project, check):
    project.service.respond = in_turn("FFFF" * 8 + "FP")
    assert check(*PAGES, "--save=pages", "--jobs=1")[0] == 1
    assert (project.path / "pages/pages.txt").read_text().count("  # known") == 8
