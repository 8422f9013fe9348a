"""Checks on which URLs were tried, read and cited."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Hashable, Iterator, Sequence

from pytest_urlcontext.evidence.gaps import Gap, Hides
from pytest_urlcontext.evidence.pairing import Pair, select
from pytest_urlcontext.evidence.read_as import substitutes
from pytest_urlcontext.evidence.status import Status
from pytest_urlcontext.evidence.turn import Turn, untried_mentions
from pytest_urlcontext.evidence.urls import loosen, normalise, selects
from pytest_urlcontext.expectations.expectation import (
    Expectation,
    counted,
    known_status,
    optional_url,
    share,
    unlisted_tries,
    url_or_pattern,
    whole_number,
)


class ExpectStatus(Expectation):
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

    @property
    def subject(self) -> Hashable:
        return self.url and normalise(self.url)

    def check(self, turns: Sequence[Turn]) -> str | None:
        pairs = self._rows(turns)
        if not pairs:
            return f"no requested or reported URL fits {self.url}" if self.url else "no URL was requested or reported"
        others = Counter(pair.status for pair in pairs if pair.status not in self.statuses)
        held = len(pairs) - others.total()
        if held / len(pairs) >= self.min_rate:
            return None
        rest = ", ".join(f"{count} {status}" for status, count in sorted(others.items()))
        needed = f"; {self.min_rate * 100:g}% must be" if self.min_rate < 1 else ""
        return f"{' or '.join(self.statuses)} for {held} of {counted(len(pairs), 'URL')} ({rest}){needed}"

    def telling_gaps(self, turns: Sequence[Turn]) -> Iterator[Gap]:
        """The check must still hold if each try that is not shown went the wrong way."""
        if not (gaps := unlisted_tries(turns)):
            return
        pairs = self._rows(turns)
        held = [pair for pair in pairs if pair.status in self.statuses]
        unseen = sum(math.inf if gap.unlisted is None else gap.unlisted for gap in gaps)
        # An unseen try may have read a URL that is shown as failed. Otherwise it is one more URL.
        overturned = 0 if Status.SUCCESS in self.statuses else min(unseen, len(held))
        names_one_url = self.url is not None and "*" not in self.url
        more = 0 if names_one_url else unseen - overturned
        if (len(held) - overturned) / (len(pairs) + more) < self.min_rate:
            yield from gaps

    def _rows(self, turns: Sequence[Turn]) -> list[Pair]:
        pairs = [pair for turn in turns for pair in self._with_substitutes(turn)]
        if self.url is None:
            return pairs
        mentioned = untried_mentions([call for turn in turns for call in turn.calls])
        return select([*pairs, *(Pair(url, None, Status.NOT_REPORTED) for url in mentioned)], self.url)

    def _with_substitutes(self, turn: Turn) -> Sequence[Pair]:
        if self.read_as is None:
            return turn.pairs
        found = substitutes(turn, self.read_as, first=self.url)
        kept = [pair for pair in turn.pairs if pair not in found.values()]
        return [found[pair]._replace(requested=pair.requested) if pair in found else pair for pair in kept]


class ExpectRetrieved(Expectation):
    needs = Hides.SUCCESSES

    def __init__(self, count: int | None = None, at_least: int | None = None) -> None:
        if (count is None) == (at_least is None):
            raise ValueError("it needs either a count, such as (2), or a minimum, such as (at_least=1)")
        self.count = None if count is None else whole_number("count", count)
        self.at_least = 0 if at_least is None else whole_number("at_least", at_least)
        if at_least == 0:
            raise ValueError("at_least must be 1 or more, or the marker could never fail")

    def check(self, turns: Sequence[Turn]) -> str | None:
        read = len({url for turn in turns for url in turn.read_urls})
        if read < self.at_least or self.count not in (None, read):
            return f"{counted(read, 'distinct URL')} had the status SUCCESS"
        if not any(call.tool_enabled or call.retrievals for turn in turns for call in turn.calls):
            return "no call enabled the tool"
        return None

    def telling_gaps(self, turns: Sequence[Turn]) -> Iterator[Gap]:
        return super().telling_gaps(() if self.count is None else turns)


class ExpectOnlyUrls(Expectation):
    needs = Hides.URLS

    def __init__(self, *patterns: str) -> None:
        if not patterns:
            raise ValueError("it needs at least one URL or pattern, such as 'https://example.com/*'")
        self.patterns = [url_or_pattern("each argument", pattern) for pattern in patterns]

    def check(self, turns: Sequence[Turn]) -> str | None:
        tried = [pair.names for turn in turns for pair in turn.pairs if pair.url and pair.status != Status.NOT_REPORTED]
        tried += [[url] for turn in turns for url in turn.attempted_urls]
        outside = {
            names[-1] for names in tried if not any(selects(pattern, url) for pattern in self.patterns for url in names)
        }
        if outside:
            return f"the model also tried {', '.join(sorted(outside))}"
        return None if tried else str(next(self.telling_gaps(turns), "no URL was reported"))


class ExpectCited(Expectation):
    needs = Hides.NOTHING

    def __init__(self, url: str, read_as: str | None = None) -> None:
        self.url = url_or_pattern("url", url)
        self.read_as = optional_url("read_as", read_as)

    @property
    def subject(self) -> Hashable:
        return normalise(self.url)

    def check(self, turns: Sequence[Turn]) -> str | None:
        cited = list(dict.fromkeys(url for turn in turns for call in turn.calls for url in call.citations))
        if any(selects(self.url, url) for url in cited):
            return None
        if self.read_as and self._cited_in_place(turns, cited, self.read_as):
            return None
        if not cited:
            return "the answer has no citations"
        more = f" and {len(cited) - 3} more" if cited[3:] else ""
        return f"the answer cites {', '.join(cited[:3])}{more}"

    def _cited_in_place(self, turns: Sequence[Turn], cited: list[str], read_as: str) -> bool:
        """Whether a page was read and cited in place of one that `url` selects."""
        found = (each for turn in turns for each in substitutes(turn, read_as, first=self.url).items())
        read = [
            theirs.reported or ""
            for ours, theirs in found
            if select([ours], self.url) and theirs.status == Status.SUCCESS
        ]
        return not set(map(loosen, read)).isdisjoint(map(loosen, cited))
