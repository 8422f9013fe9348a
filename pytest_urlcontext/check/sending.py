"""Choosing the client that sends a run's requests, and having the recorders see them."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, closing, contextmanager
from functools import partial

from pytest_urlcontext.client.direct import HTTP_LIBRARY, DirectClient, can_ask_directly
from pytest_urlcontext.errors import InputError
from pytest_urlcontext.intercept.by_thread import HandlerByThread
from pytest_urlcontext.intercept.patching import intercepting
from pytest_urlcontext.recording.recorder import Recorder

Send = Callable[[Recorder, str, Sequence[str]], None]
"""Asks a model to read some URLs, from any thread. The recorder's log has what came of it."""

# The time-out is passed on to the service, which is reported to reject a request that gives it less.
_SHORTEST_SERVER_TIMEOUT = 10


def sending(models: Sequence[str], timeout: float) -> AbstractContextManager[Send]:
    """Give a context with the function that sends requests to `models`. Raises InputError."""
    headers = {"X-Server-Timeout": str(max(math.ceil(timeout), _SHORTEST_SERVER_TIMEOUT))}
    return _directly(timeout, headers) if can_ask_directly(models) else _through_the_sdks(timeout, headers)


@contextmanager
def _directly(timeout: float, headers: dict[str, str]) -> Iterator[Send]:
    handler = HandlerByThread()
    try:
        client = DirectClient(timeout, headers)
    except Exception as error:  # noqa: BLE001
        raise InputError(f"no request can be made with this environment's proxy and certificates: {error}") from None

    def send(recorder: Recorder, model: str, urls: Sequence[str]) -> None:
        with handler.using(recorder):
            client.fetch(model, urls)

    with closing(client), intercepting(handler, (HTTP_LIBRARY,)):
        yield send


@contextmanager
def _through_the_sdks(timeout: float, headers: dict[str, str]) -> Iterator[Send]:
    from pytest_urlcontext.client.pool import ClientPool
    from pytest_urlcontext.client.url_context import UrlContext

    handler = HandlerByThread()
    options = {"http_options": {"timeout": math.ceil(timeout * 1000), "headers": headers}}

    def send(recorder: Recorder, model: str, urls: Sequence[str]) -> None:
        url_context = UrlContext(partial(clients.get, options), model, lambda: recorder, tool_parts=False)
        with handler.using(recorder):
            url_context.fetch(urls)

    with closing(ClientPool()) as clients, intercepting(handler):
        yield send
