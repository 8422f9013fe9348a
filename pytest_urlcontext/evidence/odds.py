"""What counts of successes show, and what they do not."""

from __future__ import annotations

import math

MOST_TRIES = 9
"""The most tries of one test or page, by default."""
_Z = 1.96
_SIGNIFICANT = 0.025


def interval(successes: float, total: int) -> tuple[float, float]:
    """Give Wilson's 95% interval for the rate behind `successes` of `total`."""
    centre = successes + _Z**2 / 2
    spread = _Z * math.sqrt(successes * (total - successes) / total + _Z**2 / 4)
    return max((centre - spread) / (total + _Z**2), 0), min((centre + spread) / (total + _Z**2), 1)


def has_fallen(old_successes: int, old_total: int, new_successes: int, new_total: int) -> bool:
    """Say whether a rate has fallen by more than chance explains, by Fisher's exact test."""
    successes = old_successes + new_successes
    failures = old_total + new_total - successes
    as_few = sum(
        math.comb(successes, count) * math.comb(failures, new_total - count) for count in range(new_successes + 1)
    )
    return as_few / math.comb(old_total + new_total, new_total) <= _SIGNIFICANT
