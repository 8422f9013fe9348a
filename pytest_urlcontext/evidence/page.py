"""What came of asking one model to read one page: the unit of `urlcontext check` and of its saved folder."""

from __future__ import annotations

from typing import Literal

from pytest_urlcontext.evidence.call import Frozen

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
