"""How a request differs from the stored one whose response a recorder of the suite's own has played."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

from pytest_urlcontext.cassette.contents import Exchange
from pytest_urlcontext.cassette.masking import Ignored
from pytest_urlcontext.cassette.matcher import Matcher
from pytest_urlcontext.cassette.misses import diff_lines
from pytest_urlcontext.providers.endpoint import Endpoint, endpoint_of
from pytest_urlcontext.providers.hop import Origin
from pytest_urlcontext.providers.messages import Request, Response
from pytest_urlcontext.providers.request import ModelRequest
from pytest_urlcontext.scrubbing.scrubber import Scrubber
from pytest_urlcontext.transport.mocks import SuiteRecorder
from pytest_urlcontext.vcr_compat import vcr_objects
from pytest_urlcontext.vcr_compat.filters import Filters


class Drift(NamedTuple):
    """A request's departure from the stored request whose response it got.

    `difference` is what makes the response no evidence for the request, if anything does.
    """

    difference: str | None
    diff: list[str]


def stored_requests(cassette: Any, played: Sequence[int]) -> tuple[Request, ...]:
    """Give the requests at the indexes `played` of a cassette, which is vcrpy's or cassetter's."""
    requests = cassette.requests if played else ()
    return tuple(vcr_objects.from_vcr_request(requests[index]) for index in played)


def drift_of(
    request: Request,
    endpoint: Endpoint,
    cassette: Any,
    response: Response,
    played: Sequence[int],
    scrubber: Scrubber,
    ignored: Ignored,
) -> Drift | None:
    """Compare a request with the stored ones that were played for it, and give None if any of them is the same.

    `cassette` is vcrpy's or cassetter's.
    """
    if hasattr(cassette, "filter_request"):
        filtered = cassette.filter_request(vcr_objects.to_vcr_request(request))
        if filtered:
            request = vcr_objects.from_vcr_request(filtered)
    elif getattr(cassette, "before_record_request", None):
        return None  # cassetter has no way to run its hook for us, and the hook may have changed anything
    stored = stored_requests(cassette, played)
    exchanges = [Exchange(each, response, endpoint_of(each) or endpoint, foreign=True) for each in stored]
    if endpoint.api == "interactions":  # the service keeps this request, so a later response may rest on it
        exchanges += _exchanges_after(cassette, max(played))
    matcher = Matcher(exchanges, scrubber, Filters({}), ignored)
    scrubbed = ModelRequest(scrubber.request(request), endpoint, unscrubbed=request)
    if any(match.position < len(stored) for match in matcher.matches(scrubbed)):
        return None
    differences = [matcher.difference(scrubbed, index) for index in range(len(stored))]
    return Drift(differences[0] if all(differences) else None, diff_lines(matcher.current[0], scrubbed))


def _exchanges_after(cassette: Any, index: int) -> list[Exchange]:
    """Give the later exchanges of a cassette of vcrpy's. cassetter does not show its responses."""
    pairs = getattr(cassette, "data", [])[index + 1 :]
    requests = [vcr_objects.from_vcr_request(request) for request, _ in pairs]
    responses = [vcr_objects.from_vcr_response(response) for _, response in pairs]
    return [
        Exchange(request, response, endpoint_of(request), foreign=True)
        for request, response in zip(requests, responses, strict=True)
    ]


def origin_in(recorder: SuiteRecorder, played: tuple[int, ...]) -> Origin | None:
    """Say where the recorder has the response that it has just played, or else recorded."""
    cassette, path = recorder.cassette, recorder.path
    if not path:
        return None
    if not played:
        return Origin(path, (len(cassette.requests) - 1,))
    plays = recorder.plays
    return Origin(path, played, has_repeats=any(plays[index] > 1 for index in played))
