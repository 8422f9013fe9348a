"""A stored response that is played again adds no evidence."""

from dataclasses import replace

import pytest

from pytest_urlcontext.markers.retrieval import ExpectStatus
from pytest_urlcontext.markers.tokens import ExpectToolTokens, MaxToolTokens, MinToolTokens
from pytest_urlcontext.providers.calls import read_calls
from pytest_urlcontext.providers.hop import Origin
from tests.cassette.test_changed_pages import APP
from tests.support.calls import asking, hop
from tests.support.replies import A, B, gemini


@pytest.mark.parametrize("keeper", ["pytest.mark.vcr(", "vcr.use_cassette('own.yaml', "])
@pytest.mark.parametrize(("recorded", "outcome"), [(1, "failed"), (2, "passed")])
def test_a_response_that_is_played_again_is_no_second_sample(project, keeper, recorded, outcome):
    test = "{}\n@{}allow_playback_repeats={})\ndef test_it(): [post({{'text': A}}) for _ in range({})]"
    project.write(APP + test.format("", keeper, False, recorded))
    project.record().assert_outcomes(passed=1)
    project.write(APP + test.format("@expect_stable()", keeper, recorded == 1, 2))
    result = project.replay()
    result.assert_outcomes(**{outcome: 1})
    assert ("is no second sample" in result.stdout.str()) == (outcome == "failed")


@pytest.mark.parametrize(("fixture", "body"), [("", "ask(), ask()"), ("shared", "ask()")])
def test_nor_is_one_that_the_same_run_has_recorded_or_its_fixture_has_played(project, fixture, body):
    test = f"""
@vcr.use_cassette('own.yaml')
def ask(): post({{'text': A}})
@pytest.fixture(scope='module')
def shared(): ask()
@expect_stable()
def test_it({fixture}): {body}
"""
    project.write(APP + test)
    assert "is no second sample" in project.both(failed=1).stdout.str()
    assert len(project.service.seen) == 1


@pytest.mark.parametrize("keeper", ["pytest.mark.vcr(", "vcr.use_cassette('own.yaml', "])
def test_one_success_that_is_played_nine_times_does_not_make_up_for_an_error(project, keeper):
    test = """
{}
@{}match_on=['body'], allow_playback_repeats=True)
def test_it(): [post(dict(text=url)) for url in [B] + [A] * {}]
"""
    project.service.respond = lambda seen: gemini(A) if A in seen.body.decode() else gemini((B, "ERROR"))
    project.write(APP + test.format("", keeper, 1))
    project.record().assert_outcomes(passed=1)
    project.write(APP + test.format("@expect_status('SUCCESS', min_rate=0.9)", keeper, 9))
    result = project.replay()
    result.assert_outcomes(failed=1)
    assert "Without the 8 turns that repeated one, SUCCESS for 1 of 2 URLs" in " ".join(result.stdout.str().split())


def played(*plays):
    """The calls that got each status, from each origin."""
    hops = [(hop(gemini((A, status), tokens=1000), asking([A])), origin) for status, origin in plays]
    hops = [replace(each, origin=origin, recorded_for=(each.request.http,)) for each, origin in hops]
    return list(read_calls(hops).values())


FIRST, SECOND = Origin("file", (0,)), Origin("file", (1,))


@pytest.mark.parametrize(
    ("check", "holds"),
    [
        (ExpectStatus("SUCCESS", "ERROR"), True),
        (ExpectStatus("SUCCESS", min_rate=0.5), True),
        (ExpectStatus("SUCCESS", min_rate=0.6), False),
        (ExpectStatus("ERROR", min_rate=0.5), False),
        (MinToolTokens(2000), True),
        (MinToolTokens(2001), False),
        (MinToolTokens(1000, per="call"), True),
        (MaxToolTokens(3000), True),
        (MaxToolTokens(2999), False),
        (ExpectToolTokens(2000), False),
        (ExpectToolTokens(3000), False),
    ],
)
def test_a_share_or_a_sum_must_hold_with_the_repeats_and_without(check, holds):
    calls = played(("ERROR", FIRST), ("SUCCESS", SECOND), ("SUCCESS", SECOND))
    assert (check.verdict(calls) is None) == holds


EITHER = Origin("file", (0, 1))
EITHER_AGAIN = Origin("file", (0, 1), has_repeats=True)


@pytest.mark.parametrize(
    ("first", "second", "is_a_repeat"),
    [
        (FIRST, ("SUCCESS", FIRST), True),
        (FIRST, ("ERROR", FIRST), True),
        (FIRST, ("SUCCESS", SECOND), False),
        (FIRST, ("SUCCESS", Origin("another file", (0,))), False),
        (FIRST, ("SUCCESS", None), False),
        (EITHER, ("SUCCESS", EITHER), False),
        (FIRST, ("SUCCESS", EITHER), False),
        (FIRST, ("SUCCESS", EITHER_AGAIN), True),
        (EITHER_AGAIN, ("SUCCESS", SECOND), True),
        (EITHER_AGAIN, ("ERROR", EITHER_AGAIN), False),
    ],
)
def test_where_requests_overlap_an_equal_response_is_a_repeat_only_if_one_was_played_twice(first, second, is_a_repeat):
    assert [call.is_a_repeat for call in played(("SUCCESS", first), second)] == [False, is_a_repeat]


def test_threads_that_overlap_get_no_second_sample_from_one_response(project):
    test = """
import threading
from concurrent.futures import ThreadPoolExecutor
from vcr.cassette import Cassette
@expect_status('SUCCESS', min_rate=0.7)
def test_it(monkeypatch):
    urls = [B, A, A, A]
    all_began, all_played, play = threading.Barrier(len(urls)), threading.Barrier(len(urls)), Cassette.play_response
    connecting = threading.Lock()  # vcrpy takes its patches off while it makes a connection
    def ask(url):
        connecting.acquire(timeout=20)
        post(dict(text=url))
    def play_together(*arguments):
        connecting.release()
        all_began.wait(20)
        response = play(*arguments)
        all_played.wait(20)
        return response
    monkeypatch.setattr(Cassette, "play_response", play_together)
    with vcr.use_cassette('own.yaml', match_on=['body'], allow_playback_repeats=True), ThreadPoolExecutor(4) as pool:
        list(pool.map(ask, urls))
"""
    project.service.respond = lambda seen: gemini(A) if A in seen.body.decode() else gemini((B, "ERROR"))
    project.write(f"{APP}@vcr.use_cassette('own.yaml')\ndef test_it(): post(dict(text=B)), post(dict(text=A))")
    project.record().assert_outcomes(passed=1)
    project.write(APP + test)
    result = project.replay()
    result.assert_outcomes(failed=1)
    assert "is no second sample" in result.stdout.str()


def test_a_repeat_is_no_harm_to_a_marker_that_counts_nothing():
    read = played(("SUCCESS", FIRST))[0].model_copy(update={"is_a_repeat": True})
    assert ExpectStatus("SUCCESS").verdict([read]) is None
    assert ExpectStatus("SUCCESS", min_rate=0.5).verdict([read]).endswith("no turn is left")
