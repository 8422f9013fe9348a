"""The model's own account of what it read: the question, and the reading of the answer."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator, Sequence
from typing import Any

from pytest_urlcontext.evidence.call import Claim
from pytest_urlcontext.evidence.pairing import same_pages
from pytest_urlcontext.evidence.urls import normalise

# Part of every user's cassettes: it never changes.
SELF_REPORT_PROMPT = (
    "Try to read each URL below. Answer with a JSON array and nothing else, one object for each URL: "
    '{"url": the URL as given, "retrieved": true if you received its content and false if not, '
    '"chars": how many characters you received, as a whole number}.'
)

_ARRAY_OF_OBJECTS = re.compile(r'\[\s*\{\s*"')


def read_claims(answer: str, requested_urls: Sequence[str]) -> tuple[Claim, ...]:
    """Read the claims in the answer's JSON arrays, spelt and ordered as requested. Wording is never read."""
    entries = [item for item in _array_items(answer) if isinstance(item, dict) and isinstance(item.get("url"), str)]
    matches = same_pages((entry["url"] for entry in entries), requested_urls)
    first_spelling = {normalise(url): url for url in reversed(requested_urls)}
    claims = []
    for entry in entries:
        requested_page = matches.get(normalise(entry["url"]), "")
        url = first_spelling.get(requested_page) or entry["url"]
        claims.append(_claim(url, entry))
    order = {url: index for index, url in enumerate(requested_urls)}
    distinct = dict.fromkeys(claims)
    return tuple(sorted(distinct, key=lambda claim: order.get(claim.url, len(order))))


def _claim(url: str, entry: dict[str, Any]) -> Claim:
    retrieved = entry.get("retrieved")
    chars = entry.get("chars")
    return Claim(
        url=url,
        retrieved=retrieved if isinstance(retrieved, bool) else None,
        chars=chars if type(chars) is int else None,  # `isinstance` would let a bool through
    )


def _array_items(text: str) -> Iterator[Any]:
    """Give the items of each JSON array of objects in `text`, whatever prose is around it."""
    position = 0
    while start := _ARRAY_OF_OBJECTS.search(text, position):
        try:
            items, position = json.JSONDecoder().raw_decode(text, start.start())
        except (ValueError, RecursionError):
            position = start.end()
        else:
            yield from items
