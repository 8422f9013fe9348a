"""Reaching the real disk while a test has put pyfakefs in its place, or has blockbuster guard its event loop."""

from __future__ import annotations

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_LOCK = threading.RLock()


@contextmanager
def real_disk() -> Iterator[None]:
    """Pause pyfakefs and blockbuster, if they are at work, for as long as the context lasts.

    pyfakefs pauses for every thread, so the context must not wait for anything, nor run the test's own code.
    """
    with _without_blockbuster(), _without_pyfakefs():
        yield


@contextmanager
def _without_blockbuster() -> Iterator[None]:
    """Hide this thread's event loop from blockbuster, which would blame the app for our blocking calls in it.

    blockbuster has no public way to pause, and its private one differs between patch releases.
    """
    if "blockbuster" not in sys.modules:
        yield
        return
    import asyncio  # blockbuster has loaded it

    loop = asyncio._get_running_loop()
    asyncio._set_running_loop(None)
    try:
        yield
    finally:
        asyncio._set_running_loop(loop)


@contextmanager
def _without_pyfakefs() -> Iterator[None]:
    patchers = getattr(sys.modules.get("pyfakefs.fake_filesystem_unittest"), "Patcher", None)
    patcher = getattr(patchers, "PATCHER", None)
    if patcher is None:
        yield
        return
    with _LOCK:
        was_patching = patcher.is_patching
        if was_patching:
            patcher.pause()
        try:
            yield
        finally:
            if was_patching:
                patcher.resume()
