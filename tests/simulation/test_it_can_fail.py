"""With any rule of evidence taken out, the simulation finds a false verdict."""

import re
from functools import partial
from pathlib import Path

import pytest

from pytest_urlcontext.evidence.urls import normalise
from pytest_urlcontext.expectations.belonging import Reading
from pytest_urlcontext.wire.calls.turns import _begins_a_new_turn
from tests.simulation import verdicts
from tests.simulation.conftest import check_worlds
from tests.simulation.oracle import EXCUSES

WITHOUT = {
    "1: a requested page must be read": ("expectations.content.first_unread", lambda *_: None),
    "1: only its own turn": (
        "expectations.content.readings_of",
        lambda turns, url: [Reading(turn, turn.retrievals, turn.calls) for turn in turns if turn.read_urls],
    ),
    "1: a fixture does not speak": ("expectations.expectation.page_asked_without_the_tool", lambda *_: None),
    "2: new words begin a turn": (
        "wire.calls.turns._begins_a_new_turn",
        lambda step, earlier: step.latest_urls and _begins_a_new_turn(step, earlier),
    ),
    "3: a changed page": ("matching.matcher.dropped_url", lambda *_: None),
    "3: a stored request's text": ("wire.calls.hop.Hop.bodies", property(lambda hop: (hop.request.body,))),
    "3: the order of dates": ("matching.matcher.Matcher._earlier_by_the_clock", lambda *_: ()),
    "4: whole words": ("evidence.passages._goes_on", lambda *_: False),
    "5: holes": ("wire.calls.depth.unbroken_run", lambda canaries, hole: sorted(canaries)),
    "6: a doubtful end": ("wire.calls.turns.settled", lambda urls, reported: urls),
    "6: a route": ("evidence.urls._route", lambda fragment: ""),
}


@pytest.mark.parametrize("rule", WITHOUT)
def test_without_a_rule_it_finds_a_false_verdict(monkeypatch, request, tmp_path, rule):
    name, replacement = WITHOUT[rule]
    monkeypatch.setattr(f"pytest_urlcontext.{name}", replacement)
    normalise.cache_clear()
    request.addfinalizer(normalise.cache_clear)
    of_one_run = partial(verdicts.check_sound_and_complete, folder=tmp_path)
    with pytest.raises(AssertionError, match=r"not (sound|complete|faithful)"):
        check_worlds(verdicts.check_faithful if rule.startswith("3") else of_one_run, 3000, 1, shrink=False)


def test_its_exceptions_are_the_limits_that_the_manual_lists():
    manual = (Path(__file__).parents[2] / "docs/limits.md").read_text("utf-8")
    section = manual.partition("## How a test can still pass wrongly")[2].partition("\n## ")[0]
    assert sorted(re.findall(r"^\| \*\*(.*?)\*\*", section, re.MULTILINE)) == sorted(EXCUSES)
