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
_REST = rf"""(?:(?![,;|]'?https?://|\]\(|\)\[)[^\s<>"`\\{_ENDS_A_URL}])+"""
_CANDIDATE = re.compile(f"https?://{_REST}", re.IGNORECASE)
_BARE_CANDIDATE = re.compile(rf"(?<![\w/@.=-])www\.{_REST}")
_BRACKET = re.compile(r"[()\[\]{}]")
_CLOSERS = {")": "(", "]": "[", "}": "{"}
_TRAILING = ".,;:!?'*|\u2019"
_ESCAPE = re.compile(r"%[0-9a-fA-F]{2}")
_RESERVED = ":/?#[]@&=+;%"
_DEFAULT_PORTS = {"http": 80, "https": 443}
_ALREADY_NORMAL = re.compile(r"https?://[a-z0-9.-]+(/[\w.~/-]*[\w.~-])?", re.ASCII)
_SCHEME_AND_WWW = re.compile(r"^(https?://)?(www\.)?")


def extract_urls(text: str) -> tuple[str, ...]:
    """The distinct http(s) URLs in `text`, without the punctuation or Markdown around them."""
    return _found(_CANDIDATE, text) if "://" in text else ()


def extract_bare_urls(text: str) -> tuple[str, ...]:
    """Those that start `www.` and have no scheme."""
    return tuple(url for url in _found(_BARE_CANDIDATE, text) if "." in url[4:]) if "www." in text else ()


def _found(candidate: re.Pattern[str], text: str) -> tuple[str, ...]:
    urls = []
    position = 0
    while match := candidate.search(text, position):
        url = _up_to_unbalanced_bracket(match[0])
        position = match.start() + len(url)
        # `_` and `~` may end a real URL, so they go only where they also opened it.
        opener = text[max(match.start() - 1, 0) : match.start()]
        url = url.rstrip(_TRAILING + (opener if opener in "_~" else ""))
        if not url.endswith("://") and url.lower().startswith(("http://", "https://", "www.")):
            urls.append(url)
    return tuple(dict.fromkeys(urls))


def _up_to_unbalanced_bracket(url: str) -> str:
    opened: list[re.Match[str]] = []
    for bracket in _BRACKET.finditer(url):
        if bracket[0] not in _CLOSERS:
            opened.append(bracket)
        elif opened and opened[-1][0] == _CLOSERS[bracket[0]]:
            opened.pop()
        else:
            return url[: bracket.start()]
    return url[: opened[0].start()] if opened else url


@lru_cache(maxsize=4096)
def normalise(url: str) -> str:
    """The spelling under which URLs are compared. Text that is no URL comes back as it is."""
    if _ALREADY_NORMAL.fullmatch(url):
        return url
    url = redact_urls(url.strip())
    try:
        parts = urlsplit(url if "://" in url else f"//{url}")
        host, port = _ascii_host(parts.hostname or ""), parts.port
        path, query = _one_encoding(parts.path).rstrip("/"), _one_encoding(parts.query)
    except ValueError:
        return url
    scheme = f"{parts.scheme}://" if parts.scheme else ""
    if port is not None and port != _DEFAULT_PORTS.get(parts.scheme):
        host = f"{host}:{port}"
    return f"{scheme}{host}{path}{'?' if query else ''}{query}"


def loosen(url: str) -> str:
    """As `normalise`, and blind to `http`, `https` and `www.`, which the service rewrites."""
    return _SCHEME_AND_WWW.sub("", normalise(url))


def _ascii_host(host: str) -> str:
    if host.isascii():
        return f"[{host}]" if ":" in host else host
    import idna

    return idna.encode(host, uts46=True).decode()


def _one_encoding(text: str) -> str:
    def decode_unless_reserved(escape: re.Match[str]) -> str:
        character = unquote(escape[0])
        return character if character.isascii() and character not in _RESERVED else escape[0].upper()

    return quote(_ESCAPE.sub(decode_unless_reserved, text), safe=_RESERVED + "*")


def selects(pattern: str, url: str) -> bool:
    """Whether `url` is the page that `pattern` names, or fits it. Only `*` is special."""
    if "*" not in pattern:
        return loosen(pattern) == loosen(url)
    spellings = (url, normalise(url), normalise(url) + "/")
    return any(_compile(pattern).fullmatch(spelling) for spelling in spellings)


@lru_cache(maxsize=256)
def _compile(pattern: str) -> re.Pattern[str]:
    def translate(text: str) -> str:
        # In `https://*.example.com` and `*.example.com/*` the first star must not reach into another host's path.
        host = re.match(r"[^/]*//[^/]*\.[^/*]+(?=/|$)|[^/]*\.[^/*]+(?=/)", text)
        end = host.end() if host else 0
        scheme = "(?:https?://)?" if host and "//" not in host[0] else ""
        return scheme + re.escape(text[:end]).replace(r"\*", "[^/?#]*") + re.escape(text[end:]).replace(r"\*", ".*")

    return re.compile(f"{translate(pattern)}|{translate(normalise(pattern))}", re.DOTALL)
