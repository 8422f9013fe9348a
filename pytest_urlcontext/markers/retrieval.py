"""Checks on which URLs were tried, read and cited."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Hashable, Iterator, Sequence

from pytest_urlcontext.evidence.call import Call
from pytest_urlcontext.evidence.gaps import Gap, Hides
from pytest_urlcontext.evidence.pairing import Pair, select, select_by_turn
from pytest_urlcontext.evidence.status import Status
from pytest_urlcontext.evidence.turn import Turn, substitutes, turns_of, unlisted_tries, untried_mentions
from pytest_urlcontext.evidence.urls import loosen, normalise, selects
from pytest_urlcontext.markers.expectation import (
    Expectation,
    counted,
    known_status,
    optional_url,
    share,
    url_or_pattern,
    whole_number,
)

_CITATIONS_SHOWN = 3


class ExpectStatus(Expectation):
    """The check that every requested or reported URL, or every URL that `url` selects, has one of the statuses."""

    is_about_status = True

    def __init__(
        self, *statuses: str, url: str | None = None, min_rate: float = 1.0, read_as: str | None = None
    ) -> None:
        if not statuses:
            raise ValueError("it needs at least one status, such as 'SUCCESS'")
        self.statuses = [known_status(status) for status in statuses]
        self.url = optional_url("url", url)
        self.read_as = optional_url("read_as", read_as)
        self.min_rate = share("min_rate", min_rate)
        if not self.min_rate:
            raise ValueError("min_rate must be above 0, or the marker could never fail")
        self.adds_up = self.min_rate < 1

    @property
    def subject(self) -> Hashable:
        return normalise(self.url) if self.url else None

    def check(self, turns: Sequence[Turn]) -> str | None:
        pairs = self._rows(turns)
        if not pairs:
            return f"no requested or reported URL fits {self.url}" if self.url else "no URL was requested or reported"
        other_statuses = Counter(pair.status for pair in pairs if pair.status not in self.statuses)
        passing = len(pairs) - other_statuses.total()
        if passing / len(pairs) >= self.min_rate:
            return None
        others = ", ".join(f"{count} {status}" for status, count in sorted(other_statuses.items()))
        message = f"{' or '.join(self.statuses)} for {passing} of {counted(len(pairs), 'URL')} ({others})"
        if self.min_rate < 1:
            message += f"; {self.min_rate * 100:g}% must be"
        return message

    def telling_gaps(self, turns: Sequence[Turn]) -> Iterator[Gap]:
        """Give the gaps for tries that are not shown, if the check would fail had each try gone the wrong way."""
        gaps = unlisted_tries(turns)
        if not gaps:
            return
        pairs = self._rows(turns)
        passing = sum(pair.status in self.statuses for pair in pairs)
        unseen = sum(math.inf if gap.unlisted is None else gap.unlisted for gap in gaps)
        # An unseen try may have read a URL that is shown as failed. Otherwise it is one more URL.
        overturned = 0 if Status.SUCCESS in self.statuses else min(unseen, passing)
        names_one_url = self.url is not None and "*" not in self.url
        more_urls = 0 if names_one_url else unseen - overturned
        if (passing - overturned) / (len(pairs) + more_urls) < self.min_rate:
            yield from gaps

    def _rows(self, turns: Sequence[Turn]) -> list[Pair]:
        """Give the rows that the marker judges. With `url`, a URL that was only mentioned counts as `NOT_REPORTED`."""
        by_turn = list(map(self._with_substitutes, turns))
        if self.url is None:
            return [pair for pairs in by_turn for pair in pairs]
        mentioned = untried_mentions([call for turn in turns for call in turn.calls])
        return select_by_turn([*by_turn, [Pair(url, None, Status.NOT_REPORTED) for url in mentioned]], self.url)

    def _with_substitutes(self, turn: Turn) -> Sequence[Pair]:
        """Give the turn's rows, with each substitute that `read_as` accepts merged into its requested URL's row."""
        if self.read_as is None:
            return turn.pairs
        found = substitutes(turn, self.read_as, first=self.url)
        kept = [pair for pair in turn.pairs if pair not in found.values()]
        return [found[pair]._replace(requested=pair.requested) if pair in found else pair for pair in kept]


class ExpectRetrieved(Expectation):
    """The check that exactly, or at least, so many distinct URLs were `SUCCESS`."""

    needs = Hides.SUCCESSES

    def __init__(self, count: int | None = None, at_least: int | None = None) -> None:
        if (count is None) == (at_least is None):
            raise ValueError("it needs either a count, such as (2), or a minimum, such as (at_least=1)")
        self.count = None if count is None else whole_number("count", count)
        self.at_least = 0 if at_least is None else whole_number("at_least", at_least)
        if at_least == 0:
            raise ValueError("at_least must be 1 or more, or the marker could never fail")

    def check(self, turns: Sequence[Turn]) -> str | None:
        read = _count_pages_read(turns)
        misses_the_count = self.count is not None and read != self.count
        if read < self.at_least or misses_the_count:
            return f"{counted(read, 'distinct URL')} had the status SUCCESS"
        if not any(call.tool_enabled or call.retrievals for turn in turns for call in turn.calls):
            return "no call enabled the tool"
        return None

    def telling_gaps(self, turns: Sequence[Turn]) -> Iterator[Gap]:
        """Give the gaps that may hide a success, if the count is exact. No hidden success can break a minimum."""
        if self.count is None:
            return iter(())
        return super().telling_gaps(turns)


def _count_pages_read(turns: Sequence[Turn]) -> int:
    """Count the distinct pages. The service may spell one of the model's choice differently from turn to turn."""
    read = [pair for turn in turns for pair in turn.pairs if pair.status == Status.SUCCESS]
    requested = {normalise(pair.requested) for pair in read if pair.requested}
    chosen = {loosen(pair.reported) for pair in read if pair.reported and not pair.requested}
    return len(requested) + len(chosen - set(map(loosen, requested)))


class ExpectOnlyUrls(Expectation):
    """The check that the model tried at least one URL, and no URL outside the patterns."""

    needs = Hides.URLS

    def __init__(self, *patterns: str) -> None:
        if not patterns:
            raise ValueError("it needs at least one URL or pattern, such as 'https://example.com/*'")
        self.patterns = [url_or_pattern("each argument", pattern) for pattern in patterns]

    def check(self, turns: Sequence[Turn]) -> str | None:
        tried = _tries_in(turns)
        outside = {spellings[-1] for spellings in tried if not self._allows(spellings)}
        if outside:
            return f"the model also tried {', '.join(sorted(outside))}"
        if tried:
            return None
        gap = next(self.telling_gaps(turns), None)
        return "no URL was reported" if gap is None else str(gap)

    def breaks_a_limit(self, calls: Sequence[Call]) -> bool:
        return not all(map(self._allows, _tries_in(turns_of(calls))))

    def _allows(self, spellings: Sequence[str]) -> bool:
        return any(selects(pattern, url) for pattern in self.patterns for url in spellings)


def _tries_in(turns: Sequence[Turn]) -> list[Sequence[str]]:
    """Give each try of a URL as a list of its spellings, as requested and then as reported."""
    reported = [pair.names for turn in turns for pair in turn.pairs if pair.url and pair.status != Status.NOT_REPORTED]
    return [*reported, *([url] for turn in turns for url in turn.attempted_urls)]


class ExpectCited(Expectation):
    """The check that the answer's citations include a URL."""

    needs = Hides.NOTHING

    def __init__(self, url: str, read_as: str | None = None) -> None:
        self.url: str = url_or_pattern("url", url)
        self.read_as = optional_url("read_as", read_as)

    @property
    def subject(self) -> Hashable:
        return normalise(self.url)

    def check(self, turns: Sequence[Turn]) -> str | None:
        calls = [call for turn in turns for call in turn.calls]
        cited = list(dict.fromkeys(url for call in calls for url in call.citations))
        if any(selects(self.url, url) for url in cited):
            return None
        if self.read_as and self._cited_in_place(turns, cited, self.read_as):
            return None
        if not cited:
            return "the answer has no citations"
        message = f"the answer cites {', '.join(cited[:_CITATIONS_SHOWN])}"
        if len(cited) > _CITATIONS_SHOWN:
            message += f" and {len(cited) - _CITATIONS_SHOWN} more"
        return message

    def _cited_in_place(self, turns: Sequence[Turn], cited: list[str], read_as: str) -> bool:
        """Say whether a page was read and cited in place of a requested URL that the marker's `url` selects."""
        read_in_place = set()
        for turn in turns:
            for requested, substitute in substitutes(turn, read_as, first=self.url).items():
                if select([requested], self.url) and substitute.status == Status.SUCCESS:
                    read_in_place.add(loosen(substitute.reported or ""))
        return any(loosen(url) in read_in_place for url in cited)
