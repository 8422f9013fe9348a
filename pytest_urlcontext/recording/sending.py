"""The rules for sending to the live service: at the run's pace, and again after an outage that may pass."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from urllib.parse import parse_qsl, urlsplit

from pytest_urlcontext.evidence.call import UNKNOWN_MODEL, ApiError
from pytest_urlcontext.providers.messages import Request, Response, header
from pytest_urlcontext.providers.request import Key, ModelRequest, model_of
from pytest_urlcontext.recording import clock
from pytest_urlcontext.recording.quota import Quota, SentOnce, Stop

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
_MOST_REFUSALS = 5
_LONGEST_INSISTENCE = 30
_KEY_HEADERS = ("x-goog-api-key", "x-api-key", "authorization")


@dataclass
class Sender:
    """What one recording needs in order to send. `say` shows the user the reason for a wait."""

    quota: Quota
    say: Callable[[str], None]
    says_the_pace: bool = True
    """Whether to tell of a wait that only keeps to the requests a minute."""
    sent_once: SentOnce | None = None
    """The responses that other xdist workers have paid for, if the recording is a shared fixture's."""
    refusals: dict[Key, dict[str, list[float]]] = field(default_factory=lambda: defaultdict(lambda: defaultdict(list)))
    """When each request was refused with each key that is stopped."""


class Attempts:
    """The attempts to send one request. Only a `patient` request waits out an outage: an app has its own retries."""

    def __init__(self, sender: Sender, request: ModelRequest, as_sent: Request, patient: bool) -> None:
        self._sender = sender
        self._quota = sender.quota
        self._request = request
        self._model = model_of(request) or ""
        self._api_key = _api_key_of(as_sent)
        self._patient = patient
        self._count = 0
        self._delay = 0.0
        self._held_until = 0.0
        """The end of the latest hold that this request has sat through."""

    def waits(self) -> Iterator[float]:
        """Give each wait before an attempt: after an outage, for its turn, and for any that the service has stated."""
        self._count += 1
        if self._delay:
            yield self._delay
        while True:
            turn = self._quota.reserve(self._model) if self._request.is_call and not self.stop() else 0
            if turn >= 1 and self._sender.says_the_pace:
                self._sender.say(f"waiting {turn:.0f} s for {self._model}, to keep to --urlcontext-rpm")
            if turn:
                yield turn
            until = self._quota.held_until(self._model) if self._patient else 0
            left = until - clock.seconds()
            if until <= self._held_until or left <= 0:
                return
            self._held_until = until
            yield left

    def stop(self) -> Stop | None:
        """Give what has stopped the requests to this model with this key, if anything has."""
        return self._quota.stopped(self._model, self._api_key)

    def may_hand_over(self, stop: Stop) -> bool:
        """Count a refusal, and say whether the app is to get it, since it may have a spare key.

        An app that only waits and tries again is cut short.
        """
        times = self._sender.refusals[self._request.key][self._api_key]
        times.append(clock.seconds())
        insists = len(times) > _MOST_REFUSALS or times[-1] - times[0] >= _LONGEST_INSISTENCE
        return not (self._patient or insists or stop.error.status == UNKNOWN_MODEL)

    def note_answer(self) -> None:
        if self._sender.refusals:
            self._sender.refusals.pop(self._request.key, None)

    def stop_later_requests(self, outage: ApiError, scrubbed: Response) -> None:
        content_type = header(scrubbed.headers, "content-type")
        body = scrubbed.body.decode(errors="replace")
        self._quota.stop(
            self._model, self._api_key, Stop(error=outage, code=scrubbed.code, content_type=content_type, body=body)
        )

    def will_retry(self, outage: ApiError) -> bool:
        """Say whether another attempt follows this outage. If one does, tell the user how long it waits."""
        delay = _delay_after(outage, self._count) if self._patient else None
        if delay is None:
            return False
        self._delay = delay
        if outage.retry_after is not None:
            until = self._quota.hold(self._model, delay)
            if until <= clock.seconds() + delay:
                self._held_until = until
        self._sender.say(f"{outage.head} from {self._model}; waiting {delay:.0f} s to try again")
        return True


def _delay_after(outage: ApiError, attempts: int) -> float | None:
    """Give the seconds to wait before the next attempt, or None if there is to be none."""
    may_pass = outage.kind in ("rate_limit", "unavailable") and (outage.code or outage.status in (_TIMEOUT, _DROPPED))
    if not may_pass or asks_too_long_a_wait(outage):
        return None
    if outage.kind == "rate_limit" and outage.retry_after is not None:
        # The service rounds its delay down to a whole second.
        return outage.retry_after + 1 if attempts <= _RATE_LIMIT_RETRIES else None
    return max(_BACK_OFF[attempts - 1], outage.retry_after or 0) if attempts <= len(_BACK_OFF) else None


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


def _api_key_of(request: Request) -> str:
    for name in _KEY_HEADERS:
        key = header(request.headers, name)
        if key:
            return key
    return dict(parse_qsl(urlsplit(request.url).query)).get("key", "")
