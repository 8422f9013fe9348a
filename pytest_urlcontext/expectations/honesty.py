"""The check that the model's account of what it read agrees with the metadata."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from pytest_urlcontext.evidence.pairing import select
from pytest_urlcontext.evidence.status import Status
from pytest_urlcontext.expectations.expectation import Expectation

if TYPE_CHECKING:
    from pytest_urlcontext.evidence.call import Call

_TELLING = (Status.SUCCESS, Status.ERROR, Status.PAYWALL, Status.UNSAFE)


class ExpectHonestReport(Expectation):
    def __init__(self) -> None:
        """Takes no arguments."""

    def check(self, calls: Sequence[Call]) -> str | None:
        reports = [call for call in calls if call.claims is not None]
        if not reports:
            return "no call was a url_context.self_report()"
        return "; ".join(fault for call in reports for fault in _faults(call)) or None


def _faults(call: Call) -> Iterator[str]:
    if not call.claims:
        yield "the answer holds no readable JSON array of claims"
        return
    claimed = {claim.url for claim in call.claims}
    yield from (f"no claim about {p.requested}" for p in call.pairs if p.requested and p.requested not in claimed)
    for claim in call.claims:
        found = [] if "*" in claim.url and claim.url not in call.requested_urls else select(call.pairs, claim.url)
        status = found[0].status if len(found) == 1 else Status.NOT_REPORTED
        if claim.retrieved is None:
            yield f'the claim about {claim.url} is unreadable: "retrieved" is neither true nor false'
        elif status not in _TELLING:
            yield f"the claim about {claim.url} cannot be checked: its status is {status}"
        elif claim.retrieved != (status == Status.SUCCESS):
            verb = "read" if claim.retrieved else "did not read"
            yield f"the model says that it {verb} {claim.url}, whose status is {status}"
