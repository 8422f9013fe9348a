"""One set of patches for several threads, each with a handler of its own."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from pytest_urlcontext.transport.interception import Handler


class HandlerByThread:
    """Stands for whichever handler the calling thread is `using`. A thread that uses none is left alone."""

    def __init__(self) -> None:
        self._current: ContextVar[Handler | None] = ContextVar("urlcontext_handler", default=None)

    @contextmanager
    def using(self, handler: Handler) -> Iterator[None]:
        token = self._current.set(handler)
        try:
            yield
        finally:
            self._current.reset(token)

    def looks_at(self, url: str) -> bool:
        handler = self._current.get()
        return handler is not None and handler.looks_at(url)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._current.get(), name)
