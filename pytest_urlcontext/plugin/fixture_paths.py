"""Where a shared fixture's cassette is kept. Its name shows no more of a parameter than a test's id does."""

from __future__ import annotations

import hashlib
import json
import re
from collections.abc import Sequence
from contextlib import suppress
from enum import Enum
from glob import escape
from itertools import islice, product
from pathlib import Path, PurePath
from typing import NamedTuple

import pytest

from pytest_urlcontext.cassette.names import with_model
from pytest_urlcontext.evidence.redaction import is_named_like_a_credential, redact_urls
from pytest_urlcontext.plugin import internals
from pytest_urlcontext.plugin.internals import FixtureDef
from pytest_urlcontext.plugin.paths import stems_for
from pytest_urlcontext.scrubbing.fields import without_credential_fields
from pytest_urlcontext.scrubbing.secrets import Secrets, without_secrets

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
    stems = tuple(stem for name in full_names for stem in stems_for(name, redact_urls(name)))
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
    needs = [name for name in internals.dependencies(item, definition) if name != "url_context_model"]
    spellings = [_spellings_of(name, first_user, scope_id) for name in parameters_of(item, needs)]
    name = f"fixture.{internals.name_of(definition)}"
    as_in_0_2 = [each.by_value for each in spellings]
    combinations = [[each.new for each in spellings], as_in_0_2, *islice(product(*spellings), _MOST_NAMES)]
    parameters = dict.fromkeys("-".join(combination) for combination in combinations)
    return [f"{name}[{each}]" if each else name for each in parameters]


def _times_overridden(definition: FixtureDef, item: pytest.Item) -> int:
    closest_first = list(internals.definitions(item, [definition.argname]))[::-1]
    return closest_first.index(definition) if definition in closest_first else 0


class _Spellings(NamedTuple):
    """A parameter as a new cassette is named after it, and in each form under which one may exist."""

    new: str
    by_value: str
    """As 0.2 named it, with any secret in it."""
    by_digest: str
    by_index: str


def _spellings_of(name: str, test: pytest.Item, scope_id: str) -> _Spellings:
    """Spell the test's parameter for the fixture `name`, which is set up for the node with the id `scope_id`.

    It goes by its id or its value where it can, since an index in a list changes when a value is added.
    """
    callspec = test.callspec  # type: ignore[attr-defined]
    value = callspec.params[name]
    index = callspec.indices[name]
    own_ids = internals.ids_of_parameters(test, name)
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
    return _Spellings(new, by_value, by_digest, by_index)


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
