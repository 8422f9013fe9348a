"""The result of a test or a page: the unit that is compared and reported."""

from __future__ import annotations

import datetime
from typing import Any, Literal

from pytest_urlcontext.evidence.call import Call, Frozen

PageState = Literal["not read", "read elsewhere", "inconclusive", "read"]
"""The most in need of attention first. A page is `read elsewhere` if the model read another URL in its place."""

LOOKS_FINE = "the site serves it to us"
FINDINGS = (
    LOOKS_FINE,
    "the site answers ",
    "the site cannot be reached: ",
    "the site does not answer in time: ",
    "robots.txt bars ",
    "it redirects",
    "it is over the ",
    "it has next to no text",
    "its type is none that the tool reads: ",
    "its host is malformed",
    "we did not look, ",
)
"""How each finding of --explain starts, which tells it from a reason that a user wrote."""
NO_REASON = "the service gives no reason. One that users report is a robots.txt that bars Google-Extended"

Source = Literal["replayed", "recorded", "live", "scripted"]
Outcome = Literal["passed", "failed", "inconclusive", "skipped", "xfailed"]
ChangeClass = Literal["regression", "inconclusive", "unstable", "change"]

_BULK_OF_CALLS = {"__all__": {"raw": True, "retrievals": {"__all__": {"text"}}}}
BULKY_FIELDS: dict[str, Any] = {"calls": _BULK_OF_CALLS, "stored_calls": _BULK_OF_CALLS}
"""What to exclude from a dump of a `Result`: responses and pages stay out of reports, and off xdist's wire."""


class PageResult(Frozen):
    """One page on one model. It counts as read only if every sample read it."""

    url: str
    model: str
    state: PageState
    statuses: tuple[str, ...] = ()
    """The status of each sample."""
    is_whole: bool = True
    """Whether it has all the samples that were wanted."""
    read_as: str | None = None
    """The other URL that the model read in its place, whether or not that counts."""
    tool_tokens: int | None = None
    """The mean of the samples that read it, or of all if none did. Unknown in a batch."""
    chars: int | None = None
    causes: tuple[str, ...] = ()
    """Why it may not have been read, the most telling first. What follows a colon is particular to this page."""
    known: bool = False
    """Whether a saved list says that it is not read."""
    has_a_stale_mark: bool = False
    """Whether a verify read it, though a saved list says that it is not read."""
    is_on_a_new_version: bool = False
    """Whether a verify read it with another version of the model than its saved result had."""
    has_outgrown_its_saved_size: bool = False
    """Whether a verify found it over twice as large as its saved result, which may then be of an empty shell."""

    @property
    def is_unread(self) -> bool:
        return self.state in ("not read", "read elsewhere")

    @property
    def outcome(self) -> Literal["passed", "failed", "inconclusive"]:
        if self.is_unread:
            return "failed"
        return "passed" if self.state == "read" else "inconclusive"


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
