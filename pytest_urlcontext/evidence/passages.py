"""Looking for a text in a page, an answer or a request."""

from __future__ import annotations

import base64
import html
import json
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any
from urllib.parse import unquote, unquote_plus

from pytest_urlcontext.evidence.whole_words import stands_whole

_IGNORED = re.compile(r"[\s*_~`]+")
_BASE64 = re.compile(r"(?:data:[^,]{0,200},)?([\w+/-]{8,}+={0,2})", re.ASCII)
_JSON_ESCAPES = re.compile(r'(?:\\["\\/bfnrt]|\\u[0-9a-fA-F]{4})+')
_WORD = re.compile(r"\w+")
_CONTEXT_WORDS = 4
_PLAIN_PUNCTUATION: dict[int, str | None] = {
    **dict.fromkeys(map(ord, '"\u2018\u2019\u201a\u201c\u201d\u201e\u00ab\u00bb\u02bc'), "'"),
    **dict.fromkeys([*range(0x2010, 0x2016), 0x2212], "-"),
    ord("\\"): None,
}
_SPACE_IN_A_NUMBER = re.compile(r"[\u2009\u202f](?<=\d.)(?=\d{3}(?!\d))")
_TAG = re.compile(r"</?[a-zA-Z][^<>]*>")


def fold(text: str) -> str:
    """Give `text` without letter case, white space and Markdown's emphasis."""
    return _IGNORED.sub("", unicodedata.normalize("NFKC", text).casefold())


def gives_away(sent: Any, wanted: str) -> bool:
    """Say whether a model could copy `wanted` from a request's body, whichever quotes, dashes and escapes each has."""
    letters = fold(wanted).translate(_PLAIN_PUNCTUATION)
    return any(letters in fold(text).translate(_PLAIN_PUNCTUATION) for text in texts_in(sent))


def answer_holds(answer: str, wanted: str) -> bool:
    """Say whether an answer, which may be JSON, HTML or a URL, holds `wanted`.

    The spelling with the fewest escapes left decides, since an escape looks like the end of a word.
    """
    *_, without_json = json_spellings(answer)
    without_html = html.unescape(without_json)
    letters = fold(wanted)
    for text in (unquote(without_html), without_html, without_json, answer, unquote_plus(without_html)):
        if letters in fold(text):
            return holds(text, wanted)
    return False


def holds(text: str, wanted: str) -> bool:
    """Say whether `text` holds `wanted`, once both are folded, and not as a part of a longer word or number."""
    letters = fold(wanted)
    if letters not in fold(text):
        return False
    text = unicodedata.normalize("NFKC", _SPACE_IN_A_NUMBER.sub("", text)).casefold()
    pattern = re.compile(r"[\s*_~`]*+".join(map(re.escape, letters)))
    position = 0
    while found := pattern.search(text, position):
        if stands_whole(letters, text, *found.span()):
            return True
        position = found.start() + 1
    return False


def spellings(text: str) -> Iterator[str]:
    """Give the text, and what it says once the escapes of JSON, a URL or HTML are undone."""
    yield from json_spellings(text)
    if "%" in text or "+" in text:
        yield unquote_plus(text)
    if "&" in text:
        yield html.unescape(text)


def _spellings_for_a_model(text: str) -> Iterator[str]:
    """Give the text's spellings, and any markup also without its tags."""
    yield from spellings(text)
    if "</" in text:
        yield html.unescape(_TAG.sub("", text))


def json_spellings(text: str) -> Iterator[str]:
    """Give the text, and what it says once the escapes of JSON are undone."""
    yield text
    if "\\" in text:
        yield _JSON_ESCAPES.sub(lambda escapes: json.loads(f'"{escapes[0]}"'), text)


def texts_in(sent: Any, spelt: Callable[[str], Iterator[str]] = _spellings_for_a_model) -> Iterator[str]:
    """Give all that a request's body could tell a model: its names, numbers and strings, and its inline files."""
    if isinstance(sent, bytes):
        yield from _texts_in_a_file(sent, spelt)
    elif isinstance(sent, dict):
        yield from sent
        yield from texts_in(list(sent.values()), spelt)
    elif isinstance(sent, list | tuple):
        # A streamed answer comes back as history in pieces, and a prompt may be built from parts.
        yield "".join(each["text"] for each in sent if isinstance(each, dict) and isinstance(each.get("text"), str))
        for item in sent:
            yield from texts_in(item, spelt)
    elif sent is not None:
        text = str(sent)
        yield from spelt(text)
        encoded = _BASE64.fullmatch(text)
        if encoded:
            with suppress(ValueError):
                yield from _texts_in_a_file(base64.urlsafe_b64decode(encoded[1] + "=="), spelt)


def _texts_in_a_file(data: bytes, spelt: Callable[[str], Iterator[str]]) -> Iterator[str]:
    """Give the spellings of a text file, or whatever stands as plain text in any other."""
    try:
        text = data.decode(json.detect_encoding(data))
    except UnicodeDecodeError:
        yield data.decode(errors="replace")
    else:
        yield from spelt(text)


def nearest_passage(text: str, page: str) -> tuple[int, str]:
    """Find the stretch of `page` that has most of the words of `text`. Give how many it has, and the stretch."""
    page_words = list(_WORD.finditer(page))
    if not page_words:
        return 0, page
    text_words = _WORD.findall(text.casefold())
    width = max(len(text_words), 1)
    shared, end = _best_window([word[0].casefold() for word in page_words], set(text_words), width)
    first = max(end - width - _CONTEXT_WORDS + 1, 0)
    last = min(end + width + _CONTEXT_WORDS, len(page_words) - 1)
    return shared, page[page_words[first].start() : page_words[last].end()]


def _best_window(words: list[str], wanted: set[str], width: int) -> tuple[int, int]:
    """Find the first run of `width` words with the most distinct wanted ones. Give how many, and where it ends."""
    window: Counter[str] = Counter()
    most = 0
    end = 0
    for place, word in enumerate(words):
        if place >= width and words[place - width] in wanted:
            window -= Counter([words[place - width]])
        if word in wanted:
            window[word] += 1
            if len(window) > most:
                most = len(window)
                end = place
    return most, end
