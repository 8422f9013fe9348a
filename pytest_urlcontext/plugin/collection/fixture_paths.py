"""Where a shared fixture's cassette is kept."""

from __future__ import annotations

import json
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path, PurePath
from typing import NamedTuple

import pytest

from pytest_urlcontext.cassette.names import slug
from pytest_urlcontext.evidence.redaction import redact_urls
from pytest_urlcontext.plugin.collection import fixture_graph
from pytest_urlcontext.plugin.collection.fixture_graph import FixtureDef


class Home(NamedTuple):
    """`label` is None where a run cannot tell that no test uses the fixture, so that its cassette is never pruned."""

    module: Path
    stem: str
    label: str | None


def home_of(definition: FixtureDef, scope_id: str, item: pytest.Item, users: Sequence[pytest.Item]) -> Home:
    """Beside the module of its tests, or else beside the conftest.py that defines it. `users` have its parameters."""
    needs = [name for name in fixture_graph.dependencies(item, definition) if name != "url_context_model"]
    parameters = "-".join(_spelt(name, users[0] if users else item) for name in parameters_of(item, needs))
    name = f"fixture.{fixture_graph.name_of(definition)}" + (f"[{parameters}]" if parameters else "")
    defined_in, _, defining_class = str(definition.baseid).partition("::")
    owner = scope_id.partition("::")[2] if definition.scope == "class" else defining_class
    # Of two fixtures of one name, the one that is overridden has a number.
    chain = list(fixture_graph.definitions(item, [definition.argname]))[::-1]
    depth = chain.index(definition) if definition in chain else 0
    stem = slug(".".join(filter(None, [owner.replace("::", "."), str(depth or ""), name])))
    if definition.scope in ("class", "module") or defined_in.endswith(".py"):
        return Home(item.path, stem, redact_urls(f"{item.path.name}::{name}") if users else None)
    return Home(item.config.rootpath / defined_in / "conftest.py", stem, None)


def parameters_of(item: pytest.Item, names: Sequence[str]) -> dict[str, object]:
    given = item.callspec.params if hasattr(item, "callspec") else {}
    return {name: given[name] for name in names if name in given}


def _spelt(name: str, test: pytest.Item) -> str:
    """By value wherever that is the same in every run, since a place in a list changes when one is added."""
    spec = test.callspec  # type: ignore[attr-defined]
    value = spec.params[name]
    if isinstance(value, str | PurePath):
        return value if isinstance(value, str) else "/".join(value.parts[-2:])
    with suppress(TypeError, ValueError):
        return json.dumps(value, sort_keys=True)
    text = getattr(value, "__qualname__", None) or repr(value)
    is_steady = not any(sign in text for sign in (" at 0x", "<lambda>", "{", "Path("))
    return text if is_steady else f"{test.name.partition('[')[0]}-{name}{spec.indices[name]}"
