"""The real time, which a test that freezes or moves its own clock cannot touch.

The plugin imports this module before any test runs.
"""

from __future__ import annotations

import datetime
import time

# The real monotonic clock, and what both clocks said at the start. They are inside a tuple, where freezegun does not
# look for them. time-machine leaves the monotonic clock alone.
_REAL = (time.monotonic, datetime.datetime.now(datetime.UTC), time.monotonic())


def seconds() -> float:
    """Give the seconds since some moment that is the same for all the processes of this machine."""
    monotonic, _, _ = _REAL
    return monotonic()


def now() -> datetime.datetime:
    """Give the real date and time, in UTC."""
    monotonic, wall_at_start, seconds_at_start = _REAL
    return wall_at_start + datetime.timedelta(seconds=monotonic() - seconds_at_start)


async def sleep(delay: float) -> None:
    """Wait for `delay` seconds. The wait is in a thread, since an event loop's clock stands still under freezegun."""
    import anyio.to_thread

    if delay > 0:
        await anyio.to_thread.run_sync(time.sleep, delay, abandon_on_cancel=True, limiter=anyio.CapacityLimiter(1))
