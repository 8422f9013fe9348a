"""The file names of cassettes: legal on Windows, short, and distinct on a disk that ignores case."""

from __future__ import annotations

import hashlib
import re
from functools import cache
from itertools import combinations

from pytest_urlcontext.evidence.redaction import is_a_credential, redact_urls

_SAFE_NAME = re.compile(r"(?!(con|prn|aux|nul|com\d|lpt\d)\b)[a-z0-9_][a-z0-9_.\[\]-]{0,63}")
_UNSAFE_CHARACTERS = re.compile(r"[^A-Za-z0-9_.\[\]-]+")
_MOST_SECRETS_IN_A_NAME = 6


def slug(scrubbed: str, twin: int = 0) -> str:
    """Make a safe file name of a name. One that has to be changed gains a hash, which keeps it distinct.

    `twin` tells apart the names that differed only in a secret, before they were scrubbed.
    """
    if _SAFE_NAME.fullmatch(scrubbed):
        return scrubbed
    identity = f"{scrubbed} {twin}" if twin else scrubbed
    digest = hashlib.sha256(identity.encode(errors="replace")).hexdigest()
    readable = _UNSAFE_CHARACTERS.sub("-", scrubbed)[:56].strip(".-")
    return f"{readable}-{digest[:8]}"


def as_any_release_scrubbed(name: str, scrubbed: str) -> list[str]:
    """Give `scrubbed`, which is `name` as we scrub it today, and then `name` with ever more of its secrets left in.

    An earlier release took out only the credentials of URLs, and knew fewer of them.
    """
    if scrubbed == name:
        return [name]
    parameters = _secret_parameters_in(name)[:_MOST_SECRETS_IN_A_NAME]
    choices = [spared for count in range(len(parameters) + 1) for spared in combinations(parameters, count)]
    return [scrubbed, *(_redacted_but_for(spared, name) for spared in choices), name]


def _secret_parameters_in(text: str) -> list[str]:
    found = set()

    def note(name: str, value: str) -> bool:
        if is_a_credential(name, value):
            found.add(name)
        return False

    redact_urls(text, is_secret=note)
    return sorted(found)


def _redacted_but_for(spared: tuple[str, ...], text: str) -> str:
    return redact_urls(text, is_secret=lambda name, value: name not in spared and is_a_credential(name, value))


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
