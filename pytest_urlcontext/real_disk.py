"""Reaching the real disk while a test has put pyfakefs in its place, or has blockbuster guard its event loop."""

from __future__ import annotations

import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

_LOCK = threading.RLock()
_PYFAKEFS = "pyfakefs.fake_filesystem_unittest"


@contextmanager
def real_disk() -> Iterator[None]:
    """Pause pyfakefs and blockbuster, if they are at work, for as long as the context lasts.

    pyfakefs pauses for every thread, so the context must not wait for anything, nor run the test's own code.
    """
    if "blockbuster" not in sys.modules and _PYFAKEFS not in sys.modules:
        yield
        return
    with ExitStack() as stack:
        if "blockbuster" in sys.modules:
            stack.enter_context(_without_blockbuster())
        patchers = getattr(sys.modules.get(_PYFAKEFS), "Patcher", None)
        if patchers and patchers.PATCHER:
            stack.enter_context(_without_pyfakefs(patchers.PATCHER))
        yield


@contextmanager
def _without_blockbuster() -> Iterator[None]:
    """Hide this thread's event loop from blockbuster, which would blame the app for our blocking calls in it.

    blockbuster has no public way to pause, and its private one differs between patch releases.
    """
    import asyncio  # blockbuster has loaded it

    loop = asyncio._get_running_loop()
    asyncio._set_running_loop(None)
    try:
        yield
    finally:
        asyncio._set_running_loop(loop)


@contextmanager
def _without_pyfakefs(patcher: Any) -> Iterator[None]:
    with _LOCK:
        was_patching = patcher.is_patching
        if was_patching:
            patcher.pause()
        try:
            yield
        finally:
            if was_patching:
                patcher.resume()
