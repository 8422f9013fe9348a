"""Comparing a recording's calls with its cassette."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from pytest_urlcontext.cassette.contents import Cassette
from pytest_urlcontext.cassette.masking import calls_to_compare
from pytest_urlcontext.evidence.call import Call
from pytest_urlcontext.evidence.result import Change, Result
from pytest_urlcontext.evidence.turn import Turn, turns_of
from pytest_urlcontext.evidence.urls import loosen, normalise
from pytest_urlcontext.markers.expectation import Expectation
from pytest_urlcontext.recording.file import CassetteFile
from pytest_urlcontext.report.compare import compare_test, most_serious_first
from pytest_urlcontext.report.samples import unread_pages


class Comparison(NamedTuple):
    """What changed, and the stored calls that it changed from."""

    changes: list[Change]
    stored_calls: list[Call]


def compare_with_stored(file: CassetteFile, calls: Sequence[Call], expectations: Sequence[Expectation]) -> Comparison:
    """Compare the calls with the cassette, by an expectation's own rule if one has any."""
    if file.stored is None and not calls:
        return Comparison([], [])
    stored = _stored_calls(file, calls)
    by_own_rules = (expectation.changes(stored, calls) for expectation in expectations)
    changes = next((each for each in by_own_rules if each is not None), None)
    if changes is None:
        old = Result(test="", calls=tuple(stored)) if file.stored or stored else None
        changes = compare_test(old, Result(test="", calls=tuple(calls)), file.policy.tolerance, side_by_side=True)
    return Comparison(most_serious_first(changes), stored)


def _stored_calls(file: CassetteFile, calls: Sequence[Call]) -> list[Call]:
    """Give the stored calls that are this recording's. A shared file, and a marker's extra files, hold others' too."""
    cassette = file.stored or Cassette([])
    noted_as_own = [each for each in cassette.exchanges if file.sharing and file.sharing.test in each.tests]
    hops = replace(cassette, exchanges=noted_as_own or cassette.exchanges).hops(file.scrubber, teardown=False)
    own_count = 0 if file.sharing and not noted_as_own else len(calls_to_compare(hops, file.ignored))
    hops += Cassette(file.borrowed).hops(file.scrubber, teardown=False)
    stored = calls_to_compare(hops, file.ignored)
    own = stored[:own_count] + _counterparts(stored[own_count:], calls)
    return own + _readers_of_lost_pages(stored[own_count:], own, calls)


def _counterparts(stored: Sequence[Call], calls: Sequence[Call]) -> list[Call]:
    """Pick the calls of the stored turns that began as a turn in `calls` did, or else asked for the same pages."""
    old = turns_of(stored)
    new = turns_of(calls)
    common_digests = {turn.first.steady_digest for turn in old} & {turn.first.steady_digest for turn in new}
    unmatched = [turn for turn in new if turn.first.steady_digest not in common_digests]
    unmatched_pages = {_pages(turn) for turn in unmatched if turn.requested_urls}
    picked = [turn for turn in old if turn.first.steady_digest in common_digests or _pages(turn) in unmatched_pages]
    return [call for turn in picked for call in turn.calls]


def _readers_of_lost_pages(stored: Sequence[Call], own: Sequence[Call], calls: Sequence[Call]) -> list[Call]:
    """Pick the calls of a stored turn for each page that `calls` fail to read, if the file has it only as read.

    That is all that shows a turn to be this recording's, if its prompt was edited and requests no URL.
    """
    old = turns_of(stored)
    failed_before = {page for turn in old for page in unread_pages([turn])}
    compared = {loosen(pair.url) for turn in turns_of(own) for pair in turn.pairs if pair.url}
    lost = unread_pages(turns_of(calls)).keys() - failed_before - compared
    picked: list[Call] = []
    for turn in old:
        read = lost.intersection(map(loosen, turn.read_urls))
        if read:
            picked += turn.calls
            lost -= read
    return picked


def _pages(turn: Turn) -> frozenset[str]:
    return frozenset(map(normalise, turn.requested_urls))
