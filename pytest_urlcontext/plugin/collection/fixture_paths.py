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
    """Where a shared fixture's cassette belongs, and what it is called."""

    module: Path
    """The test module or conftest.py in whose cassette folder the file is kept."""
    stem: str
    label: str | None
    """None where a run cannot tell that no test uses the fixture, so that its cassette is never pruned."""


def home_of(definition: FixtureDef, scope_id: str, item: pytest.Item, users: Sequence[pytest.Item]) -> Home:
    """Place a shared fixture's cassette beside the module of its tests, or else beside the conftest.py that defines it.

    `scope_id` is the node id of the class, module, package or session that the fixture is set up for. `item` is the
    test that sets it up, and `users` are the tests of ours that use it with the same parameters.
    """
    name = _name_with_parameters(definition, item, users[0] if users else item)
    defined_in, _, defining_class = str(definition.baseid).partition("::")
    class_name = scope_id.partition("::")[2] if definition.scope == "class" else defining_class
    parts = []
    if class_name:
        parts.append(class_name.replace("::", "."))
    # Of two fixtures of one name, the one that is overridden has a number.
    times_overridden = _times_overridden(definition, item)
    if times_overridden:
        parts.append(str(times_overridden))
    stem = slug(".".join([*parts, name]))
    if definition.scope in ("class", "module") or defined_in.endswith(".py"):
        label = redact_urls(f"{item.path.name}::{name}") if users else None
        return Home(item.path, stem, label)
    return Home(item.config.rootpath / defined_in / "conftest.py", stem, None)


def parameters_of(item: pytest.Item, names: Sequence[str]) -> dict[str, object]:
    """Give the test's parameter for each of the named fixtures that has one."""
    given = item.callspec.params if hasattr(item, "callspec") else {}
    return {name: given[name] for name in names if name in given}


def _name_with_parameters(definition: FixtureDef, item: pytest.Item, first_user: pytest.Item) -> str:
    """Give `fixture.<name>`, and in brackets any parameters that the fixture depends on, apart from the model."""
    needs = [name for name in fixture_graph.dependencies(item, definition) if name != "url_context_model"]
    parameters = "-".join(_spelt_parameter(name, first_user) for name in parameters_of(item, needs))
    name = f"fixture.{fixture_graph.name_of(definition)}"
    return f"{name}[{parameters}]" if parameters else name


def _times_overridden(definition: FixtureDef, item: pytest.Item) -> int:
    closest_first = list(fixture_graph.definitions(item, [definition.argname]))[::-1]
    return closest_first.index(definition) if definition in closest_first else 0


def _spelt_parameter(name: str, test: pytest.Item) -> str:
    """Spell one of the test's parameters for a file name.

    It goes by its value wherever that is the same in every run, since a place in a list changes when a value is added.
    """
    callspec = test.callspec  # type: ignore[attr-defined]
    value = callspec.params[name]
    if isinstance(value, str):
        return value
    if isinstance(value, PurePath):
        return "/".join(value.parts[-2:])
    with suppress(TypeError, ValueError):
        return json.dumps(value, sort_keys=True)
    text = getattr(value, "__qualname__", None) or repr(value)
    may_vary = any(sign in text for sign in (" at 0x", "<lambda>", "{", "Path("))
    if not may_vary:
        return text
    function = test.name.partition("[")[0]
    return f"{function}-{name}{callspec.indices[name]}"
