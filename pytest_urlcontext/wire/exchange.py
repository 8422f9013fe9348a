"""An HTTP request and its response, whichever library carried them."""

from __future__ import annotations

import datetime
import json
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

Headers = dict[str, list[str]]


def parse_json(text: str | bytes) -> Any:
    """The value, or None where `text` is not JSON."""
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        return None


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


@dataclass(frozen=True)
class Response:
    """The body is decoded: no header speaks of its compression or length."""

    code: int
    reason: str
    headers: Headers = field(repr=False)
    body: bytes = field(repr=False)
    received_at: datetime.datetime | None = None


@dataclass(frozen=True)
class Exchange:
    """`requested_urls` is what `fetch` was given, where the prompt alone does not tell."""

    request: Request
    response: Response
    requested_urls: tuple[str, ...] | None = None
    expected_error: bool = False
    teardown: bool = False
