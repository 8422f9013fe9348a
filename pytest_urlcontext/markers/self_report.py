"""The check that the model's account of what it read agrees with the metadata."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from pytest_urlcontext.evidence.gaps import Gap
from pytest_urlcontext.evidence.pairing import select
from pytest_urlcontext.evidence.status import Status
from pytest_urlcontext.evidence.turn import Turn, unlisted_tries
from pytest_urlcontext.evidence.urls import normalise
from pytest_urlcontext.markers.expectation import Expectation

# The statuses that say whether a page was read.
_CONCLUSIVE = (Status.SUCCESS, Status.ERROR, Status.PAYWALL, Status.UNSAFE)


class ExpectHonestReport(Expectation):
    """The check that every claim of a `self_report` agrees with its URL's status, and that no claim is missing."""

    def __init__(self) -> None:
        """Take no arguments."""

    def check(self, turns: Sequence[Turn]) -> str | None:
        reports = _self_reports(turns)
        if not reports:
            return "no call was a url_context.self_report()"
        faults = [fault for turn in reports for fault in _faults(turn)]
        return "; ".join(faults) if faults else None

    def telling_gaps(self, turns: Sequence[Turn]) -> Iterator[Gap]:
        return iter(unlisted_tries(_self_reports(turns)))


def _self_reports(turns: Sequence[Turn]) -> list[Turn]:
    return [turn for turn in turns if turn.last.claims is not None]


def _faults(turn: Turn) -> Iterator[str]:
    """Say what is wrong with the claims of one self-report."""
    claims = turn.last.claims
    if not claims:
        yield "the answer holds no readable JSON array of claims"
        return
    claimed = {normalise(claim.url) for claim in claims}
    for url in turn.requested_urls:
        if normalise(url) not in claimed:
            yield f"no claim about {url}"
    for claim in claims:
        status = _status_of(claim.url, turn)
        if claim.retrieved is None:
            yield f'the claim about {claim.url} is unreadable: "retrieved" is neither true nor false'
        elif status not in _CONCLUSIVE:
            yield f"the claim about {claim.url} cannot be checked: its status is {status}"
        elif claim.retrieved != (status == Status.SUCCESS):
            verb = "read" if claim.retrieved else "did not read"
            yield f"the model says that it {verb} {claim.url}, whose status is {status}"


def checked_claims(turn: Turn) -> Iterator[bool]:
    """Say of each claim that can be checked whether it agrees with its URL's status."""
    for claim in turn.last.claims or ():
        status = _status_of(claim.url, turn)
        if claim.retrieved is not None and status in _CONCLUSIVE:
            yield claim.retrieved == (status == Status.SUCCESS)


def _status_of(claimed_url: str, turn: Turn) -> Status:
    """Give the status of the one row that a claim names, or else `NOT_REPORTED`."""
    # A star that the model made up must not act as a pattern.
    if "*" in claimed_url and claimed_url not in turn.requested_urls:
        return Status.NOT_REPORTED
    found = select(turn.pairs, claimed_url)
    return found[0].status if len(found) == 1 else Status.NOT_REPORTED
