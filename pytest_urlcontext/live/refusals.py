"""How often an app is handed the refusal of a key that is stopped."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable

from pytest_urlcontext.live import clock

# The SDKs' own retries stay within both limits.
_MOST_TRIES = 5
_LONGEST_INSISTENCE = 30


class Refusals:
    """The times at which one test's requests were refused, with a key that is stopped.

    The app gets the refusal, since it may have a spare key. An app that only waits and tries again is cut short.
    """

    def __init__(self) -> None:
        self._times: dict[Hashable, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))

    def count(self, request: Hashable, api_key: str) -> bool:
        """Count one more refusal of a request, and say whether the app may still be handed it."""
        times = self._times[request][api_key]
        times.append(clock.seconds())
        return len(times) <= _MOST_TRIES and times[-1] - times[0] < _LONGEST_INSISTENCE

    def forget(self, request: Hashable) -> None:
        """Start the count again for a request that has been answered."""
        self._times.pop(request, None)
