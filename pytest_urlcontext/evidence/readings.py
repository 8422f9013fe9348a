"""A URL whose end is in doubt, as in `https://example.com/a's`, and which page the service took it for."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Iterator
from itertools import pairwise

from pytest_urlcontext.evidence.scripts import is_in_a_word, is_latin, is_unspaced
from pytest_urlcontext.evidence.urls import extract_urls, loosen, normalise

_MAY_END_A_URL = re.compile(r"['|]|&(?:quot|apos|lt|gt|nbsp|#\w+);|[^\x00-\x7f]")
# A scheme, after what makes its URL a part of another's path or query, if anything does.
_INNER_SCHEME = re.compile(r"(?P<nested>/|[?&](?:amp;)?[\w.-]{1,64}=)?(?P<scheme>https?://)", re.IGNORECASE | re.ASCII)
_PUNCTUATION = ".,;:!?"
_MOST_READINGS = 200


def is_in_doubt(url: str) -> bool:
    """Say whether a URL that was found in a text may really be another."""
    return "&amp;" in url or _MAY_END_A_URL.search(url) is not None


def readings(url: str) -> list[str]:
    """Give the URLs that one which was found in a text may really be: itself, and then ever shorter ones."""
    if not is_in_doubt(url):
        return [url]
    found = [url, *reversed(list(_shorter_readings(url)))]
    return list(dict.fromkeys(spelling for each in found for spelling in (each, each.replace("&amp;", "&"))))


def _shorter_readings(url: str) -> Iterator[str]:
    for _, doubt in zip(range(_MOST_READINGS), _MAY_END_A_URL.finditer(url, 1), strict=False):
        before = url[: doubt.start()]
        character = doubt[0][0]
        starts_another_script = is_latin(before[-1]) and not is_latin(character)
        if character in "'|&" or starts_another_script or is_unspaced(character):
            reading = before.rstrip(_PUNCTUATION)
            # A reading that ended on a slash would take a path in another script for its parent.
            if reading and (is_in_a_word(reading[-1]) or reading.endswith(")")):
                yield reading


def swallowed_urls(url: str) -> list[str]:
    """Give the URLs that start inside one which was found in a text, beyond the first place where it may end."""
    doubt = _MAY_END_A_URL.search(url)
    if doubt is None:
        return []
    starts = [scheme.start("scheme") for scheme in _INNER_SCHEME.finditer(url, doubt.start())]
    return [each for start, end in pairwise([*starts, len(url)]) for each in extract_urls(url[start:end])]


def settled(urls: Collection[str], reported: Iterable[str]) -> tuple[str, ...]:
    """Put in place of each of `urls` its longest reading that the service reported, if there is one.

    What was taken for one URL may be several, as `a|new=b` is. They are settled apart, unless it was reported as one.
    """
    pages = set(map(loosen, reported))
    written = set(map(loosen, urls))

    def reported_reading(url: str) -> str | None:
        for reading in readings(url):
            page = loosen(reading)
            # Of two pages that are both asked for, /東京 does not answer for /東京都.
            is_another_page = reading != url and not reading[-1].isascii() and page in written
            if page in pages and not is_another_page and not _hides_a_url_in_its_anchor(reading):
                return reading
        return None

    found = []
    waiting = list(urls)[::-1]
    while waiting:
        url = waiting.pop()
        reading = reported_reading(url)
        is_reported_as_one = reading is not None and reading.count("://") == url.count("://")
        pieces = [url] if is_reported_as_one else apart(url, len(reading or url))
        if pieces == [url]:
            found.append(reading or url)
        else:
            waiting += reversed(pieces)
    return tuple(dict.fromkeys(found))


def _hides_a_url_in_its_anchor(url: str) -> bool:
    """Say whether another URL may follow this one's anchor, which no report shows, since it is no part of an address."""
    is_compared_whole = url.count("://") == normalise(url).count("://")
    return not is_compared_whole and bool(swallowed_urls(url.partition("#")[2]))


def apart(url: str, end: int) -> list[str]:
    """Split a URL before each other one that follows a place where it may end, and before the first beyond `end`."""
    texts = []
    start = searched = 0
    may_have_ended = False
    for scheme in _INNER_SCHEME.finditer(url, 1):
        may_have_ended = may_have_ended or _MAY_END_A_URL.search(url, searched, scheme.start()) is not None
        searched = scheme.end()
        has_ended = start == 0 and scheme.end() > end
        if has_ended or (may_have_ended and not scheme["nested"]):
            texts.append(url[start : scheme.start("scheme")])
            start = scheme.start("scheme")
            may_have_ended = False
    if not texts:
        return [url]
    return [each for text in [*texts, url[start:]] for each in extract_urls(text)]
