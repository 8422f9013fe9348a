"""An HTTP request and its response, whichever library carried them."""

from __future__ import annotations

import datetime
from collections.abc import Iterable
from dataclasses import dataclass, field
from email.utils import parsedate_to_datetime
from functools import cached_property
from typing import Any

from pytest_urlcontext.providers.json_values import listed, parse_json

Headers = dict[str, list[str]]


def headers_of(items: Iterable[tuple[Any, Any]]) -> Headers:
    """Collect any library's headers. A name may come more than once, and with a value or a list of them."""
    headers: Headers = {}
    for name, given in items:
        values = [each.decode("latin-1") if isinstance(each, bytes) else str(each) for each in listed(given)]
        headers.setdefault(str(name), []).extend(values)
    return headers


def header(headers: Headers, name: str) -> str:
    """Give the first value of a header, or "" if it is absent. `name` must be in lower case."""
    for key, values in headers.items():
        if key.lower() == name and values:
            return values[0]
    return ""


@dataclass(frozen=True)
class Request:
    """An HTTP request, with its whole body."""

    method: str
    url: str = field(repr=False)
    headers: Headers = field(repr=False)
    body: bytes = field(repr=False)

    @cached_property
    def json(self) -> Any:
        """The parsed body, or None if the body is not JSON."""
        return parse_json(self.body)

    def with_head(self, url: str, headers: Headers) -> Request:
        """Give a request with another URL and headers, and the same body, which is not parsed again."""
        request = Request(self.method, url, headers, self.body)
        vars(request)["json"] = self.json
        return request

    def with_json(self, value: Any) -> Request:
        """Give a request that reads as another JSON value, which is not written out. It is only for reading."""
        request = Request(self.method, self.url, self.headers, self.body)
        vars(request)["json"] = value
        return request


@dataclass(frozen=True)
class Response:
    """An HTTP response. Its body is decoded, so no header speaks of the body's compression or length."""

    code: int
    reason: str
    headers: Headers = field(repr=False)
    body: bytes = field(repr=False)
    received_at: datetime.datetime | None = None
    networked: bool = field(default=False, compare=False)
    """Whether the HTTP library shows that it came over a connection, which a mock's answer does not."""


def sent_at(response: Response) -> datetime.datetime | None:
    """Give the time in a response's Date header. None if the header is absent or cannot be read."""
    date = header(response.headers, "date")
    if not date:
        return None
    try:
        moment = parsedate_to_datetime(date)
    except (ValueError, OverflowError):
        return None
    return moment if moment.tzinfo else moment.replace(tzinfo=datetime.UTC)
