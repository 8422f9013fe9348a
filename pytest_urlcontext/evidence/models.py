"""The names of models: when two names mean the same model, and which service has that model."""

from __future__ import annotations

import hashlib
import re
from typing import NamedTuple

MODEL_NAME = re.compile(r"[\w./:@-]+", re.ASCII)

_REVISION = re.compile(r"(-\d{3}|-\d{8}|-\d{4}-\d\d-\d\d|@\w+)?")


class Swap(NamedTuple):
    """One value of --urlcontext-try. `old` is None where it names only the new model."""

    old: str | None
    new: str

    def __str__(self) -> str:
        return f"{self.old}={self.new}" if self.old else self.new


def short_name(model: str) -> str:
    """Drop what an SDK or a gateway puts before a name, such as `models/` or a cloud project."""
    return model.rpartition("/")[2]


def hidden_name(model: str) -> str:
    """Give the name that a cassette notes for a model which the suite's hooks keep out of it."""
    return f"hidden-{hashlib.sha256(model.encode()).hexdigest()[:8]}"


def same_model(one: str, other: str) -> bool:
    """Say whether two names mean the same model. Either may have a prefix, or be a hidden name."""
    one = short_name(one)
    other = short_name(other)
    return one == other or one == hidden_name(other) or other == hidden_name(one)


def is_claude(model: str) -> bool:
    return short_name(model).startswith("claude-")


def is_version_of(version: str, model: str) -> bool:
    """Say whether the version that a response names is `model` itself, perhaps with a date or a revision."""
    version = short_name(version)
    model = short_name(model).removesuffix("-latest")
    if version.removesuffix("-latest") == model:
        return True
    return version.startswith(model) and _REVISION.fullmatch(version, len(model)) is not None
