"""Credentials inside URLs.

Evidence is always redacted, so this is also part of what makes two URLs the same.
"""

from __future__ import annotations

import re
from collections.abc import Callable

REDACTED = "REDACTED"

_URL = re.compile(r"""://[^\s<>"`\\]+""")
_USERINFO = re.compile(r"(?<=://)[^/?#\s]+(?=@)")
# A value stops short of the punctuation that may close the sentence or link around its URL.
_PARAMETER = re.compile(
    r"""([?&#;](?:amp;)?)([\w.-]+)=([^&#;()\[\],'*|\x80-\U0010ffff]*[^&#;()\[\],'*|.:!?\x80-\U0010ffff])"""
)
_SIGNATURE = re.compile(r"(x-\w+-)?signature|sig|hmac", re.IGNORECASE)
_CREDENTIAL = re.compile(
    r"x-\w+-(credential|security-token)|(aws|oss)accesskeyid|googleaccessid|key-pair-id"
    r"|((access|auth|id|private|refresh)[_-]?)?token|api[_-]?key|(client[_-]?)?secret|passw(or)?d|jwt",
    re.IGNORECASE,
)
_SIGNING_TIME = re.compile(r"x-\w+-date|expires|se|st", re.IGNORECASE)
# `?key=colour` selects a page, and must go on telling two requests apart.
_SHORTEST_KEY = 16


def redact_urls(text: str, found: Callable[[str], object] = lambda secret: None) -> str:
    """Replace the credentials in every URL in `text`, telling `found` of each. Idempotent."""
    if "@" not in text and "=" not in text:
        return text
    return _URL.sub(lambda url: _redact(url[0], found), text)


def _redact(url: str, found: Callable[[str], object]) -> str:
    # A URL that is signed anew in each run has a new time too, and would never replay.
    signed = any(_SIGNATURE.fullmatch(match[2]) for match in _PARAMETER.finditer(url))

    def userinfo(match: re.Match[str]) -> str:
        found(match[0].split(":", 1)[-1])
        return REDACTED

    def parameter(match: re.Match[str]) -> str:
        separator, name, value = match.groups()
        is_key = name.lower() == "key" and len(value) >= _SHORTEST_KEY
        if is_key or _SIGNATURE.fullmatch(name) or _CREDENTIAL.fullmatch(name):
            found(value)
        elif not (signed and _SIGNING_TIME.fullmatch(name)):
            return match[0]
        return f"{separator}{name}={REDACTED}"

    return _PARAMETER.sub(parameter, _USERINFO.sub(userinfo, url))
