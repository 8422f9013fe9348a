"""The real time, which a test that freezes or moves its own clock cannot touch.

The plugin imports this before any test runs.
"""

from __future__ import annotations

import datetime
import time

# Inside a tuple, where freezegun does not look for them. time-machine leaves the monotonic clock alone.
_REAL = (time.monotonic, datetime.datetime.now(datetime.UTC), time.monotonic())


def seconds() -> float:
    """From some moment that is the same for all the processes of this machine."""
    monotonic, _, _ = _REAL
    return monotonic()


def now() -> datetime.datetime:
    monotonic, wall_at_start, seconds_at_start = _REAL
    return wall_at_start + datetime.timedelta(seconds=monotonic() - seconds_at_start)


async def sleep(delay: float) -> None:
    """In a thread, since an event loop's own clock stands still under freezegun."""
    import anyio.to_thread

    if delay > 0:
        await anyio.to_thread.run_sync(time.sleep, delay, abandon_on_cancel=True, limiter=anyio.CapacityLimiter(1))
