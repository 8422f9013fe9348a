"""What every check is, and the checks on its arguments."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterator, Sequence
from typing import ClassVar

from pytest_urlcontext.evidence.call import Call
from pytest_urlcontext.evidence.gaps import Gap, Hides
from pytest_urlcontext.evidence.status import Status
from pytest_urlcontext.evidence.turn import Turn, turns_of


class Expectation(ABC):
    """The constructor takes the marker's arguments, and raises ValueError with the fix for a bad one."""

    needs: ClassVar[Hides] = Hides.ANYTHING
    """What must not be hidden for a pass to count. A check that only looks for proof needs nothing."""

    @property
    def subject(self) -> Hashable:
        """Two markers of one name set the same thing if their subjects are equal."""
        return None

    def verdict(self, calls: Sequence[Call]) -> str | None:
        """What is wrong, or None if the expectation holds. An outage is no evidence for anything."""
        turns = turns_of(call for call in calls if call.error is None or call.rejected)
        if not turns:
            return "no call gave a result" if calls else "no call seen"
        return self.check(turns) or next(map(str, self.telling_gaps(turns)), None)

    @abstractmethod
    def check(self, turns: Sequence[Turn]) -> str | None:
        """As `verdict`, on the evidence that is shown, given at least one turn and no outage."""

    def telling_gaps(self, turns: Sequence[Turn]) -> Iterator[Gap]:
        """The gaps that could turn a pass into a failure."""
        return (gap for turn in turns if self.needs for gap in turn.gaps if gap.hides & self.needs)


def unlisted_tries(turns: Sequence[Turn]) -> list[Gap]:
    """The gaps that matter to a check on the rows of URLs: those for which there is no row."""
    return [gap for turn in turns for gap in turn.gaps if gap.unlisted != 0]


def whole_number(name: str, value: object) -> int:
    if isinstance(value, bool) or not isinstance(value, int) or value < 0:
        raise ValueError(f"{name} must be a whole number, 0 or more, not {value!r}")
    return value


def share(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float) or not 0 <= value <= 1:
        raise ValueError(f"{name} must be a share from 0 to 1, such as 0.05 for 5%, not {value!r}")
    return value


def error_code(value: object) -> int:
    if not isinstance(value, int) or not 400 <= value <= 599:
        raise ValueError(f"code must be an HTTP error code from 400 to 599, not {value!r}")
    return value


def known_status(value: object) -> Status:
    if not isinstance(value, str):  # the SDK's enum is a str too
        raise ValueError(f"a status is a name such as 'SUCCESS', one to an argument, not {value!r}")
    status = Status(value)
    if not status.known:
        names = list(Status.__members__)
        raise ValueError(f"unknown status {value!r}.{nearest(status, names)} The statuses are {', '.join(names)}")
    return status


def url_or_pattern(name: str, value: object) -> str:
    if not isinstance(value, str) or not value.strip():
        raise ValueError(f"{name} must be a URL or a pattern such as 'https://example.com/*', not {value!r}")
    return value


def optional_url(name: str, value: object) -> str | None:
    return None if value is None else url_or_pattern(name, value)


def nearest(value: object, choices: Sequence[str]) -> str:
    """A sentence with the nearest right spelling, if there is one."""
    from difflib import get_close_matches

    return "".join(f" Did you mean {each!r}?" for each in get_close_matches(str(value), choices, n=1))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
