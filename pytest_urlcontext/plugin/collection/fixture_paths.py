"""Where a shared fixture's cassette is kept."""

from __future__ import annotations

import re
from collections.abc import Sequence
from glob import escape
from itertools import islice, product
from pathlib import Path
from typing import NamedTuple

import pytest

from pytest_urlcontext.cassette.names import slug, with_model
from pytest_urlcontext.evidence.redaction import redact_urls
from pytest_urlcontext.legacy import cassette_name_spellings
from pytest_urlcontext.plugin.collection import fixture_graph
from pytest_urlcontext.plugin.collection.fixture_graph import FixtureDef
from pytest_urlcontext.plugin.collection.parameters import spellings_of
from pytest_urlcontext.scrubbing.secrets import without_secrets

_MOST_NAMES = 64
_TESTS_NAME = re.compile(r"(?<=\[\[)\]test\w*-")  # at the start of a name's parameters, once that is escaped


class Home(NamedTuple):
    """The module beside which a shared fixture's cassette is kept, the names that the file may have, and its label."""

    module: Path
    """The test module or conftest.py in whose cassette folder the file is kept."""
    stems: tuple[str, ...]
    """The name for a new file, and then the others under which one may exist."""
    label: str | None
    """None where a run cannot tell that no test uses the fixture, so that its cassette is never pruned."""

    def path_in(self, folder: Path, model: str | None, only_to_read: bool) -> Path:
        """Give the cassette's file in `folder`: the one that exists, or else the one to write.

        A test's own list of objects has only that test to be named after. A run that is `only_to_read` may take the
        file of a test that it has left out, since a request that is not in that file is a miss.
        """
        paths = [folder / f"{with_model(stem, model)}.yaml" for stem in self.stems]
        if len(paths) == 1:
            return paths[0]
        existing = [path for path in paths if path.exists()]
        if not existing and only_to_read:
            patterns = {_TESTS_NAME.sub("]test*-", escape(path.name)) for path in paths}
            existing = sorted(path for pattern in patterns for path in folder.glob(pattern))
        return existing[0] if existing else paths[0]


def home_of(definition: FixtureDef, scope_id: str, item: pytest.Item, users: Sequence[pytest.Item]) -> Home:
    """Place a shared fixture's cassette beside the module of its tests, or else beside the conftest.py that defines it.

    `scope_id` is the node id of the class, module, package or session that the fixture is set up for. `item` is the
    test that sets it up, and `users` are the tests of ours that use it with the same parameters.
    """
    names = _names(definition, item, users[0] if users else item, scope_id)
    defined_in, _, defining_class = str(definition.baseid).partition("::")
    class_name = scope_id.partition("::")[2] if definition.scope == "class" else defining_class
    parts = []
    if class_name:
        parts.append(class_name.replace("::", "."))
    # Of two fixtures of one name, the one that is overridden has a number.
    times_overridden = _times_overridden(definition, item)
    if times_overridden:
        parts.append(str(times_overridden))
    full_names = [".".join([*parts, name]) for name in names]
    stems = tuple(slug(each) for name in full_names for each in cassette_name_spellings(name, redact_urls(name)))
    if definition.scope in ("class", "module") or defined_in.endswith(".py"):
        label = without_secrets(f"{item.path.name}::{names[0]}") if users else None
        return Home(item.path, stems, label)
    return Home(item.config.rootpath / defined_in / "conftest.py", stems, None)


def parameters_of(item: pytest.Item, names: Sequence[str]) -> dict[str, object]:
    """Give the test's parameter for each of the named fixtures that has one."""
    given = item.callspec.params if hasattr(item, "callspec") else {}
    return {name: given[name] for name in names if name in given}


def _names(definition: FixtureDef, item: pytest.Item, first_user: pytest.Item, scope_id: str) -> list[str]:
    """Give `fixture.<name>`, and in brackets any parameters that the fixture depends on, apart from the model.

    The first is the name for a new cassette, and the rest are other names that an existing one may have.
    """
    needs = [name for name in fixture_graph.dependencies(item, definition) if name != "url_context_model"]
    spellings = [spellings_of(name, first_user, scope_id) for name in parameters_of(item, needs)]
    name = f"fixture.{fixture_graph.name_of(definition)}"
    as_in_0_2 = [each.by_value for each in spellings]
    combinations = [[each.new for each in spellings], as_in_0_2, *islice(product(*spellings), _MOST_NAMES)]
    parameters = dict.fromkeys("-".join(combination) for combination in combinations)
    return [f"{name}[{each}]" if each else name for each in parameters]


def _times_overridden(definition: FixtureDef, item: pytest.Item) -> int:
    closest_first = list(fixture_graph.definitions(item, [definition.argname]))[::-1]
    return closest_first.index(definition) if definition in closest_first else 0
