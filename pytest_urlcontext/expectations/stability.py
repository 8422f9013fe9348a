"""The check that identical requests agree."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence

from pytest_urlcontext.evidence.gaps import Gap
from pytest_urlcontext.evidence.turn import Turn, by_request
from pytest_urlcontext.evidence.urls import normalise
from pytest_urlcontext.expectations.expectation import Expectation, share, unlisted_tries
from pytest_urlcontext.expectations.tokens import UNKNOWN_TOOL_TOKENS, tool_token_counts, within


class ExpectStable(Expectation):
    def __init__(self, rel: float = 0.01) -> None:
        self.rel = share("rel", rel)

    def check(self, turns: Sequence[Turn]) -> str | None:
        repeated = [group for group in by_request(turns) if len(group) > 1]
        if not repeated:
            return "no request was made twice; url_context.sample() repeats one"
        repeated = [group for group in repeated if any(turn.pairs for turn in group)]
        if not repeated:
            return "the repeated requests named no URL"
        return next(filter(None, map(self._disagreement, repeated)), None)

    def telling_gaps(self, turns: Sequence[Turn]) -> Iterator[Gap]:
        return iter(unlisted_tries([turn for group in by_request(turns) if len(group) > 1 for turn in group]))

    def _disagreement(self, samples: list[Turn]) -> str | None:
        if not any(turn.retrievals for turn in samples):
            return "no sample reports a retrieval"
        outcomes = [{(pair.url and normalise(pair.url), pair.status) for pair in turn.pairs} for turn in samples]
        seen = Counter(row for outcome in outcomes for row in outcome)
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
