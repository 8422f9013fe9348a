"""The file names of cassettes: legal on Windows, short, and distinct on a disk that ignores case."""

from __future__ import annotations

import hashlib
import re

from pytest_urlcontext.evidence.redaction import redact_urls

_SAFE_NAME = re.compile(r"(?!(con|prn|aux|nul|com\d|lpt\d)\b)[a-z0-9_][a-z0-9_.\[\]-]{0,63}")
_UNSAFE_CHARACTERS = re.compile(r"[^A-Za-z0-9_.\[\]-]+")


def slug(name: str, twin: int = 0) -> str:
    """Make a safe file name of `name`. A name that has to be changed gains a hash, which keeps it distinct.

    `twin` tells apart the names that differ only in a credential, which no file name may hold.
    """
    if _SAFE_NAME.fullmatch(name):
        return name
    redacted = redact_urls(name)
    identity = f"{redacted} {twin}" if twin else redacted
    digest = hashlib.sha256(identity.encode(errors="replace")).hexdigest()
    readable = _UNSAFE_CHARACTERS.sub("-", redacted)[:56].strip(".-")
    return f"{readable}-{digest[:8]}"


def with_model(stem: str, model: str | None) -> str:
    """Add `@model` to the stem of a file name, if there is a model."""
    return stem if model is None else f"{stem}@{slug(model)}"


def without_model(stem: str, model: str | None) -> str:
    """Take `@model` off the stem of a file name, if it is there."""
    return stem if model is None else stem.removesuffix(f"@{slug(model)}")


def function_of(stem: str) -> str:
    """Give the name of the test function whose cassette has this stem. A very long name comes back cut short."""
    class_and_function = re.split(r"[\[@-]", stem)[0]
    return class_and_function.rpartition(".")[2]
