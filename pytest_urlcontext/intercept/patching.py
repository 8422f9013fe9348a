"""Putting the patches of each HTTP library in place, and taking them away.

vcrpy's patches cannot serve here. They also take over in-process transports, buffer the streams of other
traffic, never see a time-out, have no place to wait or retry, and are rebuilt for every test.
"""

from __future__ import annotations

import importlib
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from types import ModuleType

# vcrpy notes each library's own methods when it is imported, so that must not happen under our patches.
import vcr  # noqa: F401

from pytest_urlcontext.intercept import aiohttp, httpx, requests, unsupported
from pytest_urlcontext.intercept.interception import Handler, Interception, Patch

Patcher = Callable[[ModuleType, Interception], list[Patch]]

_LIBRARIES: dict[str, Patcher] = {
    "httpx2": httpx.patches,
    "httpx": httpx.patches,
    "requests": requests.patches,
    "aiohttp": aiohttp.patches,
    "websockets.uri": unsupported.websockets,
}
_IF_IMPORTED: dict[str, Patcher] = {"botocore.httpsession": unsupported.botocore}


@contextmanager
def intercepting(handler: Handler) -> Iterator[None]:
    """Patches classes, so it reaches the clients that exist already, in every thread."""
    interception = Interception(handler)
    imported = [(sys.modules[name], patcher) for name, patcher in _IF_IMPORTED.items() if name in sys.modules]
    patches = [patch for library, patcher in _installed() + imported for patch in patcher(library, interception)]
    before = [vars(owner).get(name) for owner, name, _ in patches]
    for (owner, name, ours), real in zip(patches, before, strict=True):
        vars(ours)["beneath_urlcontext"] = real
        setattr(owner, name, ours)
    try:
        yield
    finally:
        interception.active = False
        for (owner, name, ours), real in zip(patches, before, strict=True):
            # Whoever has patched over us will put us back, and by then we only pass requests on.
            if vars(owner).get(name) is ours:
                delattr(owner, name) if real is None else setattr(owner, name, real)


@cache
def _installed() -> list[tuple[ModuleType, Patcher]]:
    found = []
    for name, patcher in _LIBRARIES.items():
        with suppress(ImportError):
            found.append((importlib.import_module(name), patcher))
    return found
