"""With any rule of evidence taken out, the simulation finds a false verdict."""

import random
import re
import subprocess
import sys
from functools import partial
from pathlib import Path

import pytest

from pytest_urlcontext.evidence.urls import normalise
from pytest_urlcontext.markers.content import Reading
from pytest_urlcontext.providers.calls import _begins_a_new_turn
from tests.simulation import verdicts
from tests.simulation.conftest import check_worlds
from tests.simulation.dice import Dice
from tests.simulation.oracle import EXCUSES, IN_NO_WORLD, behind_a_cache, rulings
from tests.simulation.user import make_story

ROOT = Path(__file__).parents[2]
WITHOUT = {
    "1: a requested page must be read": ("markers.content.first_unread", lambda *_: None),
    "1: only its own turn": (
        "markers.content.readings_of",
        lambda turns, url: [Reading(turn, turn.retrievals, turn.calls) for turn in turns if turn.read_urls],
    ),
    "1: a call with no tool": ("markers.expectation.asking_without_the_tool", lambda *_: {}),
    "2: new words begin a turn": (
        "providers.calls._begins_a_new_turn",
        lambda step, earlier: step.latest_urls and _begins_a_new_turn(step, earlier),
    ),
    "2: unless a URL is unreported": ("providers.calls._begins_a_new_turn", lambda step, _: step.has_new_words),
    "3: a changed page": ("cassette.matcher.dropped_url", lambda *_: None),
    "3: the order of dates": ("cassette.matcher.Matcher._earlier_by_the_clock", lambda *_: ()),
    "3: a response counts once": ("providers.calls.repeated_hops", lambda hops: set()),
    "4: whole words": ("evidence.passages._goes_on", lambda *_: False),
    "4: a sign or a suffix": ("evidence.passages._is_turned_into_another", lambda *_: False),
    "4: whole numbers": ("evidence.passages._is_in_a_number", lambda *_: False),
    "5: holes": ("providers.depth.unbroken_run", lambda canaries, hole: sorted(canaries)),
    "5: an answer may leave one out": ("providers.depth._HOLE_IN_AN_ANSWER", 1),
    "6: a doubtful end": ("providers.calls.settled", lambda urls, reported: urls),
    "6: a URL after a doubtful end": ("evidence.urls.apart", lambda url, end: [url]),
    "6: a route": ("evidence.urls._route", lambda fragment: ""),
}


@pytest.mark.parametrize("rule", WITHOUT)
def test_without_a_rule_it_finds_a_false_verdict(request, tmp_path, rule):
    name, replacement = WITHOUT[rule]
    patch = pytest.MonkeyPatch()
    request.addfinalizer(patch.undo)
    patch.setattr(f"pytest_urlcontext.{name}", replacement)
    normalise.cache_clear()
    request.addfinalizer(normalise.cache_clear)
    of_one_run = partial(verdicts.check_sound_and_complete, folder=tmp_path)
    check = verdicts.check_faithful if rule.startswith("3") else of_one_run
    worlds = []

    def note_and_check(dice):
        worlds.append(dice)
        check(dice)

    with pytest.raises(AssertionError, match=r"not (sound|complete|faithful)"):
        check_worlds(note_and_check, 3000, 1, shrink=False)

    # With the rule back, the same world has no false verdict. So it was the rule's absence that was found.
    patch.undo()
    normalise.cache_clear()
    check(worlds[-1].again())


def test_the_oracle_imports_nothing_of_the_product():
    code = "import sys, tests.simulation.oracle; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True).split()
    assert "tests.simulation.oracle" in modules
    assert [name for name in modules if name.startswith("pytest_urlcontext")] == []


def test_its_exceptions_are_the_limits_that_the_manual_lists():
    manual = (ROOT / "docs/limits.md").read_text("utf-8")
    section = manual.partition("## How a test can still pass wrongly")[2].partition("\n## ")[0]
    assert sorted(re.findall(r"^\| \*\*(.*?)\*\*", section, re.MULTILINE)) == sorted(EXCUSES)


def test_the_worlds_have_a_false_marker_for_each_exception():
    found = set()
    for seed in range(2000):
        dice = Dice(random.Random(seed).randbytes(700))
        story = make_story(dice)
        for ruling in rulings(story, dice):
            found.update(() if ruling.true else behind_a_cache(ruling, story.agents[0], story).excuses)
    assert found == EXCUSES - IN_NO_WORLD
