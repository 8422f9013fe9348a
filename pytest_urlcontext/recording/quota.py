"""What all the processes of a run share about the live service: its pace, when to stop, and a fixture's responses."""

from __future__ import annotations

import hashlib
import json
from collections import Counter
from pathlib import Path

from filelock import FileLock

from pytest_urlcontext.cassette.masking import Ignored, MaskedRequest
from pytest_urlcontext.evidence.call import UNKNOWN_MODEL, ApiError, Frozen
from pytest_urlcontext.providers.messages import Response
from pytest_urlcontext.providers.request import ModelRequest, digest_of
from pytest_urlcontext.real_disk import real_disk
from pytest_urlcontext.recording import clock

# Requests do not arrive as evenly as they leave, and the service counts arrivals.
_HEADROOM = 1.1


class Stop(Frozen):
    """An outage after which no more requests are sent, and the scrubbed response that told of it."""

    error: ApiError
    code: int
    content_type: str
    body: str

    @property
    def response(self) -> Response:
        return Response(self.code, "", {"content-type": [self.content_type]}, self.body.encode())


def stops_requests(outage: ApiError) -> bool:
    """Say whether every later request would meet this outage too."""
    return outage.kind in ("credential", "daily_quota") or outage.status == UNKNOWN_MODEL


def seconds_between_requests(rpm: float | None) -> float:
    return 60 * _HEADROOM / rpm if rpm else 0


class Quota:
    """Paces a run's live requests, and remembers the errors after which no more are to be sent.

    The state is in files in `folder`, which xdist's workers have in common. `rpm` is --urlcontext-rpm.
    """

    @real_disk()
    def __init__(self, folder: Path, rpm: float | None) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self._folder = folder
        self._lock = FileLock(folder / "lock")
        self._interval = seconds_between_requests(rpm)
        self._is_closed = False

    @real_disk()
    def reserve(self, model: str) -> float:
        """Book the model's next turn, and give the seconds until it comes."""
        if not self._interval:
            return 0
        path = self._path("turn", model)
        with self._lock:
            now = clock.seconds()
            turn = now
            if path.exists():
                last_turn = float(path.read_text())
                turn = max(now, last_turn + self._interval)
            path.write_text(repr(turn))
        return turn - now

    @real_disk()
    def hold(self, model: str, seconds: float) -> float:
        """Have the model's requests wait, as the service has told one of them to. Give the time when that ends."""
        with self._lock:
            until = max(clock.seconds() + seconds, self.held_until(model))
            self._path("hold", model).write_text(repr(until))
        return until

    @real_disk()
    def held_until(self, model: str) -> float:
        """Give the time when the model's latest hold ends, or 0 if it has had none."""
        path = self._path("hold", model)
        if not path.exists():
            return 0
        with self._lock:
            return float(path.read_text())

    def close(self) -> None:
        """Stop every request of this process that has not been sent yet."""
        self._is_closed = True

    @real_disk()
    def stop(self, model: str, key: str, stop: Stop) -> None:
        """Stop the later requests to the model with this key, or with any key if the model is unknown.

        A quota belongs to a key's project, and a test may try a bad key on purpose.
        """
        subject = (model,) if stop.error.status == UNKNOWN_MODEL else (model, key)
        with self._lock:
            self._path("stop", *subject).write_text(stop.model_dump_json(), encoding="utf-8")

    @real_disk()
    def stopped(self, model: str, key: str) -> Stop | None:
        """Give what has stopped the requests to this model with this key, if anything has."""
        if self._is_closed:
            return Stop(error=ApiError(kind="unavailable", message="interrupted"), code=503, content_type="", body="")
        for path in (self._path("stop", model), self._path("stop", model, key)):
            if path.exists():
                with self._lock:
                    return Stop.model_validate_json(path.read_bytes())
        return None

    def _path(self, *subject: str) -> Path:
        return self._folder / hashlib.sha256(repr(subject).encode()).hexdigest()[:16]


class SentOnce:
    """Keeps a shared fixture's live responses in `folder`, where the other workers find them.

    Identical requests get their responses in order.
    Hold `lock` while the fixture runs.
    """

    @real_disk()
    def __init__(self, folder: Path) -> None:
        folder.parent.mkdir(parents=True, exist_ok=True)
        self._folder = folder
        self._answered: Counter[str] = Counter()
        self.lock = FileLock(folder.with_suffix(".lock"), thread_local=False)

    @property
    def begun(self) -> bool:
        """Whether this run has already sent a request of the fixture."""
        return self._folder.exists()

    @real_disk()
    def find(self, asked: ModelRequest, ignored: Ignored) -> Response | None:
        """Give the next response that has been kept for a request, if there is one."""
        request = digest_of(MaskedRequest(asked, ignored).key)
        path = self._next_path(request)
        if not path.exists():
            return None
        self._answered[request] += 1
        head, _, body = path.read_bytes().partition(b"\n")
        code, reason, headers = json.loads(head)
        return Response(code, reason, headers, body, clock.now())

    @real_disk()
    def keep(self, asked: ModelRequest, ignored: Ignored, response: Response) -> None:
        """Keep a response, which has been scrubbed, for the other workers."""
        request = digest_of(MaskedRequest(asked, ignored).key)
        self._folder.mkdir(exist_ok=True)
        head = json.dumps([response.code, response.reason, response.headers])
        self._next_path(request).write_bytes(f"{head}\n".encode() + response.body)
        self._answered[request] += 1

    def _next_path(self, request: str) -> Path:
        return self._folder / f"{request}-{self._answered[request]}"
