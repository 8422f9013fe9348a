"""Looking for a text in a page, an answer or a request."""

from __future__ import annotations

import base64
import html
import json
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from typing import Any
from urllib.parse import unquote_plus

_IGNORED = re.compile(r"[\s*_~`]+")
_BASE64 = re.compile(r"(?:data:[^,]{0,200},)?([\w+/-]{8,}+={0,2})", re.ASCII)
_JSON_ESCAPES = re.compile(r'(?:\\["\\/bfnrt]|\\u[0-9a-fA-F]{4})+')
_WORD = re.compile(r"\w+")
_CONTEXT_WORDS = 4


def fold(text: str) -> str:
    """Without letter case, white space and Markdown's emphasis."""
    return _IGNORED.sub("", unicodedata.normalize("NFKC", text).casefold())


def spellings(text: str) -> Iterator[str]:
    """The text, and what it says once the escapes of JSON, a URL or HTML are undone."""
    yield text
    if "\\" in text:
        yield _JSON_ESCAPES.sub(lambda escapes: json.loads(f'"{escapes[0]}"'), text)
    if "%" in text or "+" in text:
        yield unquote_plus(text)
    if "&" in text:
        yield html.unescape(text)


def texts_in(sent: Any) -> Iterator[str]:
    """All that a request's body could tell a model: its names, numbers and strings, and its inline files."""
    if isinstance(sent, bytes):
        yield sent.decode(errors="replace")
    elif isinstance(sent, dict):
        yield from sent
        yield from texts_in(list(sent.values()))
    elif isinstance(sent, list | tuple):
        # A streamed answer comes back as history in pieces, and a prompt may be built from parts.
        yield "".join(each["text"] for each in sent if isinstance(each, dict) and isinstance(each.get("text"), str))
        for item in sent:
            yield from texts_in(item)
    elif sent is not None:
        yield from spellings(text := str(sent))
        if encoded := _BASE64.fullmatch(text):
            with suppress(ValueError):
                yield base64.urlsafe_b64decode(encoded[1] + "==").decode(errors="replace")


def nearest_passage(text: str, page: str) -> tuple[int, str]:
    """The stretch of `page` that has the most of the words of `text`, and how many it has."""
    wanted = _WORD.findall(text.casefold())
    distinct, width = set(wanted), max(len(wanted), 1)
    words = list(_WORD.finditer(page))
    lowered = [word[0].casefold() for word in words]
    window: Counter[str] = Counter()
    best, end = 0, 0
    for place, word in enumerate(lowered):
        if place >= width and (leaving := lowered[place - width]) in distinct:
            window -= Counter([leaving])
        if word in distinct:
            window[word] += 1
            if len(window) > best:
                best, end = len(window), place
    if not words:
        return 0, page
    first, last = max(end - width - _CONTEXT_WORDS + 1, 0), min(end + width + _CONTEXT_WORDS, len(words) - 1)
    return best, page[words[first].start() : words[last].end()]
