"""Credentials inside URLs.

Evidence is always redacted, so this is also part of what makes two URLs the same.
"""

from __future__ import annotations

import re
from collections.abc import Callable
from urllib.parse import quote, unquote

REDACTED = "REDACTED"

# From the end of its scheme, or from its query where it has no scheme.
_URL = re.compile(r"""(?:://|\?(?=[\w.-]{1,64}=))[^\s<>"`\\]+""")
_USERINFO = re.compile(r"(?<=://)[^/?#\s]+(?=@)")
# A value stops at a URL nested in it, and short of the punctuation that closes its sentence or link.
_PARAMETER = re.compile(
    r"""([?&#;](?:amp;)?)([\w.-]+)=((?:\([^()&#]*\)|[.,:!'*|]++(?=[\w%-])(?!https?:)|[^&#;?()\[\].,:!'*|\x80-\U0010ffff]++)+)"""
)
_SIGNATURE = re.compile(r"(.*[_-])?(signature|sig|hmac)", re.IGNORECASE)
_CREDENTIAL = re.compile(
    r"(?!.*(page|next|continuation)[_-]?token).*"
    r"(token|secret|passw(or)?d|pwd|phpsessid|jsessionid|credential|jwt|(api|access|secret)[_-]?key(id)?|accessid|key-pair-id)_*",
    re.IGNORECASE,
)
_SIGNING_TIME = re.compile(r"x-\w+-date|expires|se|st|oauth_(nonce|timestamp)", re.IGNORECASE)
# `?key=colour` selects a page, and must go on telling two requests apart.
_KEY = re.compile(r"(.*[_-])?key", re.IGNORECASE)
_SHORTEST_KEY = 16
_AUTH = re.compile(r"auth(orization)?|pass", re.IGNORECASE)
_SHORTEST_AUTH = 8
# Of URLs inside one another. Below it every value goes unread, which keeps the time linear.
_DEEPEST = 8


def redact_urls(text: str, found: Callable[[str], object] = lambda secret: None) -> str:
    """Replace the credentials in every URL in `text`, telling `found` of each. Idempotent."""
    return _redact_all(text, found, 0)


def _redact_all(text: str, found: Callable[[str], object], depth: int) -> str:
    if ("@" not in text and "=" not in text) or (":" not in text and "?" not in text):
        return text
    return _URL.sub(lambda url: _redact(url[0], found, depth), text)


def is_a_credential(name: str, value: str) -> bool:
    """Of a URL's parameter."""
    long_enough = (len(value) >= _SHORTEST_KEY and _KEY.fullmatch(name)) or (
        len(value) >= _SHORTEST_AUTH and _AUTH.fullmatch(name)
    )
    return bool(long_enough or _SIGNATURE.fullmatch(name) or _CREDENTIAL.fullmatch(name))


def _redact(url: str, found: Callable[[str], object], depth: int) -> str:
    # A URL that is signed anew in each run has a new time too, and would never replay.
    signed = any(_SIGNATURE.fullmatch(match[2]) for match in _PARAMETER.finditer(url))

    def userinfo(match: re.Match[str]) -> str:
        found(match[0].split(":", 1)[-1])
        return REDACTED

    def parameter(match: re.Match[str]) -> str:
        separator, name, value = match.groups()
        if is_a_credential(name, value):
            found(value)
        elif depth < _DEEPEST and not (signed and _SIGNING_TIME.fullmatch(name)):
            nested = unquote(value)
            redacted = nested if nested == value else _redact_all(nested, found, depth + 1)
            if redacted == nested:
                return match[0]
            if not is_a_credential(name, value := quote(redacted, safe="")):  # it may be longer now
                return f"{separator}{name}={value}"
        return f"{separator}{name}={REDACTED}"

    # A value that is replaced may have held the slash which kept an `@` out of the host.
    return _USERINFO.sub(userinfo, _PARAMETER.sub(parameter, _USERINFO.sub(userinfo, url)))
