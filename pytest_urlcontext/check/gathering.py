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
    """Give the distinct URLs among those `given` and those in the files `sources`. Raises InputError."""
    urls = list(map(_checked, given))
    skipped = []
    for source in sources:
        name = "the standard input" if source == "-" else source
        listed = read_list(_read(source, name), name, encoding)
        urls += listed.urls
        skipped += [f"{name}, {each}" for each in listed.skipped]
    distinct: dict[str, str] = {}
    for url in map(with_credentials_escaped, urls):
        distinct.setdefault(normalise(url), url)
    return Found(list(distinct.values()), list(map(Secrets().scrub, skipped)), duplicates=len(urls) - len(distinct))


def _read(source: str, name: str) -> bytes:
    try:
        return sys.stdin.buffer.read() if source == "-" else Path(source).read_bytes()
    except OSError as error:
        advice = ". We fetch nothing ourselves: download it first" if "://" in source else ""
        raise InputError(f"{name} cannot be read: {error.strerror}{advice}") from None


def _checked(url: str) -> str:
    if "://" not in url and os.path.isfile(url):
        raise InputError(f"{url} is a file: to check the URLs in it, write --from {shlex.quote(url)}")
    try:
        url.encode()
        parts = urlsplit(url if "://" in url else f"//{url}")
        (listed,) = for_fetch(url).urls or ()
    except ValueError:
        raise InputError(f"{url!r} is not one URL, or is malformed") from None
    if not parts.hostname or ("://" not in listed and ("." not in listed or " " in listed)):
        raise InputError(f"{url!r} is not a URL")
    return listed
