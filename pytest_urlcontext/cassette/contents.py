"""What a cassette holds. It is a VCR file with one more key, `urlcontext`."""

from __future__ import annotations

import datetime
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict

from pytest_urlcontext.evidence.call import Call
from pytest_urlcontext.evidence.result import CassetteInfo, Shortfall
from pytest_urlcontext.providers.calls import read_calls
from pytest_urlcontext.providers.endpoint import Endpoint
from pytest_urlcontext.providers.hop import Hop, read_hop
from pytest_urlcontext.providers.messages import Request, Response
from pytest_urlcontext.providers.request import ModelRequest
from pytest_urlcontext.scrubbing.scrubber import Scrubber

FORMAT = 1


class CassetteError(Exception):
    """A cassette cannot be read or written. The message names the file and the cause."""


class Label(BaseModel):
    """A cassette's `urlcontext` key, which says where the cassette came from.

    `test` starts with the file name of the test's module, and has no model in it.
    """

    model_config = ConfigDict(frozen=True, coerce_numbers_to_str=True, defer_build=True)

    format: int = FORMAT
    origin: Literal["recorded", "reconstructed"]
    date: datetime.date | None = None
    sdk: str | None = None
    test: str | None = None
    model: str | None = None
    ignore: tuple[str, ...] | None = None
    """The test's patterns, for `urlcontext diff`, which sees no markers."""
    variables: tuple[str, ...] | None = None
    """The environment's variables whose secrets were scrubbed from the requests, and which a replay may lack."""
    broke_off: bool | None = None
    """Whether the test's body did not run to its end, so that the test may need more than the cassette holds."""
    shortfall: Shortfall | None = None
    """For a saved page, what `check` saw by fetching it, which a replay cannot see again."""


@dataclass(frozen=True)
class Exchange:
    """A request and its response. `endpoint` is None for traffic that is not a model's."""

    request: Request
    response: Response
    endpoint: Endpoint | None = None
    given_urls: tuple[str, ...] | None = None
    expected_error: bool = False
    teardown: bool = False
    foreign: bool = False
    """Whether another recorder wrote the exchange."""
    tests: tuple[str, ...] = ()
    """The tests that are known to use the exchange, in a file that several share."""
    vcr_pair: tuple[Any, Any] | None = field(default=None, repr=False, compare=False)
    """The request and response as the suite's own loader gave them."""
    clean_of: object = field(default=None, repr=False, compare=False)
    """The secrets that were known when this run scrubbed the exchange."""

    @cached_property
    def model_request(self) -> ModelRequest:
        """The request, parsed. Only model traffic has one."""
        assert self.endpoint is not None
        return ModelRequest(self.request, self.endpoint, self.given_urls)

    def hop(self) -> Hop:
        """Read the exchange as evidence."""
        hop = read_hop(self.model_request, self.response)
        return hop.expected() if self.expected_error else hop

    def scrubbed(self, scrubber: Scrubber) -> Exchange:
        """Give the exchange without its secrets. Raises CompressionError."""
        if self.clean_of == scrubber.secrets.known:
            return self
        if self.endpoint is None:
            request = scrubber.other_request(self.request)
            response = scrubber.other_response(self.response)
        else:
            scrubber.notice(self.request)
            request = scrubber.request(self.request)
            response = scrubber.response(self.response, of_a_call=self.endpoint.api is not None)
        return replace(self, request=request, response=response, vcr_pair=None)


@dataclass(frozen=True)
class Cassette:
    """The exchanges of one file, in order.

    `label` is None in a file that another recorder wrote. `metadata` is vcrpy's own key.
    """

    exchanges: list[Exchange]
    label: Label | None = None
    metadata: dict[str, object] = field(default_factory=dict)

    def info(self, path: str) -> CassetteInfo:
        """Describe the cassette, which is kept at `path`, for a test's result."""
        if self.label is None:
            return CassetteInfo(path=path)
        return CassetteInfo(path=path, origin=self.label.origin, date=self.label.date, shortfall=self.label.shortfall)

    @property
    def date(self) -> datetime.date | None:
        """The day on which the cassette's oldest part was recorded, if that is known."""
        if self.label and self.label.date:
            return self.label.date
        days = [each.response.received_at.date() for each in self.exchanges if each.response.received_at]
        return min(days, default=None)

    @property
    def variables(self) -> tuple[str, ...]:
        return (self.label.variables or ()) if self.label else ()

    def calls(self) -> list[Call]:
        return list(read_calls(self.hops()).values())

    def hops(self, scrubber: Scrubber | None = None, teardown: bool = True) -> list[Hop]:
        """Read the model traffic, scrubbed. `teardown` is whether to include what came after the test's body."""
        exchanges = [each for each in self.exchanges if each.endpoint and (teardown or not each.teardown)]
        if any(each.foreign for each in exchanges):  # our own were scrubbed when they were written
            scrubber = scrubber or Scrubber()
            exchanges = [each.scrubbed(scrubber) if each.foreign else each for each in exchanges]
        return [each.hop() for each in exchanges]


def merged_label(label: Label, before: Cassette, kept: Sequence[Exchange]) -> Label:
    """Give the label of a file that keeps some of its exchanges. It is as old, and as doubtful, as its oldest part."""
    dates = [each.response.received_at.date() for each in kept if each.response.received_at]
    update = {
        "origin": before.label.origin if before.label else label.origin,
        "date": min(dates, default=before.date or label.date),
        "variables": tuple(sorted({*(label.variables or ()), *before.variables})) or None,
    }
    return label.model_copy(update=update)
