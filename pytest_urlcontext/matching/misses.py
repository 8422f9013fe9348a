"""Explaining why a request is not in a cassette."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from difflib import SequenceMatcher, unified_diff
from typing import Any

from pytest_urlcontext.matching.matcher import Matcher
from pytest_urlcontext.wire.apis.model_request import ModelRequest
from pytest_urlcontext.wire.http.messages import Request

_DIFF_LINES = 14
_DIFF_WIDTH = 160
_MOST_PATTERNS = 3
_WORDS = re.compile(r"(\w+(?:[.-]\w+)*)")
_TOKEN = re.compile(r".*\d.*|\S{16,}|[0-9a-f]{6,}")


def explain_miss(matcher: Matcher, request: ModelRequest, unscrubbed: Request) -> list[str]:
    matches = list(matcher.matches(request, unscrubbed))
    drifted = [match.place for match in matches if not matcher.plays[match.place]]
    if matches and not drifted:
        return ["The test made this request more often than it was recorded."]
    stored = matcher.current
    by_suite = [place for place in matcher.by_the_suites_rules(unscrubbed) if not matcher.plays[place]]
    unplayed = [place for place in stored if not matcher.plays[place]]
    places = [place for place in drifted or by_suite if place in stored] or unplayed or list(stored)
    lines = ["It has drifted from the recorded one, which --urlcontext-strict does not allow."] if drifted else []
    if not places:
        return lines or ["The cassette holds no model call."]
    now = _lines(request)
    nearest = max(places, key=lambda place: SequenceMatcher(None, _lines(stored[place]), now).quick_ratio())
    if nearest in by_suite and not drifted:
        lines.append(f"The suite's match_on accepts one, but {matcher.difference(request, nearest)} differs.")
    diff = [line for line in list(unified_diff(_lines(stored[nearest]), now, n=1, lineterm=""))[2:] if line[0] != "@"]
    if not diff:
        return [*lines, "A recorded request has the same body, but the suite's match_on does not accept it."]
    more = [f"... and {len(diff) - _DIFF_LINES} more lines"] if diff[_DIFF_LINES:] else []
    lines += ["Against the nearest recorded request (- recorded, + now):"]
    lines += [f"  {line}" for line in _clipped(diff[:_DIFF_LINES]) + more]
    if patterns := _covering_patterns(matcher, stored[nearest], request):
        spelt = ", ".join(f"r'{each}'" if '"' in each else f'r"{each}"' for each in patterns)
        lines.append(f"If that changes in every run, mark the test @urlcontext(ignore=[{spelt}])")
    return lines


def _lines(request: ModelRequest) -> list[str]:
    body = json.dumps(request.canonical, indent=1, sort_keys=True, ensure_ascii=False)
    lines = [piece.strip() for line in body.split("\n") for piece in line.split("\\n")]
    return [f"model: {request.key.model}", f"verb: {request.key.method} {request.key.verb}", *lines]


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


def _covering_patterns(matcher: Matcher, stored: ModelRequest, request: ModelRequest) -> list[str]:
    """Where the two differ only in numbers and tokens. They are offered only if they do make the two match."""
    before, after = (_leaves(matcher.masked(each).body) for each in (stored, request))
    found = [each for old, new in zip(before, after, strict=False) if old != new for each in _patterns(old, new)]
    patterns = list(dict.fromkeys(found))
    if not 0 < len(patterns) <= _MOST_PATTERNS:
        return []
    ignored = matcher.ignored._replace(patterns=(*matcher.ignored.patterns, *map(re.compile, patterns)))
    old_masked, masked = (matcher.masked(each, ignored) for each in (stored, request))
    return patterns if masked.key == old_masked.key and masked.fits(old_masked) else []


def _leaves(value: Any, name: str = "") -> Iterator[str]:
    """Each as the line on which a pattern is tried."""
    if isinstance(value, dict):
        yield from (leaf for key, item in value.items() for leaf in _leaves(item, key))
    elif isinstance(value, list):
        yield from (leaf for item in value for leaf in _leaves(item, name))
    elif isinstance(value, str):
        yield value if value.startswith(f'"{name}": ') else f'"{name}": "{value}"'
    else:
        yield f'"{name}": {json.dumps(value)}'


def _patterns(old: str, new: str) -> Iterator[str]:
    """For each token that differs: the word before it, and then any token of its form."""
    was, now = _WORDS.split(old), _WORDS.split(new)
    for place in range(3, len(now) if len(was) == len(now) else 0, 2):
        pair = (was[place], now[place])
        if pair[0] != pair[1] and all(map(_TOKEN.fullmatch, pair)):
            steady = was[place - 2] == now[place - 2]
            lead = '"' * (place == 3) + now[place - 2] * steady + now[place - 1]
            yield re.sub(r"[^\w \":=/,#-]", _escaped, lead) + _form(*pair)


def _escaped(character: re.Match[str]) -> str:
    return {"\n": r"\n", "'": r"\x27"}.get(character[0]) or re.escape(character[0])


def _form(old: str, new: str) -> str:
    kind = re.match(r"(?:[A-Za-z]{1,20}[_-]){0,3}", new)  # as in `req_` or `trace-id-`
    prefix = kind[0] if kind and old.startswith(kind[0]) and kind[0] not in (old, new) else ""
    rests = [each[len(prefix) :] for each in (old, new)]
    forms = (r"\d+", r"[\d.]+", r"\w+", r"[\w.-]+")
    return re.escape(prefix).replace(r"\-", "-") + next(
        f for f in forms if all(re.fullmatch(f, rest) for rest in rests)
    )
