"""Taking the credentials out of URLs.

Evidence is always redacted, so redaction is also part of what makes two URLs the same.
"""

from __future__ import annotations

import re
from collections.abc import Callable
from urllib.parse import quote, unquote

REDACTED = "REDACTED"

# A URL, from the end of its scheme, or from its query where it has no scheme.
_URL = re.compile(r"""(?:://|\?(?=[\w.-]{1,64}=))[^\s<>"`\\]+""")
_USERINFO = re.compile(r"(?<=://)[^/?#\s]+(?=@)")
# A value stops at a URL nested in it, and short of the punctuation that closes its sentence or link.
_PARAMETER = re.compile(
    r"([?&#;](?:amp;)?)([\w.-]+)="
    r"""((?:\([^()&#]*\)|[.,:!'*|]++(?=[\w%-])(?!https?:)|[^&#;?()\[\].,:!'*|\x80-\U0010ffff]++)+)"""
)
_SIGNATURE = re.compile(r"(.*[_-])?(signature|sig|hmac)", re.IGNORECASE)
_CREDENTIAL = re.compile(
    r"(?!.*(page|next|continuation)[_-]?token).*"
    r"(token|secret|passw(or)?d|pwd|phpsessid|jsessionid|credential|jwt"
    r"|(api|access|secret)[_-]?key(id)?|accessid|key-pair-id)_*",
    re.IGNORECASE,
)
_SIGNING_TIME = re.compile(r"x-\w+-date|expires|se|st|oauth_(nonce|timestamp)", re.IGNORECASE)
# `?key=colour` selects a page, and must go on telling two requests apart.
_KEY = re.compile(r"(.*[_-])?key", re.IGNORECASE)
_SHORTEST_KEY = 16
_AUTH = re.compile(r"auth(orization)?|pass", re.IGNORECASE)
_SHORTEST_AUTH = 8
# How far we follow URLs inside one another. Any deeper, every value is redacted unread, which keeps the time linear.
_DEEPEST_NESTING = 8


def redact_urls(text: str, found: Callable[[str], object] = lambda secret: None) -> str:
    """Replace the credentials in every URL in `text`, and call `found` with each. A second pass changes nothing."""
    return _redact_text(text, found, depth=0)


def is_a_credential(name: str, value: str) -> bool:
    """Say whether a URL's parameter, with this name and value, is a credential."""
    if len(value) >= _SHORTEST_KEY and _KEY.fullmatch(name):
        return True
    if len(value) >= _SHORTEST_AUTH and _AUTH.fullmatch(name):
        return True
    return bool(_SIGNATURE.fullmatch(name) or _CREDENTIAL.fullmatch(name))


def _redact_text(text: str, found: Callable[[str], object], depth: int) -> str:
    if ("@" not in text and "=" not in text) or (":" not in text and "?" not in text):
        return text  # it holds no credential, or no URL
    return _URL.sub(lambda url: _redact_url(url[0], found, depth), text)


def _redact_url(url: str, found: Callable[[str], object], depth: int) -> str:
    is_signed = any(_SIGNATURE.fullmatch(match[2]) for match in _PARAMETER.finditer(url))

    def redact_userinfo(match: re.Match[str]) -> str:
        found(match[0].split(":", 1)[-1])
        return REDACTED

    def redact_parameter(match: re.Match[str]) -> str:
        separator, name, value = match.groups()
        return f"{separator}{name}={redact_value(name, value)}"

    def redact_value(name: str, value: str) -> str:
        if is_a_credential(name, value):
            found(value)
            return REDACTED
        if depth >= _DEEPEST_NESTING:
            return REDACTED
        # A URL that is signed anew in each run has a new time too, and would never replay.
        if is_signed and _SIGNING_TIME.fullmatch(name):
            return REDACTED
        # An encoded value may hold another URL, with credentials of its own.
        decoded = unquote(value)
        if decoded == value:
            return value
        redacted = _redact_text(decoded, found, depth + 1)
        if redacted == decoded:
            return value
        encoded = quote(redacted, safe="")
        # Redaction may have made the value long enough to count as a credential.
        return REDACTED if is_a_credential(name, encoded) else encoded

    cleaned = _USERINFO.sub(redact_userinfo, url)
    cleaned = _PARAMETER.sub(redact_parameter, cleaned)
    # A value that was replaced may have held the slash which kept an `@` out of the host.
    return _USERINFO.sub(redact_userinfo, cleaned)
