"""What all the processes of a run share about the live service: its pace, and when to stop."""

from __future__ import annotations

import hashlib
from pathlib import Path

from filelock import FileLock

from pytest_urlcontext.evidence.call import UNKNOWN_MODEL, ApiError
from pytest_urlcontext.live import clock

# Requests do not arrive as evenly as they leave, and the service counts arrivals.
_HEADROOM = 1.1


class Quota:
    """Paces a run's live requests, and remembers the errors after which no more are to be sent.

    The state is in files in `folder`, which xdist's workers have in common. `rpm` is --urlcontext-rpm.
    """

    def __init__(self, folder: Path, rpm: float | None) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self._folder = folder
        self._interval = 60 * _HEADROOM / rpm if rpm else 0

    def reserve(self, model: str) -> float:
        """Book the model's next turn, and give the seconds until it comes."""
        if not self._interval:
            return 0
        path = self._path("turn", model)
        with self._lock():
            now = clock.seconds()
            turn = now
            if path.exists():
                last_turn = float(path.read_text())
                turn = max(now, last_turn + self._interval)
            path.write_text(repr(turn))
        return turn - now

    def note(self, model: str, key: str, error: ApiError) -> None:
        """Stop the model's later requests, if `error` is a refused key, a spent daily quota or an unknown model."""
        if error.kind == "credential":
            # A refusal holds for one key only: a test may try a bad key on purpose.
            path = self._path("stop", model, key)
        elif error.kind == "daily_quota" or error.status == UNKNOWN_MODEL:
            path = self._path("stop", model)
        else:
            return
        with self._lock():
            path.write_text(error.model_dump_json(), encoding="utf-8")

    def stopped(self, model: str, key: str) -> ApiError | None:
        """Give the error that has stopped the requests to this model with this key, if any has."""
        for path in (self._path("stop", model), self._path("stop", model, key)):
            if path.exists():
                with self._lock():
                    return ApiError.model_validate_json(path.read_bytes())
        return None

    def _path(self, *subject: str) -> Path:
        return self._folder / hashlib.sha256(repr(subject).encode()).hexdigest()[:16]

    def _lock(self) -> FileLock:
        return FileLock(self._folder / "lock")
