"""The file names of cassettes: legal on Windows, short, and distinct on a disk that ignores case."""

from __future__ import annotations

import hashlib
import os
import re
from contextlib import suppress
from functools import cache
from pathlib import Path

from pytest_urlcontext.evidence.redaction import redact_urls

_SAFE_NAME = re.compile(r"(?!(con|prn|aux|nul|com\d|lpt\d)\b)[a-z0-9_][a-z0-9_.\[\]-]{0,63}")
_UNSAFE_CHARACTERS = re.compile(r"[^A-Za-z0-9_.\[\]-]+")


def slug(scrubbed: str, duplicate: int = 0) -> str:
    """Make a safe file name of a name. One that has to be changed gains a hash, which keeps it distinct.

    `duplicate` tells apart the names that differed only in a secret, before they were scrubbed.
    """
    if _SAFE_NAME.fullmatch(scrubbed):
        return scrubbed
    identity = f"{scrubbed} {duplicate}" if duplicate else scrubbed
    digest = hashlib.sha256(identity.encode(errors="replace")).hexdigest()
    readable = _UNSAFE_CHARACTERS.sub("-", scrubbed)[:56].strip(".-")
    return f"{readable}-{digest[:8]}"


def with_model(stem: str, model: str | None) -> str:
    """Add `@model` to the stem of a file name, if there is a model."""
    return stem if model is None else f"{stem}@{_slug_of_model(model)}"


def without_model(stem: str, model: str | None) -> str:
    """Take `@model` off the stem of a file name, if it is there."""
    return stem if model is None else stem.removesuffix(f"@{_slug_of_model(model)}")


@cache
def _slug_of_model(model: str) -> str:
    return slug(redact_urls(model))


def function_of(stem: str) -> str:
    """Give the name of the test function whose cassette has this stem. A very long name comes back cut short."""
    class_and_function = re.split(r"[\[@-]", stem)[0]
    return class_and_function.rpartition(".")[2]


def path_from(root: Path, path: Path) -> str:
    """Give a path from `root`, so that it means the same in another checkout."""
    with suppress(ValueError):  # it may be on another drive
        return Path(os.path.relpath(path, root)).as_posix()
    return path.as_posix()
