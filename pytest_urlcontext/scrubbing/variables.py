"""The secrets that the environment holds."""

from __future__ import annotations

import os
from functools import lru_cache

from pytest_urlcontext.evidence.credential_names import SHORTEST_GUESS, is_named_like_a_credential, looks_like_a_path
from pytest_urlcontext.evidence.redaction import REDACTED, redact_urls
from pytest_urlcontext.real_disk import real_disk
from pytest_urlcontext.scrubbing.forms import id_without_keys, spellings_of


def secret_variables() -> dict[str, str]:
    """Give the secret of each variable that is named like a credential, is long enough, and is no path."""
    secrets = {}
    for name in _named_like_credentials(_raw_names()):
        value = os.environ.get(name, "").strip()
        if value.startswith(("http://", "https://")):  # the host stays, or nobody could tell which page it is
            value = value.partition("://")[2].partition("/")[2]
        if len(value) >= SHORTEST_GUESS and not looks_like_a_path(value) and not _is_on_disk(value):
            secrets[name] = value
    return secrets


def _raw_names() -> tuple[str | bytes, ...]:
    """Give the variables' names as `os.environ` keeps them. To have it decode them all would slow every request."""
    return tuple(getattr(os.environ, "_data", os.environ))


@lru_cache(maxsize=16)
def _named_like_credentials(raw_names: tuple[str | bytes, ...]) -> list[str]:
    return list(filter(is_named_like_a_credential, map(os.fsdecode, raw_names)))


@real_disk()
def _is_on_disk(value: str) -> bool:
    return os.path.exists(value)


def without_secrets(name: str) -> str:
    """Take keys, the credentials of URLs and the environment's secrets out of a test's name or a command line."""
    name = redact_urls(name)
    parameters = name.partition("[")[2]
    if len(parameters) < SHORTEST_GUESS:  # only a parameter can hold one
        return name
    name = id_without_keys(name)
    for secret in secret_variables().values():
        for spelling in spellings_of(secret):
            name = name.replace(spelling, REDACTED)
    return name
