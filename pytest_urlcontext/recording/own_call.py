"""A call that `url_context` itself is making. It knows its URLs, and waits out outages."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field

from pytest_urlcontext.recording.log import LogEntry


@dataclass
class OwnCall:
    """A call that `url_context` is making, and the log's entries for its requests.

    `urls` is None where the URLs are to be found in the prompt.
    """

    urls: tuple[str, ...] | None
    in_place_of: str | None
    """The test's model, where --urlcontext-try has `url_context` ask another."""
    entries: list[LogEntry] = field(default_factory=list)


OWN_CALL: ContextVar[OwnCall | None] = ContextVar("urlcontext_own_call", default=None)


@contextmanager
def making_own_call(urls: tuple[str, ...] | None, in_place_of: str | None) -> Iterator[OwnCall]:
    """Mark the requests that are made inside the block as `url_context`'s own."""
    call = OwnCall(urls, in_place_of)
    token = OWN_CALL.set(call)
    try:
        yield call
    finally:
        OWN_CALL.reset(token)
