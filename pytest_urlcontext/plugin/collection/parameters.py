"""Spelling a shared fixture's parameter for its cassette's name, which shows no more than a test's id does."""

from __future__ import annotations

import hashlib
import json
from contextlib import suppress
from enum import Enum
from pathlib import PurePath
from typing import NamedTuple

import pytest

from pytest_urlcontext.evidence.redaction import is_named_like_a_credential
from pytest_urlcontext.plugin.collection import fixture_graph
from pytest_urlcontext.scrubbing.fields import without_credential_fields
from pytest_urlcontext.scrubbing.secrets import Secrets


class Spellings(NamedTuple):
    """A parameter as a new cassette is named after it, and in each form under which one may exist."""

    new: str
    by_value: str
    """As 0.2 named it, with any secret in it."""
    by_digest: str
    by_index: str


def spellings_of(name: str, test: pytest.Item, scope_id: str) -> Spellings:
    """Spell the test's parameter for the fixture `name`, which is set up for the node with the id `scope_id`.

    It goes by its id or its value where it can, since an index in a list changes when a value is added.
    """
    callspec = test.callspec  # type: ignore[attr-defined]
    value = callspec.params[name]
    index = callspec.indices[name]
    own_ids = fixture_graph.ids_of_parameters(test, name)
    text = _steady_text(value)
    by_value = f"{test.name.partition('[')[0]}-{name}{index}" if text is None else text
    by_digest = f"{name}-{_digest(by_value)}"
    by_index = f"{_name_in_scope(test, scope_id)}-{name}{index}" if own_ids is None else f"{name}{index}"
    own_id = own_ids[index] if own_ids else None
    if own_id and own_ids and own_ids.count(own_id) == 1 and not _has_a_secret(own_id):
        new = own_id
    elif text is None or is_named_like_a_credential(name) or _has_a_secret(text) or _has_a_credential_field(value):
        new = by_index
    elif isinstance(value, PurePath | Enum | type) or text in callspec.id:
        new = text
    else:
        new = by_digest
    return Spellings(new, by_value, by_digest, by_index)


def _name_in_scope(test: pytest.Item, scope_id: str) -> str:
    """Give a name for the test's function that none of another class or module in the scope has."""
    function = test.name.partition("[")[0]
    parent_id = test.parent.nodeid if test.parent else scope_id
    between = parent_id.removeprefix(scope_id)
    return f"{function}_{_digest(between)}" if between else function


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:8]


def _steady_text(value: object) -> str | None:
    """Give a value as text, or None if that text may change from run to run."""
    if isinstance(value, str):
        return value
    if isinstance(value, PurePath):
        return "/".join(value.parts[-2:])
    with suppress(TypeError, ValueError):
        return json.dumps(value, sort_keys=True)
    text = getattr(value, "__qualname__", None) or repr(value)
    may_vary = any(sign in text for sign in (" at 0x", "<lambda>", "{", "Path("))
    return None if may_vary else text


def _has_a_secret(text: str) -> bool:
    return Secrets().scrub(text) != text


def _has_a_credential_field(value: object) -> bool:
    """Say whether an object has a field for a credential, even if that field is empty in this run."""
    fields = getattr(value, "__dict__", value)
    with suppress(TypeError, ValueError):
        plain = json.loads(json.dumps(fields, default=repr).replace(": null", ': ""'))
        return bool(without_credential_fields(plain) != plain)
    return False
