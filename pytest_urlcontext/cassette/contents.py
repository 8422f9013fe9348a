"""A cassette: a VCR file with one more key, `urlcontext`."""

from __future__ import annotations

import datetime
from dataclasses import dataclass, field
from typing import Literal

from pydantic import BaseModel, ConfigDict

from pytest_urlcontext.evidence.call import Call
from pytest_urlcontext.evidence.result import CassetteInfo
from pytest_urlcontext.scrubbing.scrubber import Scrubber
from pytest_urlcontext.wire.calls import read_calls
from pytest_urlcontext.wire.endpoint import endpoint_of
from pytest_urlcontext.wire.exchange import Exchange
from pytest_urlcontext.wire.model_request import ModelRequest
from pytest_urlcontext.wire.reader import read_hop

FORMAT = 1


class CassetteError(Exception):
    """The message names the file and the cause."""


class Label(BaseModel):
    """The `urlcontext` key. `test` starts with its module's file name, and has no model in it."""

    model_config = ConfigDict(frozen=True, coerce_numbers_to_str=True)

    format: int = FORMAT
    origin: Literal["recorded", "reconstructed"]
    date: datetime.date | None = None
    sdk: str | None = None
    test: str | None = None
    model: str | None = None


@dataclass(frozen=True)
class Cassette:
    """`label` is None in a file that plain vcrpy wrote. `metadata` is vcrpy's own key."""

    exchanges: list[Exchange]
    label: Label | None = None
    metadata: dict[str, object] = field(default_factory=dict)

    def info(self, path: str) -> CassetteInfo:
        if self.label is None:
            return CassetteInfo(path=path)
        return CassetteInfo(path=path, origin=self.label.origin, date=self.label.date)

    def scrubbed(self, scrubber: Scrubber) -> Cassette:
        """Ours were scrubbed when they were written. Another recorder's model traffic may hold anything."""
        if self.label:
            return self
        exchanges = [scrubber.exchange(each) if endpoint_of(each.request) else each for each in self.exchanges]
        return Cassette(exchanges, None, self.metadata)

    def calls(self, teardown: bool = True) -> list[Call]:
        """`teardown` is whether to include those made after the test's body."""
        hops = []
        for exchange in (each for each in self.exchanges if teardown or not each.teardown):
            if endpoint := endpoint_of(exchange.request):
                hop = read_hop(ModelRequest(exchange.request, endpoint, exchange.requested_urls), exchange.response)
                hops.append(hop.expected() if exchange.expected_error else hop)
        return list(read_calls(hops).values())
