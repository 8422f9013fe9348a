"""Finding URLs in a prompt, and telling when two spellings mean the same page."""

from __future__ import annotations

import re
from functools import lru_cache
from urllib.parse import quote, unquote, urlsplit

from pytest_urlcontext.evidence.redaction import redact_urls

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
    """Map the place of each bracket that is closed again to the place after its closer."""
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
