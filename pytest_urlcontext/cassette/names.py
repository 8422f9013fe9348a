"""The file names of cassettes: legal on Windows, short, and distinct on a disk that ignores case."""

from __future__ import annotations

import hashlib
import re

from pytest_urlcontext.evidence.redaction import redact_urls

_PLAIN = re.compile(r"(?!(con|prn|aux|nul|com\d|lpt\d)\b)[a-z0-9_][a-z0-9_.\[\]-]{0,63}")
_AWKWARD = re.compile(r"[^A-Za-z0-9_.\[\]-]+")


def slug(name: str, twin: int = 0) -> str:
    """`twin` tells apart the names that differ only in a credential, which no file name may hold."""
    if _PLAIN.fullmatch(name):
        return name
    redacted = redact_urls(name)
    digest = hashlib.sha256((redacted + (f" {twin}" if twin else "")).encode(errors="replace"))
    return f"{_AWKWARD.sub('-', redacted)[:56].strip('.-')}-{digest.hexdigest()[:8]}"


def with_model(stem: str, model: str | None) -> str:
    return stem if model is None else f"{stem}@{slug(model)}"


def without_model(stem: str, model: str | None) -> str:
    return stem if model is None else stem.removesuffix(f"@{slug(model)}")


def function_of(stem: str) -> str:
    """The name of the test function whose cassette has this stem. A very long one is cut short."""
    return re.split(r"[\[@-]", stem)[0].rpartition(".")[2]
