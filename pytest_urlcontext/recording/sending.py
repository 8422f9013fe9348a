"""Sending one request to the live service: at the run's pace, and again after an outage that may pass."""

from __future__ import annotations

import re
import time
from collections import defaultdict
from collections.abc import Awaitable, Callable, Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from tenacity import AsyncRetrying, RetryCallState, Retrying

from pytest_urlcontext.evidence.call import UNKNOWN_MODEL, ApiError
from pytest_urlcontext.providers.bodies import without_retry_wait
from pytest_urlcontext.providers.messages import Response, header
from pytest_urlcontext.recording import clock
from pytest_urlcontext.recording.quota import Quota, Stop, stops_requests

__tracebackhide__ = True

_TIMEOUT = "TIMEOUT"
_DROPPED = "CONNECTION_DROPPED"
# The libraries share no base class for a dropped connection, so their exceptions are told by name.
_NAME_OF_A_DROP = re.compile(
    r"RemoteProtocolError|(Read|Write)Error|Disconnected|Connection(Reset|Aborted)|BrokenPipe|ClientPayloadError"
    r"|^ProtocolError"
)
_BACK_OFF = (1, 2, 4)
_RATE_LIMIT_RETRIES = 5
_LONGEST_WAIT = 120

# The SDKs' own retries stay within both limits.
_MOST_TRIES = 5
_LONGEST_INSISTENCE = 30


@dataclass
class LiveRequest:
    """One request that is to be sent to the live service, with the rules for waiting and trying again.

    `patient` is whether to wait out an outage. Only a call of the model is `paced`.
    """

    model: str
    api_key: str
    paced: bool
    patient: bool
    quota: Quota
    settle: Callable[[Response | ApiError], ApiError | None]
    """Is told how each try ended, and gives the outage if it was one."""
    halt: Callable[[ApiError], BaseException]
    """Gives the exception to raise for an outage that ends the test."""
    announce: Callable[[str], None]
    """Shows the user the reason for a wait."""
    scrub: Callable[[Response], Response]
    may_hand_over: Callable[[], bool]
    """Counts a refusal of the key, and says whether the app is to get it, or to be cut short."""
    _outage: ApiError | None = None
    _held_until: float = 0
    """The end of the latest hold that this request has sat through."""

    def send(self, send: Callable[[], Response]) -> Response:
        """Make the request with `send` when its turn comes, and again after an outage if it is `patient`."""

        def attempt() -> Response:
            for wait in self._waits():
                time.sleep(wait)
            refusal = self._refusal()
            if refusal:
                return refusal
            with self._trying():
                response = send()
            return self._settled(response)

        return Retrying(**self._retry_policy())(attempt)

    async def send_async(self, send: Callable[[], Awaitable[Response]]) -> Response:
        """Do as `LiveRequest.send` does, without blocking the event loop."""

        async def attempt() -> Response:
            for wait in self._waits():
                await clock.sleep(wait)
            refusal = self._refusal()
            if refusal:
                return refusal
            with self._trying():
                response = await send()
            return self._settled(response)

        return await AsyncRetrying(sleep=clock.sleep, **self._retry_policy())(attempt)

    def _waits(self) -> Iterator[float]:
        """Give each wait before a try: for its turn, and for any that the service has stated to another request."""
        while True:
            turn = self._book_turn()
            if turn:
                yield turn
            until = self.quota.held_until(self.model) if self.patient else 0
            left = until - clock.seconds()
            if until <= self._held_until or left <= 0:
                return
            self._held_until = until
            yield left

    def _book_turn(self) -> float:
        """Book the request's turn, and give the seconds to wait for it."""
        if not self.paced or self.quota.stopped(self.model, self.api_key):
            return 0
        delay = self.quota.reserve(self.model)
        if delay >= 1:
            self.announce(f"waiting {delay:.0f} s for {self.model}, to keep to --urlcontext-rpm")
        return delay

    def _refusal(self) -> Response | None:
        """If the key is stopped, settle the try unsent, and give the response that stopped it."""
        stop = self.quota.stopped(self.model, self.api_key)
        if stop is None:
            return None
        self._outage = self.settle(stop.error)
        if self.patient or stop.error.status == UNKNOWN_MODEL or not self.may_hand_over():
            raise self.halt(stop.error)
        return without_retry_wait(stop.response)

    @contextmanager
    def _trying(self) -> Iterator[None]:
        """Surround one try, and settle it as an outage if it ends in an exception."""
        try:
            yield
        except BaseException as cause:
            self._outage = self.settle(no_response(cause))
            raise

    def _settled(self, response: Response) -> Response:
        """Settle a try that got a response, and give the response to hand to the app."""
        outage = self.settle(response)
        self._outage = outage
        if outage is None or not stops_requests(outage):
            return response
        body = self.scrub(response).body.decode(errors="replace")
        content_type = header(response.headers, "content-type")
        stop = Stop(error=outage, code=response.code, content_type=content_type, body=body)
        self.quota.stop(self.model, self.api_key, stop)
        return without_retry_wait(response)  # or an app's own client would sleep for as long as it is told

    def _retry_policy(self) -> dict[str, Any]:
        """Give tenacity's arguments: whether to try again, how long to wait, and what to say meanwhile."""

        def before_waiting(state: RetryCallState) -> None:
            assert self._outage is not None
            cause = " ".join(str(part) for part in (self._outage.code, self._outage.status) if part)
            delay = self._delay(state) or 0
            if self._outage.retry_after is not None:
                until = self.quota.hold(self.model, delay)
                if until <= clock.seconds() + delay:
                    self._held_until = until
            self.announce(f"{cause} from {self.model}; waiting {delay:.0f} s to try again")

        return {
            "retry": lambda state: self._delay(state) is not None,
            "wait": self._delay,
            "before_sleep": before_waiting,
        }

    def _delay(self, state: RetryCallState) -> float | None:
        """Give the seconds to wait before the next try, or None if there is to be none."""
        outage = self._outage
        if not self.patient or outage is None or _was_interrupted(state):
            return None
        if not _may_pass(outage) or asks_too_long_a_wait(outage):
            return None
        tries = state.attempt_number
        if outage.kind == "rate_limit" and outage.retry_after is not None:
            # The service rounds its delay down to a whole second.
            return outage.retry_after + 1 if tries <= _RATE_LIMIT_RETRIES else None
        if tries > len(_BACK_OFF):
            return None
        return max(_BACK_OFF[tries - 1], outage.retry_after or 0)


def _was_interrupted(state: RetryCallState) -> bool:
    """Say whether a try ended in something that is no `Exception`, such as Ctrl-C or a cancellation."""
    raised = state.outcome.exception() if state.outcome else None
    return raised is not None and not isinstance(raised, Exception)


def _may_pass(outage: ApiError) -> bool:
    """Say whether an outage is of a kind that may be over by the next try."""
    if outage.kind not in ("rate_limit", "unavailable"):
        return False
    return bool(outage.code) or outage.status in (_TIMEOUT, _DROPPED)


def asks_too_long_a_wait(outage: ApiError) -> bool:
    """Say whether the wait that an outage states is longer than a run will sit through."""
    return (outage.retry_after or 0) > _LONGEST_WAIT


def no_response(cause: BaseException) -> ApiError:
    """Give the outage of a request that ended in an exception."""
    wrapped = [each for each in (cause.__cause__, cause.__context__, *cause.args) if isinstance(each, Exception)]
    own_names = _class_names(cause)
    wrapped_names = [name for each in wrapped for name in _class_names(each)]
    status = None
    if any("Timeout" in name for name in own_names):
        status = _TIMEOUT
    elif any(_NAME_OF_A_DROP.search(name) for name in own_names + wrapped_names):
        status = _DROPPED
    message = f"no whole response came: {type(cause).__name__}: {cause}".removesuffix(": ")
    return ApiError(kind="unavailable", status=status, message=message)


def _class_names(error: BaseException) -> list[str]:
    """Give the names of an exception's class and of all its bases."""
    return [kind.__name__ for kind in type(error).__mro__]


class Refusals:
    """The times at which one test's requests were refused, with a key that is stopped.

    The app gets the refusal, since it may have a spare key. An app that only waits and tries again is cut short.
    """

    def __init__(self) -> None:
        self._times: dict[Hashable, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))

    def count(self, request: Hashable, api_key: str) -> bool:
        """Count one more refusal of a request, and say whether the app may still be handed it."""
        times = self._times[request][api_key]
        times.append(clock.seconds())
        return len(times) <= _MOST_TRIES and times[-1] - times[0] < _LONGEST_INSISTENCE

    def forget(self, request: Hashable) -> None:
        """Start the count again for a request that has been answered."""
        self._times.pop(request, None)
