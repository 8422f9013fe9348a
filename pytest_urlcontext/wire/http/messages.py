"""An HTTP request and its response, whichever library carried them."""

from __future__ import annotations

import datetime
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from email.utils import parsedate_to_datetime
from functools import cached_property
from typing import Any

from pytest_urlcontext.wire.http.json_values import listed, parse_json

Headers = dict[str, list[str]]


def headers_of(items: Iterable[tuple[Any, Any]]) -> Headers:
    """Collect any library's headers. A name may come more than once, and with a value or a list of them."""
    headers: Headers = {}
    for name, given in items:
        values = [each.decode("latin-1") if isinstance(each, bytes) else str(each) for each in listed(given)]
        headers.setdefault(str(name), []).extend(values)
    return headers


def header(headers: Headers, name: str) -> str:
    return next((values[0] for key, values in headers.items() if key.lower() == name and values), "")


@dataclass(frozen=True)
class Request:
    method: str
    url: str = field(repr=False)
    headers: Headers = field(repr=False)
    body: bytes = field(repr=False)

    @cached_property
    def json(self) -> Any:
        return parse_json(self.body)

    def with_head(self, url: str, headers: Headers) -> Request:
        """The same body, which is not parsed again."""
        request = Request(self.method, url, headers, self.body)
        vars(request)["json"] = self.json
        return request


@dataclass(frozen=True)
class Response:
    """The body is decoded: no header speaks of its compression or length."""

    code: int
    reason: str
    headers: Headers = field(repr=False)
    body: bytes = field(repr=False)
    received_at: datetime.datetime | None = None


def sent_at(response: Response) -> datetime.datetime | None:
    """By its Date header."""
    if date := header(response.headers, "date"):
        with suppress(ValueError, OverflowError):
            moment = parsedate_to_datetime(date)
            return moment if moment.tzinfo else moment.replace(tzinfo=datetime.UTC)
    return None
