"""The result of a test or a page: the unit that is compared and reported."""

from __future__ import annotations

import datetime
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import BeforeValidator, ConfigDict, PlainSerializer, SerializationInfo

from pytest_urlcontext.evidence.call import ApiError, Call, Frozen
from pytest_urlcontext.evidence.tries import Tries

PageState = Literal["not read", "empty", "cut", "read elsewhere", "inconclusive", "read"]
"""The most in need of attention first. A page is `read elsewhere` if the model read another URL in its place.

For `empty` and `cut`, see `Shortfall`.
"""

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
    "it is a login page",
    "empty: ",
    "cut: ",
    "its type is none that the tool reads: ",
    "its host is malformed",
    "we did not look, ",
)
"""How each finding of --explain starts, which tells it from a reason that a user wrote."""

Source = Literal["replayed", "recorded", "live", "scripted"]
Outcome = Literal["passed", "failed", "inconclusive", "skipped", "xfailed"]
ChangeClass = Literal["regression", "inconclusive", "unstable", "change"]

BULK_OF_A_CALL: dict[str, Any] = {"raw": True, "retrievals": {"__all__": {"text"}}}
"""What to exclude from a dump of a `Call`: responses and pages stay out of reports, and off xdist's wire."""
ONLY_FOR_THE_RUN = dict.fromkeys(
    ("stored_calls", "problem", "broken", "uses", "rerun", "unjudged", "other_tries", "controls", "is_a_retry"), True
)
"""The fields of a `Result` that the JSON report leaves out."""


class Cause(NamedTuple):
    """Why a page may not have been read: what it has in common with others, and what is particular to it."""

    summary: str
    detail: str = ""

    def __str__(self) -> str:
        return f"{self.summary}: {self.detail}" if self.detail else self.summary

    @classmethod
    def read(cls, stored: Any) -> Any:
        """Read a cause as a report or a saved list has it, which is as one line."""
        return cls(*stored.split(": ", 1)) if isinstance(stored, str) else stored


def _dumped(cause: Cause, info: SerializationInfo) -> str | list[str]:
    """Give a cause as a report's line, or in its parts where a result is only carried to another process."""
    return list(cause) if info.exclude_defaults else str(cause)


NO_REASON = Cause("the service gives no reason. Check whether robots.txt bars Google-Extended")

READ_AT_TIMES = Cause("it is read at other times, so nothing bars it")


class Shortfall(Frozen):
    """What our own fetch has shown of a page with the status SUCCESS: the model got a stand-in for it, or its start."""

    state: Literal["empty", "cut"]
    cause: str
    holds_below: int
    """The size from which a later response is another matter: in characters on Claude, and else in tool tokens."""


class PageResult(Frozen):
    """One page on one model. It counts as read only if every sample read it."""

    model_config = ConfigDict(extra="allow")  # what another release wrote in a report stays in it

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
    page_chars: int | None = None
    """The length of the page's text, if we fetched it ourselves in this run."""
    shortfall: Shortfall | None = None
    causes: tuple[Annotated[Cause, BeforeValidator(Cause.read), PlainSerializer(_dumped)], ...] = ()
    """Why it may not have been read, the most telling first."""
    known: bool = False
    """Whether a saved list says that it is not read."""
    has_a_stale_mark: bool = False
    """Whether a verify read it, though a saved list says that it is not read."""

    @property
    def is_unread(self) -> bool:
        return self.state not in ("read", "inconclusive")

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
    growth: float | None = None
    """The share by which an amount has grown, if that is the change. A fall is negative."""


class CassetteInfo(Frozen):
    """Where a test's cassette is, and how and when it was made.

    `origin` and `date` are None for a cassette that plain vcrpy wrote.
    """

    path: str
    origin: str | None = None
    date: datetime.date | None = None
    shortfall: Shortfall | None = None


class PendingFile(Frozen):
    """A recording that waits to become a cassette."""

    name: str
    """Its file, in the folder of pending recordings."""
    cassette: str
    """The file that it is to become, from the rootdir."""
    found: str | None = None
    """A digest of that cassette as the run found it, or of the test's part of a shared one. None if there was none."""
    shared_as: str | None = None
    """The test's name in a cassette that several share."""
    set_up: str | None = None
    """For a shared fixture, a digest of the set-up that the test saw. A later try may replace the file with another."""


class CassetteUse(Frozen):
    """What became of one cassette that a test uses: its own, or a shared fixture's."""

    path: str
    name: str
    """How messages call the file. One that a recorder of the suite's own keeps goes by that recorder and the test."""
    is_reconstructed: bool = False
    is_missing: bool = False
    """Whether a request could not be replayed because there is no such file."""
    has_drifted: bool = False
    """Whether a request differed from the stored one, and was matched only by the suite's rules."""
    not_replaced: str | None = None
    """Why the old file stays, though there is a new recording."""
    fixture: str | None = None
    """As in `Call`."""
    set_up: str | None = None
    """What tells this live set-up of a shared fixture from its others. The first, which all workers share, has none."""
    recorder: str | None = None
    """The recorder of the suite's own that holds the file, if one does."""
    pending: PendingFile | None = None
    waits: bool = False
    """Whether the pending recording is to become the cassette, unless a test fails on the same shared fixture."""
    not_kept: str | None = None
    """Why a live recording is neither written nor pending."""


class Problem(Frozen):
    """Why a test has no evidence to judge, which xfail does not excuse."""

    lines: tuple[str, ...]
    outage: ApiError | None = None
    option: Literal["--record-mode=once", "--urlcontext-update"] | None = None
    """The option of the command that mends it, if the last line leads up to one."""


class Rerun(Frozen):
    """What a command that runs a test again must know of it."""

    address: str
    """The argument that selects the test."""
    resume: str | None = None
    """The option that resumes the test after an outage that may pass. Empty if the same command does."""
    is_stale: bool = False
    """Whether the test lacks its cassette, misses it, or leaves a call of it unused."""
    held: bool = False
    """Whether the markers and assertions passed on the recording that is pending."""


class Result(Frozen):
    """One run of one test: its calls, where they came from, what was found in them, and how it ended."""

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
    tries: Tries | None = None
    """Set where the test could be tried again. The fields above are then those of the try that decided."""
    control: Tries | None = None
    """How a test that failed under --urlcontext-try did on the old model."""

    # The rest is `ONLY_FOR_THE_RUN`.
    stored_calls: tuple[Call, ...] = ()
    """The cassettes' calls that `changes` are against."""
    problem: Problem | None = None
    broken: tuple[str, ...] = ()
    """The lines that say which expectations do not hold."""
    unjudged: tuple[str, ...] = ()
    """Each page that a test which passed did not read, with its status, if no marker is about that."""
    uses: tuple[CassetteUse, ...] = ()
    rerun: Rerun | None = None
    other_tries: tuple[Result, ...] = ()
    controls: tuple[Result, ...] = ()
    """The tries on the old model."""
    is_a_retry: bool = False
    """Whether this try was made only because an earlier one failed."""

    @property
    def all_tries(self) -> tuple[Result, ...]:
        """This try, and every other that the test has paid for."""
        return self, *self.other_tries, *self.controls

    @property
    def saved_on(self) -> datetime.date | None:
        """The day on which the result was recorded, if it was replayed."""
        return self.cassette.date if self.cassette and "replayed" in self.sources else None

    def set_up_of(self, fixture: str) -> tuple[str, str | None, bool]:
        """Identify the set-up of a shared fixture whose calls this try has. Other tests may have the very same."""
        sources = [source for call, source in zip(self.calls, self.sources, strict=True) if call.fixture == fixture]
        return fixture, next((use.set_up for use in self.uses if use.fixture == fixture), None), "replayed" in sources

    @property
    def scripted(self) -> bool:
        """Whether the stub answered any of the calls."""
        return "scripted" in self.sources


class NextStep(Frozen):
    """A command to run next, and the words that lead up to it."""

    advice: str
    command: str
