"""What it is to be named like a credential, for a URL's parameter, a header, a field and a variable alike."""

from __future__ import annotations

import re
from functools import lru_cache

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
