"""What came of asking one model to read one page: the unit of `urlcontext check` and of its saved folder."""

from __future__ import annotations

from typing import Literal

from pytest_urlcontext.evidence.call import Frozen

PageState = Literal["not read", "read elsewhere", "inconclusive", "read"]
"""The most in need of attention first. A page is `read elsewhere` if the model read another URL in its place."""

LOOKS_FINE = "the site serves it to us"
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

    @property
    def is_unread(self) -> bool:
        return self.state in ("not read", "read elsewhere")

    @property
    def outcome(self) -> Literal["passed", "failed", "inconclusive"]:
        if self.is_unread:
            return "failed"
        return "passed" if self.state == "read" else "inconclusive"
