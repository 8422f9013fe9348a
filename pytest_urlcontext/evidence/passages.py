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

from pytest_urlcontext.evidence.urls import is_in_a_word, is_unspaced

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

_LOOK_AROUND = 12
_CURRENCY = r"[$\u00a2-\u00a5\u20a0-\u20c0]"
_AN_AMOUNT = re.compile(rf"{_CURRENCY}?\.?\d")
_DASH = re.compile(rf"[*_`\\]*[-\u2212\u2013][*_`]*{_CURRENCY}?\Z")
_END_OF_A_TERM = re.compile(r"(?:[%)\u00b0-]|[^\W\d_]\.|\d[+.\u20ac])\Z")
_UNIT = re.compile(rf"""\d\s?([^\W\d_]{{1,4}}|(?!\$){_CURRENCY}|['"\u2019\u201d]|\u2032+)\Z""")
# In Chinese, Japanese and Korean, a range may join two different units of time, or of money.
_KINDS_OF_UNIT = (set("年月日時时分秒点년월일시분"), set("円元千万億亿원천만억"))
_PRE_RELEASE = re.compile(
    r"[*_`\\]*(?:[-.~](rc|alpha|beta|dev|pre|post|preview|snapshot)|-(canary|next|nightly|experimental|insiders?))(?![a-z])"
)
# Digits with the marks that join them, which may start at a decimal point. The last mark is the bar that NFKC gives a half.
_NUMBER = re.compile(r"(?:(?<![\w.])\.)?\d+(?:[.,'\u2019\u2044]\d+)*")
_NOT = re.compile(r"['\u2019]t\b")


def fold(text: str) -> str:
    """Give `text` without letter case, white space and Markdown's emphasis."""
    return _IGNORED.sub("", unicodedata.normalize("NFKC", text).casefold())


def request_holds(sent: Any, wanted: str) -> bool:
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
        if is_whole_word(letters, text, *found.span()):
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
    for index, word in enumerate(words):
        if index >= width and words[index - width] in wanted:
            window -= Counter([words[index - width]])
        if word in wanted:
            window[word] += 1
            if len(window) > most:
                most = len(window)
                end = index
    return most, end


def is_whole_word(letters: str, text: str, start: int, end: int) -> bool:
    """Say whether the folded `letters`, which `text` has from `start` to `end`, are no part of something longer."""
    before = text[max(start - _LOOK_AROUND, 0) : start]
    after = text[end : end + _LOOK_AROUND]
    is_a_part = _goes_on(letters[0], before[::-1]) or _goes_on(letters[-1], after)
    cuts_a_number = _is_in_a_number(text, start) or _is_in_a_number(text, end)
    return not (is_a_part or cuts_a_number or _is_turned_into_another(letters, before, after))


def _goes_on(edge: str, beyond: str) -> bool:
    """Say whether the word or number with the character `edge` goes on into `beyond`, which is read away from it."""
    beyond = beyond.lstrip("*_`")
    return bool(beyond) and all(is_in_a_word(each) and not is_unspaced(each) for each in (edge, beyond[0]))


def _is_in_a_number(text: str, index: int) -> bool:
    """Say whether a number goes on across an index in `text`."""
    before = text[max(index - _LOOK_AROUND, 0) : index].rstrip("*_`")
    after = text[index : index + _LOOK_AROUND].lstrip("*_`")
    return any(number.start() < len(before) < number.end() for number in _NUMBER.finditer(before + after))


def _is_turned_into_another(letters: str, before: str, after: str) -> bool:
    """Say whether punctuation joins something to a text that changes its sense: a minus, a pre-release or a "not"."""
    if _AN_AMOUNT.match(letters) and _is_negative(before, letters + after):
        return True
    if letters[-1].isdigit() and _PRE_RELEASE.match(after):
        return True
    return letters[-1] == "n" and _NOT.match(after) is not None


def _is_negative(before: str, amount: str) -> bool:
    """Say whether a dash stands before the amount with which a text starts, and joins it to nothing.

    It joins what follows a word or a number, and two numbers that have the same kind of unit.
    """
    dash = _DASH.search(before)
    if dash is None:
        return False
    term = before[: dash.start()]
    if _END_OF_A_TERM.search(term) or (term and is_in_a_word(term[-1]) and not is_unspaced(term[-1])):
        return False
    unit = _UNIT.search(term)
    if unit is None:
        return True
    next_unit = amount.lstrip("0123456789.,").lstrip()
    are_of_one_kind = any({*unit[1], next_unit[:1]} <= kind for kind in _KINDS_OF_UNIT)
    return not (next_unit.startswith(unit[1]) or are_of_one_kind)
