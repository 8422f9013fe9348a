"""The live responses of a shared fixture, kept for the run, so that each xdist worker need not pay for them."""

from __future__ import annotations

import json
from collections import Counter
from pathlib import Path

from filelock import FileLock

from pytest_urlcontext.live import clock
from pytest_urlcontext.real_disk import real_disk
from pytest_urlcontext.wire.http.messages import Response


class SentOnce:
    """Keeps a shared fixture's live responses in `folder`, where the other workers find them.

    A request is named by its digest, and identical requests get their responses in order.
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
    def find(self, request: str) -> Response | None:
        """Give the next response that has been kept for a request, if there is one."""
        path = self._next_path(request)
        if not path.exists():
            return None
        self._answered[request] += 1
        head, _, body = path.read_bytes().partition(b"\n")
        code, reason, headers = json.loads(head)
        return Response(code, reason, headers, body, clock.now())

    @real_disk()
    def keep(self, request: str, response: Response) -> None:
        """Keep a response, which has been scrubbed, for the other workers."""
        self._folder.mkdir(exist_ok=True)
        head = json.dumps([response.code, response.reason, response.headers])
        self._next_path(request).write_bytes(f"{head}\n".encode() + response.body)
        self._answered[request] += 1

    def _next_path(self, request: str) -> Path:
        return self._folder / f"{request}-{self._answered[request]}"
