"""Sending one request to the live service: at the run's pace, and again after an outage that may pass."""

from __future__ import annotations

import re
import time
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from tenacity import AsyncRetrying, RetryCallState, Retrying

from pytest_urlcontext.evidence.call import ApiError
from pytest_urlcontext.live import clock
from pytest_urlcontext.live.quota import Quota
from pytest_urlcontext.wire.http.bodies import without_retry_wait
from pytest_urlcontext.wire.http.messages import Response

__tracebackhide__ = True

_TIMEOUT, _DROPPED = "TIMEOUT", "CONNECTION_DROPPED"
# The libraries share no base class for these, so they are told by name.
_A_DROP = re.compile(
    r"RemoteProtocolError|(Read|Write)Error|Disconnected|Connection(Reset|Aborted)|BrokenPipe|ClientPayloadError"
    r"|^ProtocolError"
)
_BACK_OFF = (1, 2, 4)
_RATE_LIMIT_RETRIES = 5
_LONGEST_WAIT = 120


@dataclass
class LiveRequest:
    """`patient` is whether to wait out an outage. Only a call of the model is `paced`."""

    model: str
    api_key: str
    paced: bool
    patient: bool
    quota: Quota
    settle: Callable[[Response | ApiError], ApiError | None]
    """Is told how each try ended, and gives the outage if it was one."""
    halt: Callable[[ApiError], BaseException]
    announce: Callable[[str], None]
    _outage: ApiError | None = None

    def send(self, send: Callable[[], Response]) -> Response:
        def attempt() -> Response:
            if wait := self._turn():
                time.sleep(wait)
            with self._trying():
                response = send()
            return self._settled(response)

        return Retrying(**self._policy())(attempt)

    async def send_async(self, send: Callable[[], Awaitable[Response]]) -> Response:
        async def attempt() -> Response:
            await clock.sleep(self._turn())
            with self._trying():
                response = await send()
            return self._settled(response)

        return await AsyncRetrying(sleep=clock.sleep, **self._policy())(attempt)

    def _turn(self) -> float:
        self._halt_if_stopped()
        delay = self.quota.reserve(self.model) if self.paced else 0
        if delay >= 1:
            self.announce(f"waiting {delay:.0f} s for {self.model}, to keep to --urlcontext-rpm")
        return delay

    def _halt_if_stopped(self) -> None:
        if error := self.quota.stopped(self.model, self.api_key):
            self.settle(error)
            raise self.halt(error)

    @contextmanager
    def _trying(self) -> Iterator[None]:
        self._halt_if_stopped()
        try:
            yield
        except BaseException as cause:
            self._outage = self.settle(no_response(cause))
            raise

    def _settled(self, response: Response) -> Response:
        self._outage = outage = self.settle(response)
        if outage:
            self.quota.note(self.model, self.api_key, outage)
        if outage and outage.kind == "daily_quota":
            # An app's own client would sleep for as long as it is told. Its next try is stopped.
            if (outage.retry_after or 0) > _LONGEST_WAIT:
                raise self.halt(outage)
            return without_retry_wait(response)
        return response

    def _policy(self) -> dict[str, Any]:
        def announce(state: RetryCallState) -> None:
            assert self._outage is not None
            cause = " ".join(str(part) for part in (self._outage.code, self._outage.status) if part)
            self.announce(f"{cause} from {self.model}; waiting {self._delay(state):.0f} s to try again")

        return {"retry": lambda state: self._delay(state) is not None, "wait": self._delay, "before_sleep": announce}

    def _delay(self, state: RetryCallState) -> float | None:
        """The wait before the next try, or None if there is to be none."""
        error, tries = self._outage, state.attempt_number
        interrupted = state.outcome and not isinstance(state.outcome.exception(), Exception | None)
        if not (self.patient and error) or interrupted:
            return None
        may_pass = error.kind in ("rate_limit", "unavailable") and (error.code or error.status in (_TIMEOUT, _DROPPED))
        if not may_pass or (error.retry_after or 0) > _LONGEST_WAIT:
            return None
        if error.kind == "rate_limit" and error.retry_after is not None:
            # The service rounds its delay down to a whole second.
            return error.retry_after + 1 if tries <= _RATE_LIMIT_RETRIES else None
        return max(_BACK_OFF[tries - 1], error.retry_after or 0) if tries <= len(_BACK_OFF) else None


def no_response(cause: BaseException) -> ApiError:
    """The outage of a request that ended in an exception."""
    chain = [
        cause,
        *(each for each in (cause.__cause__, cause.__context__, *cause.args) if isinstance(each, Exception)),
    ]
    names = [kind.__name__ for each in chain for kind in type(each).__mro__]
    timed_out = any("Timeout" in kind.__name__ for kind in type(cause).__mro__)
    status = _TIMEOUT if timed_out else _DROPPED if any(map(_A_DROP.search, names)) else None
    message = f"no whole response came: {type(cause).__name__}: {cause}".removesuffix(": ")
    return ApiError(kind="unavailable", status=status, message=message)
