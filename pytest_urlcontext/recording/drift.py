"""How a request differs from the stored one whose response a recorder of the suite's own has played."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

from pytest_urlcontext.cassette import native
from pytest_urlcontext.cassette.contents import Exchange
from pytest_urlcontext.cassette.file import CassetteFile
from pytest_urlcontext.cassette.filters import Filters
from pytest_urlcontext.cassette.matching import Matcher
from pytest_urlcontext.wire.apis.endpoint import Endpoint, endpoint_of
from pytest_urlcontext.wire.apis.model_request import ModelRequest
from pytest_urlcontext.wire.http.messages import Request, Response

_UNUSED = Response(200, "OK", {}, b"")


class Drift(NamedTuple):
    """`difference` is what makes the response no evidence for the request, if anything does."""

    difference: str | None


def drift_of(
    request: Request, endpoint: Endpoint, cassette: Any, played: Sequence[int], file: CassetteFile
) -> Drift | None:
    """None if they are the same. `cassette` is vcrpy's or cassetter's."""
    if hasattr(cassette, "filter_request"):
        filtered = cassette.filter_request(native.to_vcr_request(request))
        request = native.from_vcr_request(filtered) if filtered else request
    elif getattr(cassette, "before_record_request", None):
        return None  # cassetter has no way to run its hook for us, and the hook may have changed anything
    requests = cassette.requests
    stored = [native.from_vcr_request(requests[place]) for place in played]
    exchanges = [Exchange(each, _UNUSED, endpoint_of(each) or endpoint, foreign=True) for each in stored]
    matcher = Matcher(exchanges, file.scrubber, Filters({}), file.ignored)
    now = ModelRequest(file.scrubber.request(request), endpoint)
    if next(matcher.matches(now, request), None):
        return None
    differences = [matcher.difference(now, place) for place in range(len(exchanges))]
    return Drift(differences[0] if all(differences) else None)
