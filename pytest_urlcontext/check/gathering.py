"""Gathering the URLs to check from the command line and from files."""

from __future__ import annotations

import os
import shlex
import sys
from collections.abc import Sequence
from pathlib import Path
from urllib.parse import urlsplit

from pytest_urlcontext.check.lists import Found, read_list
from pytest_urlcontext.check.pages import with_credentials_escaped
from pytest_urlcontext.client.prompts import for_fetch
from pytest_urlcontext.errors import InputError
from pytest_urlcontext.evidence.urls import normalise
from pytest_urlcontext.scrubbing.secrets import Secrets


def gather(given: Sequence[str], sources: Sequence[str], encoding: str | None) -> Found:
    """Gather the URLs `given` and the URLs in the files `sources`, without duplicates. Raises InputError."""
    urls = [_checked_url(url) for url in given]
    skipped = []
    for source in sources:
        name = "the standard input" if source == "-" else source
        found = read_list(_read_bytes(source, name), name, encoding)
        urls += found.urls
        skipped += [f"{name}, {entry}" for entry in found.skipped]
    distinct: dict[str, str] = {}
    for url in map(with_credentials_escaped, urls):
        distinct.setdefault(normalise(url), url)
    secrets = Secrets()
    return Found(
        urls=list(distinct.values()),
        skipped=[secrets.scrub(entry) for entry in skipped],
        duplicates=len(urls) - len(distinct),
    )


def _read_bytes(source: str, name: str) -> bytes:
    try:
        return sys.stdin.buffer.read() if source == "-" else Path(source).read_bytes()
    except OSError as error:
        advice = ". We fetch nothing ourselves: download it first" if "://" in source else ""
        raise InputError(f"{name} cannot be read: {error.strerror}{advice}") from None


def _checked_url(url: str) -> str:
    """Give a URL from the command line as the prompt will have it. Raises InputError unless it is one URL."""
    if "://" not in url and os.path.isfile(url):
        raise InputError(f"{url} is a file: to check the URLs in it, write --from {shlex.quote(url)}")
    try:
        url.encode()  # fails if the argument had bytes that could not be decoded
        parts = urlsplit(url if "://" in url else f"//{url}")
        (stripped,) = for_fetch(url).urls or ()
    except ValueError:
        raise InputError(f"{url!r} is not one URL, or is malformed") from None
    has_a_scheme = "://" in stripped
    may_be_a_bare_address = "." in stripped and " " not in stripped
    if not parts.hostname or not (has_a_scheme or may_be_a_bare_address):
        raise InputError(f"{url!r} is not a URL")
    return stripped
