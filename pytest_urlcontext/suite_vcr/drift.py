"""How a request differs from the stored one whose response a recorder of the suite's own has played."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

from pytest_urlcontext.cassette.contents import Exchange
from pytest_urlcontext.matching.masking import Ignored
from pytest_urlcontext.matching.matcher import Matcher
from pytest_urlcontext.scrubbing.scrubber import Scrubber
from pytest_urlcontext.suite_vcr import vcr_objects
from pytest_urlcontext.suite_vcr.filters import Filters
from pytest_urlcontext.wire.apis.endpoint import Endpoint, endpoint_of
from pytest_urlcontext.wire.apis.model_request import ModelRequest
from pytest_urlcontext.wire.http.messages import Request, Response

_UNUSED_RESPONSE = Response(200, "OK", {}, b"")


class Drift(NamedTuple):
    """A request's departure from the stored request whose response it got.

    `difference` is what makes the response no evidence for the request, if anything does.
    """

    difference: str | None


def drift_of(
    request: Request, endpoint: Endpoint, cassette: Any, played: Sequence[int], scrubber: Scrubber, ignored: Ignored
) -> Drift | None:
    """Compare a request with the stored requests at the places `played`, and give None if any of them is the same.

    `cassette` is vcrpy's or cassetter's.
    """
    if hasattr(cassette, "filter_request"):
        filtered = cassette.filter_request(vcr_objects.to_vcr_request(request))
        if filtered:
            request = vcr_objects.from_vcr_request(filtered)
    elif getattr(cassette, "before_record_request", None):
        return None  # cassetter has no way to run its hook for us, and the hook may have changed anything
    requests = cassette.requests
    stored = [vcr_objects.from_vcr_request(requests[place]) for place in played]
    exchanges = [Exchange(each, _UNUSED_RESPONSE, endpoint_of(each) or endpoint, foreign=True) for each in stored]
    matcher = Matcher(exchanges, scrubber, Filters({}), ignored)
    scrubbed = ModelRequest(scrubber.request(request), endpoint)
    if next(matcher.matches(scrubbed, request), None) is not None:
        return None
    differences = [matcher.difference(scrubbed, place) for place in range(len(exchanges))]
    return Drift(differences[0] if all(differences) else None)
