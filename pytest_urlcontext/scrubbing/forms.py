"""The forms that a secret takes in a text: the formats of known keys, and the ways to escape any value."""

from __future__ import annotations

import html
import json
import re
from functools import lru_cache
from urllib.parse import quote, quote_plus, unquote

from pytest_urlcontext.evidence.redaction import REDACTED

# Each format is a character and a pattern, which is tried only on a text that holds it. The patterns are bounded
# on both sides, or a large image's base64 would hold a Google key by chance. Each starts with plain text, which lets
# a search skip ahead.
_KEYS_IN_A_TEXT = (
    ("z", re.compile(r"AIza(?<![\w+-]AIza)[\w-]{35}(?![\w+-])")),
    (".", re.compile(r"AQ\.(?<![\w.+-]AQ\.)[\w-]{30,}")),
    (".", re.compile(r"ya29\.(?<!\wya29\.)[\w-]{20,}")),
    ("-", re.compile(r"sk-ant-(?<!\wsk-ant-)[\w-]{20,}")),
)
# A test's id joins its parameters with hyphens, which a key may hold too.
_KEY_IN_AN_ID = re.compile(r"\b(AIza[\w-]{35}|AQ\.[\w-]{30,}|(ya29\.|sk-ant-)[\w-]{20,})")
_SHORTEST_KEY = 25


def without_keys(text: str) -> str:
    """Redact whatever has the format of a Google or Anthropic key or token."""
    if len(text) >= _SHORTEST_KEY:
        for sign, pattern in _KEYS_IN_A_TEXT:
            if sign in text:
                text = pattern.sub(REDACTED, text)
    return text


def id_without_keys(test_id: str) -> str:
    """Do as `without_keys` does, for a test's id."""
    return _KEY_IN_AN_ID.sub(REDACTED, test_id)


@lru_cache(maxsize=256)
def spellings_of(secret: str) -> tuple[str, ...]:
    """Give a secret as it is, and as a URL, a form, JSON or HTML would have it. The longest comes first."""
    in_json = json.dumps(secret)[1:-1]
    spellings = {
        secret,
        unquote(secret),
        quote(secret, errors="replace"),
        quote(secret, safe="", errors="replace"),
        quote_plus(secret, errors="replace"),
        html.escape(secret),
        in_json,
        in_json.replace("/", "\\/"),
        json.dumps(secret, ensure_ascii=False)[1:-1],
    }
    spellings |= {json.dumps(each)[1:-1] for each in spellings}  # a request's body is JSON too
    return tuple(sorted(spellings, key=lambda each: (-len(each), each)))
