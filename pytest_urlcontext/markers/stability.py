"""The check that identical requests agree."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence

from pytest_urlcontext.evidence.gaps import Gap
from pytest_urlcontext.evidence.pairing import Pair
from pytest_urlcontext.evidence.status import Status
from pytest_urlcontext.evidence.turn import Turn, by_request, unlisted_tries
from pytest_urlcontext.evidence.urls import loosen, normalise
from pytest_urlcontext.markers.expectation import Expectation, share
from pytest_urlcontext.markers.tokens import UNKNOWN_TOOL_TOKENS, tool_token_counts, within


class ExpectStable(Expectation):
    """The check that identical requests gave the same statuses, and tool tokens within `rel` of each other."""

    adds_up = True

    def __init__(self, rel: float = 0.01) -> None:
        self.rel = share("rel", rel)

    def check(self, turns: Sequence[Turn]) -> str | None:
        repeated = _repeated_requests(turns)
        if not repeated:
            return "no request was made twice; url_context.sample() repeats one"
        with_urls = [samples for samples in repeated if any(turn.pairs for turn in samples)]
        if not with_urls:
            return "the repeated requests named no URL"
        for samples in with_urls:
            disagreement = self._disagreement(samples)
            if disagreement:
                return disagreement
        return None

    def telling_gaps(self, turns: Sequence[Turn]) -> Iterator[Gap]:
        repeated_turns = [turn for samples in _repeated_requests(turns) for turn in samples]
        return iter(unlisted_tries(repeated_turns))

    def _disagreement(self, samples: list[Turn]) -> str | None:
        """Say why the samples of one request do not show that it is stable, or give None if they do."""
        if not any(turn.retrievals for turn in samples):
            return "no sample reports a retrieval"
        seen = _count_outcomes(samples)
        varying = sorted(
            f"{url or 'an unnamed URL'} was {status} in {count} of {len(samples)}"
            for (url, status), count in seen.items()
            if count < len(samples)
        )
        if varying:
            return "; ".join(varying)
        counts = tool_token_counts(samples)
        if counts is None:
            return UNKNOWN_TOOL_TOKENS
        if within(max(counts), min(counts), self.rel):
            return None
        return f"tool tokens ran from {min(counts):,} to {max(counts):,}, more than {self.rel * 100:g}% apart"


def _repeated_requests(turns: Sequence[Turn]) -> list[list[Turn]]:
    """Give the samples of each request that was made more than once."""
    return [samples for samples in by_request(turns) if len(samples) > 1]


def _count_outcomes(samples: list[Turn]) -> Counter[tuple[str | None, Status]]:
    """Count the samples in which each URL had each status.

    The service may spell a page of the model's choice differently each time, so its first spelling stands for all.
    """
    spellings: dict[str, str] = {}

    def page_of(pair: Pair) -> str | None:
        if pair.url is None:
            return None
        url = normalise(pair.url)
        return url if pair.requested else spellings.setdefault(loosen(url), url)

    seen: Counter[tuple[str | None, Status]] = Counter()
    for turn in samples:
        seen.update({(page_of(pair), pair.status) for pair in turn.pairs})
    return seen
