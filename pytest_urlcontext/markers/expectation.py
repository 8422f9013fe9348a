"""The base of every check, and the validation of the markers' arguments."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterator, Sequence
from typing import ClassVar

from pytest_urlcontext.evidence.call import ApiError, Call
from pytest_urlcontext.evidence.gaps import Gap, Hides
from pytest_urlcontext.evidence.result import Change, PageResult, Problem
from pytest_urlcontext.evidence.status import Status
from pytest_urlcontext.evidence.turn import Turn, asking_without_the_tool, turns_of
from pytest_urlcontext.evidence.urls import selects


class Expectation(ABC):
    """The check behind one marker: it judges a test's calls.

    The constructor takes the marker's arguments. For a bad argument it raises ValueError, with the fix.
    """

    needs: ClassVar[Hides] = Hides.ANYTHING
    """What must not be hidden for a pass to count. A check that only looks for proof needs nothing."""

    url: str | None = None
    """The URL or pattern that the marker is about, if it names one."""

    is_about_status: ClassVar[bool] = False
    """Whether the marker judges the status of every URL, or of every one that `url` selects."""
    adds_up: bool = False
    """Whether one more turn like an earlier one could bring about a pass, as with a share or a sum."""
    label: str = ""
    """The marker as its user wrote it."""

    @property
    def subject(self) -> Hashable:
        """What the marker is about. Two markers of one name set the same thing if their subjects are equal."""
        return None

    def verdict(self, calls: Sequence[Call]) -> str | None:
        """Say what is wrong, or give None if the expectation holds. An outage is no evidence for anything."""
        toolless = asking_without_the_tool(calls) if self.is_about_status else {}
        if not toolless:
            return self._judge(calls)
        problem = self._judge([toolless.get(index, call) for index, call in enumerate(calls)])
        urls = dict.fromkeys(url for call in toolless.values() for url in call.requested_urls)
        meant = [url for url in urls if self.url is None or selects(self.url, url)]
        if problem and meant:
            problem += f". A call asked for {', '.join(meant)} with no tool: give it the tool, or say which pages are meant with url="
        return problem

    def failure(self, calls: Sequence[Call], unseen: Sequence[str]) -> list[str]:
        """Give the lines of the test's failure, if there is one. `unseen` are the ways by which a call left no evidence."""
        problem = self.verdict(calls)
        about_unseen = f", but one to {' and '.join(unseen)}" if unseen and not calls else ""
        return [f"{self.label} failed: {problem}{about_unseen}"] if problem else []

    def breaks_a_limit(self, calls: Sequence[Call]) -> bool:
        """Say whether the calls show that the model went past a limit, which no later try can undo."""
        return False

    def asks_for(self, error: ApiError) -> bool:
        """Say whether the marker expects an API error, which makes that a result and not an outage."""
        return False

    def excuses(self, exception: Exception, calls: Sequence[Call]) -> bool:
        """Say whether an exception of the test's body is part of what the marker judges, and so is no failure itself."""
        return False

    def changes(self, stored: Sequence[Call], calls: Sequence[Call]) -> list[Change] | None:
        """Give the changes from the stored calls to today's, or None to leave that to the usual rules."""
        return None

    def known_failure(self, calls: Sequence[Call]) -> str | None:
        """Give the reason why a test that has not failed is to end as an expected failure, if there is one."""
        return None

    def page(self, calls: Sequence[Call], problem: Problem | None) -> PageResult | None:
        """Give the page that the test is reported as, if it is one."""
        return None

    def _judge(self, calls: Sequence[Call]) -> str | None:
        turns = turns_of(call for call in calls if call.error is None or call.rejected)
        if not turns:
            return "no call gave a result" if calls else "no call seen"
        problem = self._problem_in(turns)
        if problem is None and self.adds_up:
            return self._problem_without_repeats(turns)
        return problem

    def _problem_without_repeats(self, turns: Sequence[Turn]) -> str | None:
        """Judge again, with each stored response counted once. To play one again adds no evidence."""
        distinct = [turn for turn in turns if not any(call.is_a_repeat for call in turn.calls)]
        if len(distinct) == len(turns):
            return None
        problem = self._problem_in(distinct) if distinct else "no turn is left"
        if problem is None:
            return None
        return (
            "a response that a cassette or a cache gives again is no second sample, so record one for each call. "
            f"Without the {counted(len(turns) - len(distinct), 'turn')} that repeated one, {problem}"
        )

    def _problem_in(self, turns: Sequence[Turn]) -> str | None:
        problem = self.check(turns)
        if problem:
            return problem
        gap = next(self.telling_gaps(turns), None)
        return None if gap is None else str(gap)

    @abstractmethod
    def check(self, turns: Sequence[Turn]) -> str | None:
        """Say what is wrong with the evidence that is shown, or give None. `turns` is not empty, and has no outage."""

    def telling_gaps(self, turns: Sequence[Turn]) -> Iterator[Gap]:
        """Give the gaps that could turn a pass into a failure."""
        if not self.needs:
            return iter(())
        return (gap for turn in turns for gap in turn.gaps if gap.hides & self.needs)


def whole_number(name: str, value: object) -> int:
    """Give back the argument called `name` if it is a whole number, 0 or more. Raises ValueError if not."""
    if isinstance(value, bool) or not isinstance(value, int) or value < 0:
        raise ValueError(f"{name} must be a whole number, 0 or more, not {value!r}")
    return value


def share(name: str, value: object) -> float:
    """Give back the argument called `name` if it is a number from 0 to 1. Raises ValueError if not."""
    if isinstance(value, bool) or not isinstance(value, int | float) or not 0 <= value <= 1:
        raise ValueError(f"{name} must be a share from 0 to 1, such as 0.05 for 5%, not {value!r}")
    return value


def error_code(value: object) -> int:
    """Give back `value` if it is an HTTP error code. Raises ValueError if not."""
    if not isinstance(value, int) or not 400 <= value <= 599:
        raise ValueError(f"code must be an HTTP error code from 400 to 599, not {value!r}")
    return value


def known_status(value: object) -> Status:
    """Give the status that `value` names. Raises ValueError if it names no status that we know."""
    if not isinstance(value, str):  # the SDK's enum is a str too
        raise ValueError(f"a status is a name such as 'SUCCESS', one to an argument, not {value!r}")
    status = Status(value)
    if not status.known:
        names = list(Status.__members__)
        raise ValueError(f"unknown status {value!r}.{did_you_mean(status, names)} The statuses are {', '.join(names)}")
    return status


def url_or_pattern(name: str, value: object) -> str:
    """Give back the argument called `name` if it is a string that is not blank. Raises ValueError if not."""
    if not isinstance(value, str) or not value.strip():
        raise ValueError(f"{name} must be a URL or a pattern such as 'https://example.com/*', not {value!r}")
    return value


def optional_url(name: str, value: object) -> str | None:
    """Validate an argument as `url_or_pattern` does, but allow None."""
    return None if value is None else url_or_pattern(name, value)


def did_you_mean(value: object, choices: Sequence[str]) -> str:
    """Give a sentence, to append to a message, that suggests the choice nearest to `value`. Give "" if none is near."""
    from difflib import get_close_matches

    matches = get_close_matches(str(value), choices, n=1)
    return f" Did you mean {matches[0]!r}?" if matches else ""


def counted(count: int, noun: str) -> str:
    """Write a count with its noun, as in "1 URL" or "2 URLs"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
