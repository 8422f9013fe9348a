"""What went wrong with one owner's requests, apart from the errors in their responses."""

from __future__ import annotations

from dataclasses import dataclass, field


@dataclass
class Problems:
    """The problems that a recorder has met. They are noted here, since an app may swallow any exception."""

    refusals: list[tuple[str, ...]] = field(default_factory=list)
    """For each request that nobody could answer, the lines that say why."""
    unseen: list[str] = field(default_factory=list)
    """The ways by which a model was called that give no evidence."""
    stale: list[str] = field(default_factory=list)
    """Why a response that the suite's own recorder played is no evidence for a marker."""
    drifted: bool = False
    """Whether a request differed from the stored one, and was matched only by the suite's rules."""
    lacked_a_cassette: bool = False

    def note_unseen(self, way: str) -> None:
        """Note, once, a way of calling a model that gives no evidence."""
        if way not in self.unseen:
            self.unseen.append(way)
