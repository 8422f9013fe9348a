"""The check that identical requests agree."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

from pytest_urlcontext.evidence.call import Call, by_request
from pytest_urlcontext.evidence.urls import normalise
from pytest_urlcontext.expectations.expectation import Expectation, share
from pytest_urlcontext.expectations.tokens import UNKNOWN_TOOL_TOKENS, tool_token_counts, within


class ExpectStable(Expectation):
    def __init__(self, rel: float = 0.01) -> None:
        self.rel = share("rel", rel)

    def check(self, calls: Sequence[Call]) -> str | None:
        repeated = [group for group in by_request(calls) if len(group) > 1]
        if not repeated:
            return "no request was made twice; url_context.sample() repeats one"
        repeated = [group for group in repeated if any(call.pairs for call in group)]
        if not repeated:
            return "the repeated requests named no URL"
        return next(filter(None, map(self._disagreement, repeated)), None)

    def _disagreement(self, samples: list[Call]) -> str | None:
        if not any(call.retrievals for call in samples):
            return "no sample reports a retrieval"
        outcomes = [{(pair.url and normalise(pair.url), pair.status) for pair in call.pairs} for call in samples]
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
