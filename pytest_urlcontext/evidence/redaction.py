"""Which names are those of credentials, and taking the credentials out of URLs.

Evidence is always redacted, so redaction is also part of what makes two URLs the same.
"""

from __future__ import annotations

import re
from collections.abc import Callable
from functools import lru_cache
from urllib.parse import quote, unquote

SHORTEST_SECRET = 8
"""Anything shorter is a dummy or a setting, and replacing it everywhere would mangle ordinary words."""
SHORTEST_GUESS = 16
"""A value that may or may not be a secret counts as one only if it is at least this long."""

_BETWEEN_WORDS = re.compile(r"[^A-Za-z0-9]+|(?<=[a-z0-9])(?=[A-Z])")

# A name is judged by its end, so that `x-portkey-provider` and `TOKEN_URL` are no credentials. The patterns are for
# a name in lower case, with underscores between its words.
_NEEDED_AT_REPLAY = re.compile(
    r".*(pag(e|ing|ination)|next|continuation|sync|cursor)_?token.*|.*thought_?signature|(.*_)?(bos|eos|pad|stop|unk)_token"
)
_SIGNATURE = re.compile(r"(.*_)?(signature|sig|hmac)")
_CREDENTIAL = re.compile(
    r".*(token|secret|passw(or)?d|passphrase|pwd|phpsessid|jsessionid|credentials?|jwt|app_?check"
    r"|(api|access|secret|private)_?key(_?id|_?string)?|access_?id|key_pair_id)"
)
_AUTH = re.compile(r"(.*_)?auth(orization)?|pass")
# `?key=colour` selects a page, and must go on telling two requests apart.
# The last three are those of Vercel's previews and Dropbox's share links.
_DOUBTFUL = re.compile(r"(.*_)?(key|pass|cookie|protection_bypass|vercel_share|rlkey)")
_QUALIFIER = re.compile(r"(_(v?\d+|base|value|prod|production|dev|test|staging|backup|spare))+$")

_PATH = re.compile(
    r"(\.{0,2}|~|[A-Za-z]:)[/\\]\.?[a-z]{3,}([/\\].*)?|(\.{1,2}|~|[A-Za-z]:)[/\\].*|.*[/\\].*\.[a-z]\w{1,4}"
    r"|[\w.-]+\.(json|pem|key|p12|txt|env|ya?ml)"
)


@lru_cache(maxsize=2048)
def shortest_credential(name: str) -> int | None:
    """Give the length from which a value under this name is a credential. None if the name is not like one."""
    words = _words_of(name)
    if _NEEDED_AT_REPLAY.fullmatch(words):
        return None
    if _CREDENTIAL.fullmatch(words) or _SIGNATURE.fullmatch(words):
        return 0
    if _AUTH.fullmatch(words):
        return SHORTEST_SECRET
    unqualified = _QUALIFIER.sub("", words)
    if any(pattern.fullmatch(unqualified) for pattern in (_CREDENTIAL, _AUTH, _DOUBTFUL)):
        return SHORTEST_GUESS
    return None


def is_named_like_a_credential(name: str) -> bool:
    return shortest_credential(name) is not None


def has_a_credentials_word(name: str) -> bool:
    """Say whether any start of a name is named like a credential, as that of `x-api-key-primary` is."""
    words = _words_of(name).split("_")
    starts = ["_".join(words[:count]) for count in range(1, len(words) + 1)]
    return "auth" in name.lower() or any(map(is_named_like_a_credential, starts))


@lru_cache(maxsize=2048)
def is_a_signature(name: str) -> bool:
    return _SIGNATURE.fullmatch(_words_of(name)) is not None


def looks_like_a_path(value: str) -> bool:
    """Say whether a value is written as a file's path. A key in base64 may have slashes too, even at its start."""
    return len(value) < 1000 and _PATH.fullmatch(value) is not None


def _words_of(name: str) -> str:
    return _BETWEEN_WORDS.sub("_", name[-200:]).strip("_").lower()


REDACTED = "REDACTED"

IsSecret = Callable[[str, str], bool]
"""Says whether a parameter with this name and value is to be redacted."""

# A URL starts at the end of its scheme, or at its query where it has no scheme. It may have a space or a quote that
# nobody escaped, so a parameter further on in its line starts another piece of it. One that stands by itself is more
# often a page's advice, as in "add &api_key=DEMO", and counts only if it is long.
_NAME = r"(?:amp;)?[\w.-]{1,64}="
_START = rf"://|\?(?={_NAME})"
_FURTHER_ON = rf"[&#](?<!\s.)(?={_NAME})|&(?={_NAME}[\w%+/=.~-]{{{SHORTEST_GUESS}}})|;(?=(?i:jsessionid)=)"
_FROM_A_URL_ON = re.compile(rf"(?:{_START}).+")
_PIECE = re.compile(rf"""(?:{_START}|{_FURTHER_ON})[^\s<>"`\\]+""")
_USERINFO = re.compile(r"(?<=://)[^/?#\s]+(?=@)")
# A value stops at a URL nested in it, and short of the punctuation that closes its sentence or link.
_PARAMETER = re.compile(
    r"([?&#;](?:amp;)?)([\w.-]+)="
    r"""((?:\([^()&#]*\)|[.,:!'*|]++(?=[\w%-])(?!https?:)|[^&#;?()\[\].,:!'*|\x80-\U0010ffff]++)+)"""
)
_PARAMETER_NAME = re.compile(r"[?&#;]([\w.-]++)=")
# These are in released cassettes as REDACTED, and must go on matching.
_ALWAYS_REDACTED = re.compile(
    r".*(paging|pagination|sync|cursor)[_-]?token|(.*[_-])?(bos|eos|pad|stop|unk)[_-]?token", re.IGNORECASE
)
_SIGNING_TIME = re.compile(r"x-\w+-date|expires|se|st|oauth_(nonce|timestamp)", re.IGNORECASE)
# How far we follow URLs inside one another. Any deeper, every value is redacted unread, which keeps the time linear.
_DEEPEST_NESTING = 8
_MOST_SECRETS_IN_A_WORD = 4


def is_a_credential(name: str, value: str) -> bool:
    """Say whether a URL's parameter, with this name and value, is a credential."""
    shortest = shortest_credential(name)
    if shortest is None:
        return _ALWAYS_REDACTED.fullmatch(name) is not None
    return len(value) >= shortest


def redact_urls(
    text: str, found: Callable[[str], object] = lambda secret: None, is_secret: IsSecret = is_a_credential
) -> str:
    """Replace the credentials in every URL in `text`, and call `found` with each. A second pass changes nothing."""
    if not _may_hold_a_url(text):  # this comes first, since an inline file's base64 ends in "="
        return text
    if "@" not in text and "%" not in text and not _names_a_credential(text):
        return text  # most URLs have none, and this is far quicker than taking them apart
    return _redact_text(text, found, is_secret, depth=0)


def _may_hold_a_url(text: str) -> bool:
    return ":" in text or "?" in text


def _names_a_credential(text: str) -> bool:
    return "=" in text and any(map(_may_name_a_credential, _PARAMETER_NAME.findall(text)))


@lru_cache(maxsize=2048)
def _may_name_a_credential(name: str) -> bool:
    return shortest_credential(name) is not None or _ALWAYS_REDACTED.fullmatch(name) is not None


def fits_redacted(text: str, redacted: str) -> bool:
    """Say whether `text` is `redacted` with a plain word, or nothing, in place of each of its secrets."""
    pieces = redacted.split(REDACTED)
    if len(pieces) > _MOST_SECRETS_IN_A_WORD + 1:
        return text == redacted
    return re.fullmatch("[^/?&#]*".join(map(re.escape, pieces)), text) is not None


def _redact_text(text: str, found: Callable[[str], object], is_secret: IsSecret, depth: int) -> str:
    if ("@" not in text and "=" not in text) or not _may_hold_a_url(text):
        return text  # it holds no credential, or no URL

    def redact_pieces(line: re.Match[str]) -> str:
        return _PIECE.sub(lambda piece: _redact_url(piece[0], found, is_secret, depth), line[0])

    return _FROM_A_URL_ON.sub(redact_pieces, text)


def _redact_url(url: str, found: Callable[[str], object], is_secret: IsSecret, depth: int) -> str:
    is_signed = any(is_a_signature(match[2]) for match in _PARAMETER.finditer(url))

    def redact_userinfo(match: re.Match[str]) -> str:
        found(match[0].split(":", 1)[-1])
        return REDACTED

    def redact_parameter(match: re.Match[str]) -> str:
        separator, name, value = match.groups()
        return f"{separator}{name}={redact_value(name, value)}"

    def redact_value(name: str, value: str) -> str:
        if is_secret(name, value):
            found(value)
            return REDACTED
        if depth >= _DEEPEST_NESTING:
            return REDACTED
        # A URL that is signed anew in each run has a new time too, and would never replay.
        if is_signed and _SIGNING_TIME.fullmatch(name):
            return REDACTED
        # A value may hold another URL, encoded or in brackets, with credentials of its own.
        decoded = unquote(value)
        redacted = _redact_text(decoded, found, is_secret, depth + 1)
        if redacted == decoded:
            return value
        encoded = redacted if decoded == value else quote(redacted, safe="")
        # Redaction may have made the value long enough to count as a credential.
        return REDACTED if is_secret(name, encoded) else encoded

    cleaned = _USERINFO.sub(redact_userinfo, url)
    cleaned = _PARAMETER.sub(redact_parameter, cleaned)
    # A value that was replaced may have held the slash which kept an `@` out of the host.
    return _USERINFO.sub(redact_userinfo, cleaned)
