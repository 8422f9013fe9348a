"""Checks on which URLs were tried, read and cited."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING

from pytest_urlcontext.evidence.pairing import select
from pytest_urlcontext.evidence.status import Status
from pytest_urlcontext.evidence.urls import normalise, selects
from pytest_urlcontext.expectations.expectation import (
    Expectation,
    counted,
    known_status,
    share,
    url_or_pattern,
    whole_number,
)

if TYPE_CHECKING:
    from pytest_urlcontext.evidence.call import Call

_METADATA_MISSING = "a call's URL metadata is missing, so what it tried is unknown"


class ExpectStatus(Expectation):
    def __init__(self, *statuses: str, url: str | None = None, min_rate: float = 1.0) -> None:
        if not statuses:
            raise ValueError("it needs at least one status, such as 'SUCCESS'")
        self.statuses = [known_status(status) for status in statuses]
        self.url = None if url is None else url_or_pattern("url", url)
        self.min_rate = share("min_rate", min_rate)
        if not self.min_rate:
            raise ValueError("min_rate must be above 0, or the marker could never fail")

    @property
    def subject(self) -> Hashable:
        return self.url and normalise(self.url)

    def check(self, calls: Sequence[Call]) -> str | None:
        pairs = [pair for call in calls for pair in call.pairs]
        if self.url:
            pairs = select(pairs, self.url)
        if not pairs:
            return f"no requested or reported URL fits {self.url}" if self.url else "no URL was requested or reported"
        others = Counter(pair.status for pair in pairs if pair.status not in self.statuses)
        held = len(pairs) - others.total()
        if held / len(pairs) >= self.min_rate:
            return None
        rest = ", ".join(f"{count} {status}" for status, count in sorted(others.items()))
        needed = f"; {self.min_rate * 100:g}% must be" if self.min_rate < 1 else ""
        return f"{' or '.join(self.statuses)} for {held} of {counted(len(pairs), 'URL')} ({rest}){needed}"


class ExpectRetrieved(Expectation):
    def __init__(self, count: int | None = None, at_least: int | None = None) -> None:
        if (count is None) == (at_least is None):
            raise ValueError("it needs either a count, such as (2), or a minimum, such as (at_least=1)")
        self.count = None if count is None else whole_number("count", count)
        self.at_least = 0 if at_least is None else whole_number("at_least", at_least)
        if at_least == 0:
            raise ValueError("at_least must be 1 or more, or the marker could never fail")

    def check(self, calls: Sequence[Call]) -> str | None:
        read = len({url for call in calls for url in call.read_urls})
        if read < self.at_least or self.count not in (None, read):
            return f"{counted(read, 'distinct URL')} had the status SUCCESS"
        if self.count is None:
            return None
        if not any(call.tool_enabled or call.retrievals for call in calls):
            return "no call enabled the tool"
        if any(map(_lacks_metadata, calls)):
            return _METADATA_MISSING
        if any(not pair.status.known for call in calls for pair in call.pairs):
            return "a status is unknown to this version, and may be a success"
        if any(pair.url is None and pair.status == Status.SUCCESS for call in calls for pair in call.pairs):
            return "a SUCCESS names no URL, so the distinct URLs cannot be counted"
        return None


class ExpectOnlyUrls(Expectation):
    def __init__(self, *patterns: str) -> None:
        if not patterns:
            raise ValueError("it needs at least one URL or pattern, such as 'https://example.com/*'")
        self.patterns = [url_or_pattern("each argument", pattern) for pattern in patterns]

    def check(self, calls: Sequence[Call]) -> str | None:
        reported = [pair for call in calls for pair in call.pairs if pair.status != Status.NOT_REPORTED]
        tried = [pair[:2] for pair in reported if pair.url]
        tried += [(url, None) for call in calls for url in call.attempted_urls]
        outside = {
            second or first or ""
            for first, second in tried
            if not any(url and selects(pattern, url) for pattern in self.patterns for url in (first, second))
        }
        if outside:
            return f"the model also tried {', '.join(sorted(outside))}"
        if any(pair.url is None for pair in reported):
            return "a retrieval names no URL, so where the model went is unknown"
        if any(map(_lacks_metadata, calls)):
            return _METADATA_MISSING
        return None if tried else "no URL was reported"


class ExpectCited(Expectation):
    def __init__(self, url: str) -> None:
        self.url = url_or_pattern("url", url)

    @property
    def subject(self) -> Hashable:
        return normalise(self.url)

    def check(self, calls: Sequence[Call]) -> str | None:
        cited = list(dict.fromkeys(url for call in calls for url in call.citations))
        if any(selects(self.url, url) for url in cited):
            return None
        if not cited:
            return "the answer has no citations"
        return f"the answer cites {', '.join(cited[:3])}" + (f" and {len(cited) - 3} more" if cited[3:] else "")


def _lacks_metadata(call: Call) -> bool:
    """Whether the call should have reported on a URL, and reported on none or was cut off."""
    if call.finish_reason in ("MAX_TOKENS", "max_tokens", "incomplete") and any(
        pair.status == Status.NOT_REPORTED for pair in call.pairs
    ):
        return True
    if call.rejected or call.retrievals or not call.tool_enabled:
        return False
    return bool(call.requested_urls or call.attempted_urls or (call.usage.tool_tokens and not call.search_queries))
