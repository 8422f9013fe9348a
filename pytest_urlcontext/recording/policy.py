"""What a recording may do. This is the only place that reads the name of a mode."""

from __future__ import annotations

from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Policy:
    """Whether a recording plays from its cassette, sends to the service, writes its cassette and compares with it."""

    play: bool = False
    send: bool = False
    write: bool = False
    compare: bool = False
    """Whether a regression against the cassette is a failure."""
    once: bool = False
    """Whether to send and write only if there is no cassette yet."""
    provisional: bool = False
    """Whether what is stored comes from a try that went wrong, so that any later try may replace it."""
    strict: bool = False
    """Whether any drift from another recorder's cassette fails the test."""
    max_age: float | None = None
    """The days after which a cassette is no evidence."""
    tolerance: float | None = None
    """The share by which tool tokens may move in a comparison, if the user has given one."""

    @property
    def has_a_file(self) -> bool:
        return self.play or self.write or self.compare

    @property
    def rewrites(self) -> bool:
        """Whether the recording is to replace the stored one, and not add to it."""
        return self.write and not self.play

    def only_playing(self) -> Policy:
        return replace(self, play=True, send=False, write=False, compare=False)

    def rewriting(self) -> Policy:
        return replace(self, play=False, send=True, write=True, once=False)

    def after_a_bad_try(self) -> Policy:
        """Let a file that this very run has written be replaced, which `once` would not otherwise allow."""
        return replace(self.rewriting(), provisional=True) if self.once else self


REPLAY = Policy(play=True)
EXTEND = Policy(play=True, send=True, write=True)
REWRITE = Policy(send=True, write=True)
VERIFY = Policy(send=True, compare=True)
LIVE = Policy(send=True)

RECORD_MODES = {
    "none": REPLAY,
    "once": replace(EXTEND, once=True),
    "new_episodes": EXTEND,
    "any": EXTEND,
    "rewrite": REWRITE,
    "all": REWRITE,
}
"""The policy for each record mode of pytest-recording and vcrpy."""
