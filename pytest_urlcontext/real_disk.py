"""Reaching the real disk while a test has put pyfakefs in its place."""

from __future__ import annotations

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_LOCK = threading.RLock()


@contextmanager
def real_disk() -> Iterator[None]:
    """Pause pyfakefs, if it is at work, for as long as the context lasts.

    It pauses for every thread, so the context must not wait for anything, nor run the test's own code.
    """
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
