"""Finding the recorded response to a request, and explaining a miss."""

from __future__ import annotations

import json
from collections import deque
from collections.abc import Iterable
from contextlib import suppress

from pytest_urlcontext.wire.canonical import canonical_body
from pytest_urlcontext.wire.endpoint import Endpoint, endpoint_of
from pytest_urlcontext.wire.exchange import Exchange, Request
from pytest_urlcontext.wire.model_request import Key, ModelRequest

_DIFF_LINES = 14
_DIFF_WIDTH = 160


def key_of(request: Request, endpoint: Endpoint) -> Key:
    return ModelRequest(request, endpoint).key


class Matcher:
    """Each recorded model exchange plays once; identical requests get theirs in recorded order."""

    def __init__(self, exchanges: Iterable[Exchange]) -> None:
        self._unplayed: dict[Key, deque[Exchange]] = {}
        self._last: dict[Key, Exchange] = {}
        for exchange in exchanges:
            if endpoint := endpoint_of(exchange.request):
                key = key_of(exchange.request, endpoint)
                self._unplayed.setdefault(key, deque()).append(exchange)
                self._last[key] = exchange

    def take(self, key: Key, repeat: bool = False) -> Exchange | None:
        with suppress(KeyError, IndexError):
            return self._unplayed[key].popleft()
        return self._last.get(key) if repeat else None

    def unplayed(self) -> list[Exchange]:
        return [exchange for queue in self._unplayed.values() for exchange in queue]

    def explain_miss(self, key: Key, request: Request) -> list[str]:
        from difflib import SequenceMatcher, unified_diff

        if key in self._last:
            return ["The test made this request more often than it was recorded."]
        candidates = [_lines(each.request) for each in self.unplayed() or self._last.values()]
        if not candidates:
            return ["The cassette holds no model call."]
        now = _lines(request)
        nearest = max(candidates, key=lambda lines: SequenceMatcher(None, lines, now).quick_ratio())
        diff = [line for line in list(unified_diff(nearest, now, n=1, lineterm=""))[2:] if line[0] != "@"]
        shown = _clipped(diff[:_DIFF_LINES])
        more = [f"... and {len(diff) - _DIFF_LINES} more lines"] if diff[_DIFF_LINES:] else []
        return ["Against the nearest recorded request (- recorded, + now):", *(f"  {x}" for x in shown + more)]


def _lines(request: Request) -> list[str]:
    endpoint = endpoint_of(request)
    assert endpoint is not None
    body = json.dumps(canonical_body(request, endpoint), indent=1, sort_keys=True, ensure_ascii=False)
    lines = [piece.strip() for line in body.split("\n") for piece in line.split("\\n")]
    return [f"model: {endpoint.model}", f"verb: {request.method} {endpoint.verb}", *lines]


def _clipped(diff: list[str]) -> list[str]:
    """Long lines are shown from where the first changed pair of them differs."""
    old, new = (next((line for line in diff if line[0] == sign), sign) for sign in "-+")
    same = next((n for n, (a, b) in enumerate(zip(old[1:], new[1:], strict=False)) if a != b), None)
    start = max((min(len(old), len(new)) if same is None else same) - _DIFF_WIDTH // 2, 0)
    clipped = []
    for line in diff:
        skip = start if line in (old, new) and len(line) > _DIFF_WIDTH else 0
        text = line[1 + skip :]
        clipped.append(f"{line[0]} {'...' if skip else ''}{text[:_DIFF_WIDTH]}{'...' if text[_DIFF_WIDTH:] else ''}")
    return clipped
