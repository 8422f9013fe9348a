"""Finding URLs in a prompt, telling where each ends, and when two spellings mean the same page."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Collection, Iterable, Iterator
from functools import lru_cache
from itertools import pairwise
from urllib.parse import quote, unquote, urlsplit

from pytest_urlcontext.evidence.redaction import redact_urls

# By how the Unicode names of their letters start. Korean has spaces, but joins a particle to the word before it.
_UNSPACED = ("CJK", "IDEOGRAPHIC", "HIRAGANA", "KATAKANA", "HANGUL", "THAI", "LAO", "KHMER", "MYANMAR", "TIBETAN")

# Curly quotes, guillemets, dashes, the ellipsis and CJK punctuation need no space before them to end a URL.
_ENDS_A_URL = (
    "\u2018\u201c\u201d\u00ab\u00bb\u2014\u2026\u3001\u3002\u300c-\u3011\uff01\uff08\uff09\uff0c\uff1a\uff1b\uff1f"
)
_NEXT_URL = r"(?:[,;|]'?|[^\x00-\x7f])https?://"
_URL_CHARACTERS = re.compile(rf"""(?:(?!{_NEXT_URL}|\]\(|\)\[)[^\s<>"`\\{_ENDS_A_URL}])*+""", re.IGNORECASE)
# The first two patterns start with plain text, which lets a search skip ahead.
_SCHEME = re.compile("://(?:(?<=(https)://)|(?<=(http)://))", re.IGNORECASE | re.ASCII)
_WWW = re.compile(r"www\.(?<![\w/@.=-]www\.)")
_HOST_AND_PATH = re.compile(r"(?<![\w./@-])(?:[\w-]++\.)+[a-zA-Z][\w-]++/", re.ASCII)
_BRACKET = re.compile(r"[()\[\]{}]")
_CLOSERS = {")": "(", "]": "[", "}": "{"}
_TRAILING = ".,;:!?'*|\u2019"
_ESCAPE = re.compile(r"%[0-9a-fA-F]{2}")
_RESERVED = ":/?#[]@&=+;%"
_DEFAULT_PORTS = {"http": 80, "https": 443}
_ALREADY_NORMAL = re.compile(r"https?://[a-z0-9.-]+(/[\w.~/-]*[\w.~-])?(\?[\w.~=&-]+)?", re.ASCII)
_SCHEME_AND_WWW = re.compile(r"^(https?://)?(www\.)?")

_MAY_END_A_URL = re.compile(r"['|]|&(?:quot|apos|lt|gt|nbsp|#\w+);|[^\x00-\x7f]")
# A scheme, after what makes its URL a part of another's path or query, if anything does.
_INNER_SCHEME = re.compile(r"(?P<nested>/|[?&](?:amp;)?[\w.-]{1,64}=)?(?P<scheme>https?://)", re.IGNORECASE | re.ASCII)
_PUNCTUATION = ".,;:!?"
_MOST_READINGS = 200


def is_unspaced(character: str) -> bool:
    """Say whether a character is of a script in which one word may follow another with no space."""
    return not character.isascii() and unicodedata.name(character, "").startswith(_UNSPACED)


def is_in_a_word(character: str) -> bool:
    """Say whether a character is a letter, a digit or an accent, in any script."""
    return unicodedata.category(character)[0] in "LNM"


def is_latin(character: str) -> bool:
    """Say whether a character is ASCII, or a Latin letter or accent."""
    return character.isascii() or unicodedata.name(character, "").startswith(("LATIN", "COMBINING"))


def extract_urls(text: str) -> tuple[str, ...]:
    """Find the distinct http(s) URLs in `text`, without the punctuation or Markdown around them."""
    if "://" not in text:
        return ()
    return _urls_starting_at(_SCHEME, text)


def extract_bare_urls(text: str) -> tuple[str, ...]:
    """Find the distinct URLs in `text` that start with `www.` and have no scheme."""
    if "www." not in text:
        return ()
    return tuple(url for url in _urls_starting_at(_WWW, text) if "." in url[len("www.") :])


def extract_addresses(text: str) -> tuple[str, ...]:
    """Find the URLs in `text`, and those with no scheme that show it by a `www.` or by a path."""
    with_a_path = _urls_starting_at(_HOST_AND_PATH, text) if "/" in text and "." in text else ()
    return (*extract_urls(text), *extract_bare_urls(text), *with_a_path)


def _urls_starting_at(start: re.Pattern[str], text: str) -> tuple[str, ...]:
    """Find the distinct URLs that begin where `start` matches.

    A run of URL characters may hold many URLs between its brackets, and is read only once.
    """
    urls = []
    position = run_end = 0
    while match := start.search(text, position):
        begin = match.start(match.lastindex or 0)  # a scheme's group lies before the `://` that matched
        position = match.end()
        if position > run_end:
            run_end = _URL_CHARACTERS.match(text, position).end()  # type: ignore[union-attr]
            balanced = _balanced_brackets(text, position, run_end)
        # The URL ends at the first bracket that has no partner, or else with the run.
        while (bracket := _BRACKET.search(text, position, run_end)) and bracket.start() in balanced:
            position = balanced[bracket.start()]
        position = bracket.start() if bracket else run_end
        # `_` and `~` may end a real URL, so they go only where they also opened it.
        opener = text[max(begin - 1, 0) : begin]
        trailing = _TRAILING + opener if opener in ("_", "~") else _TRAILING
        url = text[begin:position].rstrip(trailing)
        if not url.endswith("://"):
            urls.append(url)
    return tuple(dict.fromkeys(urls))


def _balanced_brackets(text: str, start: int, end: int) -> dict[int, int]:
    """Map the index of each bracket that is closed again to the index after its closer."""
    balanced: dict[int, int] = {}
    opened: list[int] = []
    for bracket in _BRACKET.finditer(text, start, end):
        if bracket[0] not in _CLOSERS:
            opened.append(bracket.start())
        elif opened and text[opened[-1]] == _CLOSERS[bracket[0]]:
            balanced[opened.pop()] = bracket.end()
        else:
            opened.clear()
    return balanced


@lru_cache(maxsize=4096)
def normalise(url: str) -> str:
    """Give the spelling under which URLs are compared. Text that is no URL comes back as it is."""
    url = redact_urls(url.strip())
    if _ALREADY_NORMAL.fullmatch(url):
        return url
    try:
        parts = urlsplit(url if "://" in url else f"//{url}")
        host = _ascii_host(parts.hostname or "")
        port = parts.port
        path = _one_encoding(parts.path).rstrip("/")
        query = f"?{_one_encoding(parts.query)}" if parts.query else ""
        route = _route(parts.fragment)
    except ValueError:
        return url
    scheme = f"{parts.scheme}://" if parts.scheme else ""
    if port is not None and port != _DEFAULT_PORTS.get(parts.scheme):
        host = f"{host}:{port}"
    return f"{scheme}{host}{path}{query}{route}"


def _route(fragment: str) -> str:
    """Give a fragment as part of the address, if it is a route, by which an app shows a page of its own."""
    route = fragment.partition("#")[0].rstrip("/")
    if route.startswith(("/", "!")) and route != "!":
        return f"#{route[0]}{_one_encoding(route[1:])}"
    return ""


def loosen(url: str) -> str:
    """Normalise a URL, and drop its `http`, `https` and `www.`, which the service rewrites."""
    return _SCHEME_AND_WWW.sub("", normalise(url))


def _ascii_host(host: str) -> str:
    if host.isascii():
        return f"[{host}]" if ":" in host else host
    import idna

    return idna.encode(host, uts46=True).decode()


def _one_encoding(text: str) -> str:
    """Percent-encode `text` in one way, however it was encoded before."""

    def decode_unless_reserved(escape: re.Match[str]) -> str:
        character = unquote(escape[0])
        return character if character.isascii() and character not in _RESERVED else escape[0].upper()

    return quote(_ESCAPE.sub(decode_unless_reserved, text), safe=_RESERVED + "*")


def selects(pattern: str, url: str) -> bool:
    """Say whether `url` is the page that `pattern` names, or fits it. Only `*` is special."""
    if "*" not in pattern:
        return loosen(pattern) == loosen(url)
    spellings = (url, normalise(url), normalise(url) + "/")
    return any(_compile(pattern).fullmatch(spelling) for spelling in spellings)


@lru_cache(maxsize=256)
def _compile(pattern: str) -> re.Pattern[str]:
    """Compile a `*` pattern, so that it matches both as written and as normalised."""
    return re.compile(f"{_as_regex(pattern)}|{_as_regex(normalise(pattern))}", re.DOTALL)


def _as_regex(pattern: str) -> str:
    # In `https://*.example.com` and `*.example.com/*` the first star must not reach into another host's path.
    host = re.match(r"[^/]*//[^/]*\.[^/*]+(?=/|$)|[^/]*\.[^/*]+(?=/)", pattern)
    host_end = host.end() if host else 0
    scheme_regex = "(?:https?://)?" if host and "//" not in host[0] else ""
    host_regex = re.escape(pattern[:host_end]).replace(r"\*", "[^/?#]*")
    rest_regex = re.escape(pattern[host_end:]).replace(r"\*", ".*")
    return scheme_regex + host_regex + rest_regex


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
