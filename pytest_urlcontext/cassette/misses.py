"""Explaining why a request is not in a cassette."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from difflib import SequenceMatcher, unified_diff
from typing import Any

from pytest_urlcontext.cassette.matcher import Matcher
from pytest_urlcontext.providers.request import ModelRequest

_DIFF_LINES = 14
_DIFF_WIDTH = 160
_MOST_PATTERNS = 3
_WORDS = re.compile(r"(\w+(?:[.-]\w+)*)")
_TOKEN = re.compile(r".*\d.*|\S{16,}|[0-9a-f]{6,}")
"""A word that looks like a number or an id."""
_TOKEN_FORMS = (r"\d+", r"[\d.]+", r"\w+", r"[\w.-]+")
"""Patterns for a token, the narrowest first. The last fits any word."""
# `_WORDS.split` puts the words at the odd indexes. The first word of a line is the name of its field.
_FIRST_WORD_OF_VALUE = 3


def explain_miss(matcher: Matcher, request: ModelRequest) -> list[str]:
    """Give the lines that say why `matcher` had nothing to play, with a diff against the nearest stored request."""
    matches = list(matcher.matches(request))
    # A match that is still unplayed can only have been passed over because it has drifted.
    drifted = [match.position for match in matches if not matcher.plays[match.position]]
    if matches and not drifted:
        return ["The test made this request more often than it was recorded."]
    stored = matcher.current
    by_suite = [
        index
        for index in matcher.by_the_suites_rules(request.unscrubbed or request.http)
        if not matcher.plays[index] and matcher.difference(request, index)
    ]
    accepted = [index for index in drifted or by_suite if index in stored]
    unplayed = [index for index in stored if not matcher.plays[index]]
    candidates = accepted or unplayed or list(stored)
    lines = []
    if drifted:
        lines.append("It has drifted from the recorded one, which --urlcontext-strict does not allow.")
    if not candidates:
        return lines or ["The cassette holds no model call."]
    new_lines = _lines(request)
    nearest = max(candidates, key=lambda index: SequenceMatcher(None, _lines(stored[index]), new_lines).quick_ratio())
    if nearest in by_suite and not drifted:
        lines.append(f"The suite's match_on accepts one, but {matcher.difference(request, nearest)} differs.")
    dropped = matcher.dropped_url(request, nearest)
    if dropped and not lines and not stored[nearest].urls:
        lines.append(f"The recorded response is about {dropped}, which this request no longer names.")
    diff = diff_lines(stored[nearest], request)
    if not diff:
        return [*lines, "A recorded request has the same body, but the suite's match_on does not accept it."]
    lines += diff
    patterns = [] if dropped else _covering_patterns(matcher, stored[nearest], request)
    if patterns:
        spelt = ", ".join(map(_as_raw_string, patterns))
        lines.append(f"If that changes in every run, mark the test @urlcontext(ignore=[{spelt}])")
    return lines


def diff_lines(stored: ModelRequest, request: ModelRequest) -> list[str]:
    """Show how a request differs from a stored one. With no difference, give nothing."""
    diff = _diff(_lines(stored), _lines(request))
    lines = [f"  {line}" for line in _clipped(diff[:_DIFF_LINES])]
    if len(diff) > _DIFF_LINES:
        lines.append(f"  ... and {len(diff) - _DIFF_LINES} more lines")
    return ["Against the nearest recorded request (- recorded, + now):", *lines] if diff else []


def _lines(request: ModelRequest) -> list[str]:
    """Lay out a request for a diff, with a line for each field and for each line of a prompt."""
    body = json.dumps(request.canonical, indent=1, sort_keys=True, ensure_ascii=False)
    lines = [piece.strip() for line in body.split("\n") for piece in line.split("\\n")]
    return [f"model: {request.key.model}", f"verb: {request.key.method} {request.key.verb}", *lines]


def _diff(old: list[str], new: list[str]) -> list[str]:
    """Give a unified diff without its two lines of file names, and without the headings of its hunks."""
    lines = list(unified_diff(old, new, n=1, lineterm=""))
    return [line for line in lines[2:] if not line.startswith("@")]


def _clipped(diff: list[str]) -> list[str]:
    """Cut long lines short. The first removed line and the first added line are shown around where they differ."""
    removed = next((line for line in diff if line.startswith("-")), "-")
    added = next((line for line in diff if line.startswith("+")), "+")
    start = max(_where_they_differ(removed, added) - _DIFF_WIDTH // 2, 0)
    clipped = []
    for line in diff:
        sign, text = line[0], line[1:]
        lead = ""
        if start and line in (removed, added) and len(line) > _DIFF_WIDTH:
            lead = "..."
            text = text[start:]
        if len(text) > _DIFF_WIDTH:
            text = text[:_DIFF_WIDTH] + "..."
        clipped.append(f"{sign} {lead}{text}")
    return clipped


def _where_they_differ(removed: str, added: str) -> int:
    """Give the index at which two lines of a diff first differ after their signs, or else the shorter one's length."""
    for index, (old, new) in enumerate(zip(removed[1:], added[1:], strict=False)):
        if old != new:
            return index
    return min(len(removed), len(added))


def _as_raw_string(pattern: str) -> str:
    return f"r'{pattern}'" if '"' in pattern else f'r"{pattern}"'


def _covering_patterns(matcher: Matcher, stored: ModelRequest, request: ModelRequest) -> list[str]:
    """Suggest `ignore` patterns for two requests that differ only in numbers and tokens.

    The patterns are offered only if they do make the two requests match.
    """
    old_leaves = _leaves(matcher.masked(stored).body)
    new_leaves = _leaves(matcher.masked(request).body)
    found: list[str] = []
    for old, new in zip(old_leaves, new_leaves, strict=False):
        if old != new:
            found += _patterns(old, new)
    patterns = list(dict.fromkeys(found))
    if not patterns or len(patterns) > _MOST_PATTERNS:
        return []
    ignored = matcher.ignored._replace(patterns=(*matcher.ignored.patterns, *map(re.compile, patterns)))
    old_masked = matcher.masked(stored, ignored)
    new_masked = matcher.masked(request, ignored)
    return patterns if new_masked.key == old_masked.key and new_masked.fits(old_masked) else []


def _leaves(value: Any, name: str = "") -> Iterator[str]:
    """Give each leaf of a JSON value as the line on which a pattern is tried."""
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _leaves(item, key)
    elif isinstance(value, list):
        for item in value:
            yield from _leaves(item, name)
    elif isinstance(value, str):
        yield value if value.startswith(f'"{name}": ') else f'"{name}": "{value}"'
    else:
        yield f'"{name}": {json.dumps(value)}'


def _patterns(old: str, new: str) -> Iterator[str]:
    """Give a pattern for each token in which two lines differ: the word before it, and then any token of its form."""
    old_pieces, new_pieces = _WORDS.split(old), _WORDS.split(new)
    if len(old_pieces) != len(new_pieces):
        return
    for index in range(_FIRST_WORD_OF_VALUE, len(new_pieces), 2):
        old_word, new_word = old_pieces[index], new_pieces[index]
        if old_word == new_word or not (_TOKEN.fullmatch(old_word) and _TOKEN.fullmatch(new_word)):
            continue
        lead = new_pieces[index - 1]
        word_before = new_pieces[index - 2]
        if word_before == old_pieces[index - 2]:
            lead = word_before + lead
        if index == _FIRST_WORD_OF_VALUE:
            lead = '"' + lead  # the quote that opens the field's name
        yield re.sub(r"[^\w \":=/,#-]", _escaped, lead) + _token_pattern(old_word, new_word)


def _escaped(match: re.Match[str]) -> str:
    """Escape a character for a pattern that is to be pasted into a raw string of one line."""
    character = match[0]
    if character == "\n":
        return r"\n"
    if character == "'":
        return r"\x27"
    return re.escape(character)


def _token_pattern(old: str, new: str) -> str:
    """Give the narrowest pattern that fits two tokens, keeping any prefix that they share."""
    kind = re.match(r"(?:[A-Za-z]{1,20}[_-]){0,3}", new)  # as in `req_` or `trace-id-`
    prefix = ""
    if kind and old.startswith(kind[0]) and kind[0] not in (old, new):
        prefix = kind[0]
    old_rest, new_rest = old.removeprefix(prefix), new.removeprefix(prefix)
    form = next(each for each in _TOKEN_FORMS if re.fullmatch(each, old_rest) and re.fullmatch(each, new_rest))
    return re.escape(prefix).replace(r"\-", "-") + form
