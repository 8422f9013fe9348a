"""Which fixtures a test uses. pytest has no public way to ask, so its private attributes are read here alone."""

from __future__ import annotations

import re
import threading
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import pytest

FixtureDef = Any

_FIRST_USE = threading.Lock()
# The session-scoped twin of each is registered first, and so lies beneath it.
_HAVE_A_TWIN = ("url_context", "url_context_model")
_XUNIT = re.compile(r"_(?:unittest|xunit)_(setUpClass|setup_class|setup_module)_fixture_")
_NEVER_CALL_A_MODEL = ("_pytest", "pytest_urlcontext", "pytest_recording", "pytest_asyncio", "anyio", "xdist")


def definitions(item: pytest.Item, names: Iterable[str]) -> Iterator[FixtureDef]:
    """Of each name, the one that the test sees, after any that it overrides and also asks for."""
    found = getattr(getattr(item, "_fixtureinfo", None), "name2fixturedefs", {})
    for name in names:
        chain = list(found.get(name, ()))
        start = len(chain) - 1
        while start > 0 and name in chain[start].argnames:
            start -= 1
        yield from chain[start:]


def shared_fixtures(item: pytest.Item) -> list[FixtureDef]:
    """Those of wider scope than a function that could call a model."""
    return list(filter(may_be_shared, definitions(item, getattr(item, "fixturenames", ()))))


def may_be_shared(fixture: FixtureDef) -> bool:
    if fixture.scope == "function":
        return False
    return name_of(fixture) != fixture.argname or not str(fixture.func.__module__).startswith(_NEVER_CALL_A_MODEL)


def name_of(fixture: FixtureDef) -> str:
    """pytest wraps `setUpClass`, `setup_class` and `setup_module` in fixtures of its own."""
    wrapped = _XUNIT.match(fixture.argname)
    return wrapped[1] if wrapped else str(fixture.argname)


def asked_for_so_far(item: pytest.Item) -> list[FixtureDef]:
    """With those that the test or a fixture has asked for at run time."""
    return list(getattr(getattr(item, "_request", None), "_fixture_defs", {}).values())


def dependencies(item: pytest.Item, fixture: FixtureDef) -> list[str]:
    """Its own name, and that of every fixture that it needs."""
    names = [fixture.argname]
    waiting = list(fixture.argnames)
    while waiting:
        if (name := waiting.pop(0)) not in names:
            names.append(name)
            waiting += [needed for each in definitions(item, [name]) for needed in each.argnames]
    return names


def first_of_function_scope(item: pytest.Item, names: list[str]) -> int:
    """The place among a test's fixtures after all those of wider scope, which pytest has sorted to the front."""
    scopes = (next((each.scope for each in list(definitions(item, [name]))[::-1]), "function") for name in names)
    return next((place for place, scope in enumerate(scopes) if scope == "function"), len(names))


def widen_ours(metafunc: pytest.Metafunc) -> bool:
    """Where a shared fixture asks for `url_context` or the model, the test gets the twins. Returns whether it did."""
    found = metafunc.definition._fixtureinfo.name2fixturedefs
    asked = {name for each in shared_fixtures(metafunc.definition) for name in each.argnames}.intersection(_HAVE_A_TWIN)
    for name in {*asked, "url_context_model"} if asked else ():
        if str(found[name][-1].func.__module__).startswith("pytest_urlcontext"):
            found[name] = found[name][:1]
    return bool(asked)


def value_for_the_test(item: pytest.Item, name: str) -> Any:
    """A fixture of any scope, from inside the set-up of a wider one."""
    return item._request.getfixturevalue(name)  # type: ignore[attr-defined]


def folder_of_the_run(config: pytest.Config) -> Path:
    """The temporary folder that all of xdist's workers share."""
    with _FIRST_USE:  # pytest makes it when it is first asked for, and empties it if it is asked twice at once
        folder: Path = config._tmp_path_factory.getbasetemp()  # type: ignore[attr-defined]
    return folder.parent if hasattr(config, "workerinput") else folder
