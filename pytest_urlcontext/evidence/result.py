"""One test's calls, and where they came from: the unit that is compared and reported."""

from __future__ import annotations

import datetime
from typing import Any, Literal

from pytest_urlcontext.evidence.call import Call, Frozen
from pytest_urlcontext.evidence.page import PageResult

Source = Literal["replayed", "recorded", "live", "scripted"]
Outcome = Literal["passed", "failed", "inconclusive", "skipped", "xfailed"]
ChangeClass = Literal["regression", "inconclusive", "unstable", "change"]

_BULK_OF_CALLS = {"__all__": {"raw": True, "retrievals": {"__all__": {"text"}}}}
BULKY_FIELDS: dict[str, Any] = {"calls": _BULK_OF_CALLS, "stored_calls": _BULK_OF_CALLS}
"""What to exclude from a dump of a `Result`: responses and pages stay out of reports, and off xdist's wire."""


class Change(Frozen):
    """One difference between two runs of a test."""

    kind: ChangeClass
    detail: str
    test: str = ""
    model: str | None = None
    url: str | None = None


class CassetteInfo(Frozen):
    """Where a test's cassette is, and how and when it was made.

    `origin` and `date` are None for a cassette that plain vcrpy wrote.
    """

    path: str
    origin: str | None = None
    date: datetime.date | None = None


class Result(Frozen):
    """One run of one test: its calls, where they came from, and how it ended."""

    test: str
    """The test's name, which is the same for every model."""
    nodeid: str | None = None
    model: str | None = None
    outcome: Outcome | None = None
    calls: tuple[Call, ...] = ()
    sources: tuple[Source, ...] = ()
    """How each call was answered."""
    cassette: CassetteInfo | None = None
    changes: tuple[Change, ...] | None = None
    """The differences from the cassette, where the run verified or replaced it."""
    page: PageResult | None = None
    """Set where the test is one page of `urlcontext check`, or of a folder that it saved."""
    stored_calls: tuple[Call, ...] = ()
    """The cassettes' calls that `changes` are against. They are not in the JSON report."""

    @property
    def scripted(self) -> bool:
        """Whether the stub answered any of the calls."""
        return "scripted" in self.sources
