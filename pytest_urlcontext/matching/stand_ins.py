"""Finding where a request has a stand-in for a secret that was scrubbed from a stored request.

With its variable unset, an app sends a default, "None" or nothing in the secret's place.
"""

from __future__ import annotations

import re
from typing import Any

from pytest_urlcontext.evidence.redaction import REDACTED, fits_redacted
from pytest_urlcontext.evidence.urls import extract_urls

_SPACE = re.compile(r"(\s)")


def redacted_like(stored: Any, today: Any, urls: dict[str, str]) -> Any:
    """Give today's JSON, redacted wherever the stored JSON is. Each URL that this changes is noted in `urls`."""
    if isinstance(stored, dict) and isinstance(today, dict):
        return {name: redacted_like(stored.get(name), item, urls) for name, item in today.items()}
    if isinstance(stored, list) and isinstance(today, list) and len(stored) == len(today):
        return [redacted_like(old, new, urls) for old, new in zip(stored, today, strict=True)]
    if stored == REDACTED and today is None:
        return REDACTED
    if isinstance(stored, str) and isinstance(today, str) and REDACTED in stored:
        return _text_redacted_like(stored, today, urls)
    return today


def _text_redacted_like(stored: str, today: str, urls: dict[str, str]) -> str:
    stored_words, words = _SPACE.split(stored), _SPACE.split(today)
    if len(stored_words) != len(words):
        return today
    for place, stored_word in enumerate(stored_words):
        if REDACTED in stored_word and fits_redacted(words[place], stored_word):
            urls.update(zip(extract_urls(words[place]), extract_urls(stored_word), strict=False))
            words[place] = stored_word
    return "".join(words)
