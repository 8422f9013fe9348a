"""Keeping the bulk of an inline file away from the JSON and YAML libraries, which go a character at a time.

The middle of a long run of base64 means nothing to either format, so a short mark can stand in for it while
they read or write. The result is the same to the byte.
"""

from __future__ import annotations

import json
import string
import uuid
from typing import Any

from pytest_urlcontext.wire.http.json_values import map_strings

_LONG = 2**14
# Room for the indent, key and quotes around the run, and then for the rest of an escape.
_AROUND, _MARGIN = 200, 16
_BASE64 = (string.ascii_letters + string.digits + "+/=_-").encode()
_MARK = f"x{uuid.uuid4().hex}x"


class Abridgement:
    def __init__(self) -> None:
        self._middles: list[str] = []

    def shortened(self, text: str) -> str:
        """With a mark for the middle of each long line that is base64."""
        if len(text) <= _LONG:
            return text
        pieces, done, end = [], 0, 0
        while end + _LONG < len(text):
            start = max(text.rfind("\n", end, end + _LONG), end) + _AROUND
            end = found if (found := text.find("\n", end + _LONG)) >= 0 else len(text)
            if end - start > _LONG and _is_base64(text, start, end - _AROUND):
                pieces += [text[done : start + _MARGIN], f"{_MARK}{len(self._middles)}{_MARK}"]
                done = end - _AROUND - _MARGIN
                self._middles.append(text[start + _MARGIN : done])
        return "".join([*pieces, text[done:]])

    def restored(self, text: str) -> str:
        if not self._middles:
            return text
        pieces = text.split(_MARK)
        pieces[1::2] = [self._middles[int(place)] for place in pieces[1::2]]
        return "".join(pieces)


def json_text(value: Any, **options: Any) -> str:
    """As `json.dumps`."""
    abridgement = Abridgement()
    return abridgement.restored(json.dumps(map_strings(value, abridgement.shortened), **options))


def _is_base64(text: str, start: int, end: int) -> bool:
    pieces = (text[place : min(place + _LONG, end)] for place in range(start, end, _LONG))
    return all(piece.isascii() and not piece.encode().translate(None, _BASE64) for piece in pieces)
