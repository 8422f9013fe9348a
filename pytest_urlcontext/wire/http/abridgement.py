"""Keeping the bulk of an inline file away from the JSON and YAML libraries, which go a character at a time.

The middle of a long run of base64 means nothing to either format, so a short placeholder can stand in for it while
they read or write. The result is the same to the byte.
"""

from __future__ import annotations

import json
import string
import uuid
from typing import Any

from pytest_urlcontext.wire.http.json_values import map_strings

_LONG = 2**14
# Room at each end of a line for the indent, key and quotes around the run.
_AROUND = 200
# Room at each end of the run for the rest of an escape.
_MARGIN = 16
_BASE64 = (string.ascii_letters + string.digits + "+/=_-").encode()
_MARK = f"x{uuid.uuid4().hex}x"


class Abridgement:
    """Swaps the middles of long runs of base64 for placeholders, and remembers them so that they can be put back."""

    def __init__(self) -> None:
        self._middles: list[str] = []

    def shortened(self, text: str) -> str:
        """Give `text` with a placeholder in place of the middle of each long line of base64."""
        if len(text) <= _LONG:
            return text
        pieces = []
        copied_to = 0
        line_end = 0
        while line_end + _LONG < len(text):
            # Jump to the line that lies `_LONG` characters ahead. Any line that is skipped is a short one.
            ahead = line_end + _LONG
            line_start = max(text.rfind("\n", line_end, ahead), line_end)
            line_end = text.find("\n", ahead)
            if line_end < 0:
                line_end = len(text)
            run_start = line_start + _AROUND
            run_end = line_end - _AROUND
            if line_end - run_start > _LONG and _is_base64(text, run_start, run_end):
                middle_start = run_start + _MARGIN
                middle_end = run_end - _MARGIN
                pieces += [text[copied_to:middle_start], f"{_MARK}{len(self._middles)}{_MARK}"]
                self._middles.append(text[middle_start:middle_end])
                copied_to = middle_end
        return "".join([*pieces, text[copied_to:]])

    def restored(self, text: str) -> str:
        """Give `text` with each placeholder replaced by the middle that the placeholder stands for."""
        if not self._middles:
            return text
        pieces = text.split(_MARK)
        # Every second piece is the number inside a placeholder.
        pieces[1::2] = [self._middles[int(number)] for number in pieces[1::2]]
        return "".join(pieces)


def json_text(value: Any, **options: Any) -> str:
    """Give the same text as `json.dumps`, but faster where `value` holds an inline file."""
    abridgement = Abridgement()
    shortened = map_strings(value, abridgement.shortened)
    return abridgement.restored(json.dumps(shortened, **options))


def _is_base64(text: str, start: int, end: int) -> bool:
    pieces = (text[place : min(place + _LONG, end)] for place in range(start, end, _LONG))
    return all(piece.isascii() and not piece.encode().translate(None, _BASE64) for piece in pieces)
