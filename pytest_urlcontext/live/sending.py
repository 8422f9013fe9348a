"""Sending one request to the live service: at the run's pace, and again after an outage that may pass."""

from __future__ import annotations

import time
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from pytest_urlcontext.evidence.call import ApiError
from pytest_urlcontext.recording.log import LogEntry
from pytest_urlcontext.wire.exchange import Response

if TYPE_CHECKING:
    from tenacity import RetryCallState

    from pytest_urlcontext.live.quota import Quota

__tracebackhide__ = True

SENDING = ContextVar("urlcontext_sending", default=False)
"""True while a request of ours passes through whatever lies beneath our patches."""

_TIMEOUT = "TIMEOUT"
_BACK_OFF = (1, 2, 4)
_RATE_LIMIT_RETRIES = 5
_LONGEST_WAIT = 120


@contextmanager
def sending() -> Iterator[None]:
    token = SENDING.set(True)
    try:
        yield
    finally:
        SENDING.reset(token)


@dataclass
class LiveRequest:
    """`settle` is told how each try ended. `halt` makes the exception for a request that is not to be sent."""

    entry: LogEntry
    api_key: str
    patient: bool
    quota: Quota
    settle: Callable[[Response | ApiError], None]
    halt: Callable[[ApiError], BaseException]
    announce: Callable[[str], None]

    def send(self, send: Callable[[], Response]) -> Response:
        from tenacity import Retrying

        def attempt() -> Response:
            time.sleep(self._turn())
            with self._trying():
                return self._settled(send())

        return Retrying(**self._policy())(attempt)

    async def send_async(self, send: Callable[[], Awaitable[Response]]) -> Response:
        import anyio
        from tenacity import AsyncRetrying

        async def attempt() -> Response:
            await anyio.sleep(self._turn())
            with self._trying():
                return self._settled(await send())

        return await AsyncRetrying(**self._policy())(attempt)

    @property
    def _model(self) -> str:
        return self.entry.request.endpoint.model or ""

    def _turn(self) -> float:
        self._halt_if_stopped()
        delay = self.quota.reserve(self._model) if self.entry.request.is_call else 0
        if delay >= 1:
            self.announce(f"waiting {delay:.0f} s for {self._model}, to keep to --urlcontext-rpm")
        return delay

    def _halt_if_stopped(self) -> None:
        if error := self.quota.stopped(self._model, self.api_key):
            self.settle(error)
            raise self.halt(error)

    @contextmanager
    def _trying(self) -> Iterator[None]:
        self._halt_if_stopped()
        try:
            with sending():
                yield
        except BaseException as cause:
            timed_out = any("Timeout" in each.__name__ for each in type(cause).__mro__)
            message = f"no whole response came: {type(cause).__name__}: {cause}".removesuffix(": ")
            self.settle(ApiError(kind="unavailable", status=_TIMEOUT if timed_out else None, message=message))
            raise

    def _settled(self, response: Response) -> Response:
        self.settle(response)
        if self.entry.error and self.entry.inconclusive:
            self.quota.note(self._model, self.api_key, self.entry.error)
        return response

    def _policy(self) -> dict[str, Any]:
        def announce(state: RetryCallState) -> None:
            error = self.entry.error
            assert error is not None
            cause = " ".join(str(part) for part in (error.code, error.status) if part)
            self.announce(f"{cause} from {self._model}; waiting {self._delay(state):.0f} s to try again")

        return {"retry": lambda state: self._delay(state) is not None, "wait": self._delay, "before_sleep": announce}

    def _delay(self, state: RetryCallState) -> float | None:
        """The wait before the next try, or None if there is to be none."""
        error, tries = self.entry.error, state.attempt_number
        interrupted = state.outcome and not isinstance(state.outcome.exception(), Exception | None)
        if not (self.patient and error and error.inconclusive) or interrupted:
            return None
        if error.kind == "rate_limit" and error.retry_after is not None:
            # The service rounds its delay down to a whole second.
            return (
                error.retry_after + 1 if tries <= _RATE_LIMIT_RETRIES and error.retry_after <= _LONGEST_WAIT else None
            )
        may_pass = error.kind in ("rate_limit", "unavailable") and (error.code or error.status == _TIMEOUT)
        return _BACK_OFF[tries - 1] if may_pass and tries <= len(_BACK_OFF) else None
