"""Marks in a page that prove how far it was read: `CANARY-<page id>-<offset>-<check>`."""

from __future__ import annotations

import hashlib
import re
from collections.abc import Collection, Iterator
from typing import NamedTuple

# Part of every user's cassettes: it never changes.
CANARY_PROMPT = (
    "Read the URL below. List every code on that page that starts with CANARY-, exactly as it is written, "
    "one a line, from the first to the last. Do not invent any."
)

_MOST_CANARIES = 40
_FEWEST_CHARS_APART = 100
_RANDOM_DIGITS = 8
# A model may write a typographic hyphen, or escape one for Markdown.
_CANARY = re.compile(
    r"CANARY-([0-9a-f]{9,16})-([0-9]{1,9})-([0-9a-f]{8})".replace("-(", r"\\?[-\u2010-\u2013]("), re.IGNORECASE
)


class Canary(NamedTuple):
    """A mark at a known place in a page.

    `page` is the page's id. `offset` is how many characters of the page's text a reader has had when it reaches the
    canary's end.
    """

    page: str
    offset: int

    def __str__(self) -> str:
        return f"CANARY-{self.page}-{self.offset}-{self.check}"

    @property
    def check(self) -> str:
        """The hash that makes a canary true, and keeps a model from inventing one."""
        return hashlib.sha256(f"{self.page}-{self.offset}".encode()).hexdigest()[:8]

    @property
    def next(self) -> Canary | None:
        """The canary that follows this one on its page, or None after the last."""
        return next((each for each in canaries_of(self.page) if each.offset > self.offset), None)

    @property
    def is_the_first(self) -> bool:
        return all(each.offset >= self.offset for each in canaries_of(self.page))

    @classmethod
    def all_in(cls, text: str) -> Iterator[Canary]:
        """Find the true canaries in `text`: those whose check is right."""
        for page, offset, check in _CANARY.findall(text):
            canary = cls(page.lower(), int(offset))
            if canary.check == check.lower():
                yield canary


def page_id(entropy: bytes, chars: int) -> str:
    """Make the id of a page. The id ends in the page's size, so that any one canary tells where the others are."""
    return f"{entropy.hex()[:_RANDOM_DIGITS]}{chars:x}"


def canaries_of(page: str) -> list[Canary]:
    """Give all the canaries, evenly spaced, of the page whose id is `page`."""
    chars = int(page[_RANDOM_DIGITS:], 16)
    count = min(_MOST_CANARIES, chars // _FEWEST_CHARS_APART)
    return [Canary(page, chars * index // count) for index in range(1, count + 1)]


def unbroken_run(canaries: Collection[Canary], hole: int) -> list[Canary]:
    """Give one page's canaries from the shallowest, up to the first place where `hole` or more in a row are missing."""
    first, *deeper = sorted(canaries)
    offsets = [each.offset for each in canaries_of(first.page)]
    run = [first]
    for canary in deeper:
        if sum(run[-1].offset < offset < canary.offset for offset in offsets) >= hole:
            break
        run.append(canary)
    return run
