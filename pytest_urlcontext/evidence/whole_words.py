"""Telling whether a text that was found stands by itself, or is a part of a longer word or number."""

from __future__ import annotations

import re

from pytest_urlcontext.evidence.scripts import is_in_a_word, is_unspaced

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


def stands_whole(letters: str, text: str, start: int, end: int) -> bool:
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


def _is_in_a_number(text: str, place: int) -> bool:
    """Say whether a number goes on across a place in `text`."""
    before = text[max(place - _LOOK_AROUND, 0) : place].rstrip("*_`")
    after = text[place : place + _LOOK_AROUND].lstrip("*_`")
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
