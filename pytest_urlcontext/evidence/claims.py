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
    """The claims in the answer's JSON arrays, spelt and ordered as requested. Wording is never read."""
    entries = [each for each in _array_items(answer) if isinstance(each, dict)]
    entries = [each for each in entries if isinstance(each.get("url"), str)]
    matches = same_pages((each["url"] for each in entries), requested_urls)
    spelling = {normalise(url): url for url in reversed(requested_urls)}
    claims = dict.fromkeys(
        Claim(
            url=spelling.get(matches.get(normalise(each["url"]), "")) or each["url"],
            retrieved=each.get("retrieved") if isinstance(each.get("retrieved"), bool) else None,
            chars=each.get("chars") if type(each.get("chars")) is int else None,
        )
        for each in entries
    )
    order = {url: place for place, url in enumerate(requested_urls)}
    return tuple(sorted(claims, key=lambda claim: order.get(claim.url, len(order))))


def _array_items(text: str) -> Iterator[Any]:
    position = 0
    while start := _ARRAY_OF_OBJECTS.search(text, position):
        try:
            items, position = json.JSONDecoder().raw_decode(text, start.start())
        except (ValueError, RecursionError):
            position = start.end()
        else:
            yield from items
