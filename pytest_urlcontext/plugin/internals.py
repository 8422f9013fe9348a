"""What pytest has no public way to ask or do. Its private parts are touched here, and nowhere else."""

from __future__ import annotations

import re
import threading
from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache
from itertools import zip_longest
from pathlib import Path
from typing import Any

import pytest
from _pytest.runner import call_and_report

FixtureDef = Any

OUTCOMES = (Exception, pytest.fail.Exception, pytest.skip.Exception)
"""What pytest takes for the outcome of a fixture or a test, as opposed to the end of the run."""
_PARAMETER_SET: Any = type(pytest.param(None))
_BASETEMP_LOCK = threading.Lock()
# The session-scoped form of each is registered first, and so lies beneath it.
_OF_TWO_SCOPES = ("url_context", "url_context_model")
_XUNIT = re.compile(r"_(?:unittest|xunit)_(setUpClass|setup_class|setup_module)_fixture_")
_NEVER_CALL_A_MODEL = ("_pytest", "pytest_urlcontext", "pytest_recording", "pytest_asyncio", "anyio", "xdist")


def definitions(item: pytest.Item, names: Iterable[str]) -> Iterator[FixtureDef]:
    """Give, for each name, the definition that the test sees, after any that this one overrides and also asks for."""
    by_name = getattr(getattr(item, "_fixtureinfo", None), "name2fixturedefs", {})
    for name in names:
        chain = list(by_name.get(name, ()))
        start = len(chain) - 1
        while start > 0 and name in chain[start].argnames:
            start -= 1
        yield from chain[start:]


def shared_fixtures(item: pytest.Item) -> list[FixtureDef]:
    """Give the test's fixtures that are of wider scope than a function, and could call a model."""
    names = getattr(item, "fixturenames", ())
    return [fixture for fixture in definitions(item, names) if may_be_shared(fixture)]


@lru_cache(maxsize=256)
def may_be_shared(fixture: FixtureDef) -> bool:
    """Say whether a fixture is of wider scope than a function, and could call a model."""
    if fixture.scope == "function":
        return False
    wraps_the_suites_code = name_of(fixture) != fixture.argname
    return wraps_the_suites_code or not _is_a_plugins(fixture)


def name_of(fixture: FixtureDef) -> str:
    """Give the name by which a user knows the fixture.

    pytest wraps `setUpClass`, `setup_class` and `setup_module` in fixtures of its own, under other names.
    """
    wrapped = _XUNIT.match(fixture.argname)
    return wrapped[1] if wrapped else str(fixture.argname)


def asked_for_so_far(item: pytest.Item) -> list[FixtureDef]:
    """Give the fixtures that the test has so far, with any that it or a fixture has asked for at run time."""
    request = getattr(item, "_request", None)
    return list(getattr(request, "_fixture_defs", {}).values())


def _is_a_plugins(fixture: FixtureDef) -> bool:
    return str(fixture.func.__module__).startswith(_NEVER_CALL_A_MODEL)


def dependencies(item: pytest.Item, fixture: FixtureDef) -> list[str]:
    """Give the fixture's own name, and the name of every fixture that it needs, directly or through another."""
    names = [fixture.argname]
    waiting = list(fixture.argnames)
    while waiting:
        name = waiting.pop(0)
        if name not in names:
            names.append(name)
            for definition in definitions(item, [name]):
                waiting += definition.argnames
    return names


def ids_of_parameters(item: pytest.Item, name: str) -> list[str | None] | None:
    """Give the id that a fixture gives each of its own `params`, if any. None if the test's parameter is not its own."""
    callspec = item.callspec  # type: ignore[attr-defined]
    for definition in definitions(item, [name]):
        parameters = list(definition.params or ())
        values = [each.values[0] if isinstance(each, _PARAMETER_SET) else each for each in parameters]
        index = callspec.indices[name]
        if index >= len(values) or values[index] is not callspec.params[name]:
            continue
        given = list(map(definition.ids, values)) if callable(definition.ids) else list(definition.ids or ())
        ids = [getattr(each, "id", None) if isinstance(each, _PARAMETER_SET) else None for each in parameters]
        ids = [own or fixtures for own, fixtures in zip_longest(ids, given)]
        return [str(each) if isinstance(each, str | int) else None for each in ids]
    return None


def first_of_function_scope(item: pytest.Item, names: list[str]) -> int:
    """Give the index in `names` after all the fixtures of wider scope, which pytest has sorted to the front."""
    for index, name in enumerate(names):
        chain = list(definitions(item, [name]))
        if not chain or chain[-1].scope == "function":
            return index
    return len(names)


def use_session_scope(metafunc: pytest.Metafunc) -> bool:
    """Put the session-scoped forms of our fixtures in their place, if a shared fixture of the test asks for one of ours.

    Say whether any shared fixture does.
    """
    by_name = metafunc.definition._fixtureinfo.name2fixturedefs
    asked_for = {name for fixture in shared_fixtures(metafunc.definition) for name in fixture.argnames}
    shared = asked_for.intersection(_OF_TWO_SCOPES)
    if not shared:
        return False
    for name in {*shared, "url_context_model"}:
        is_overridden = not str(by_name[name][-1].func.__module__).startswith("pytest_urlcontext")
        if not is_overridden:
            by_name[name] = by_name[name][:1]
    return True


def value_for_the_test(item: pytest.Item, name: str) -> Any:
    """Give the value of one of the test's fixtures, of any scope, even from inside the set-up of a wider one."""
    return item._request.getfixturevalue(name)  # type: ignore[attr-defined]


def folder_of_the_run(config: pytest.Config) -> Path:
    """Give the temporary folder that all of xdist's workers share."""
    with _BASETEMP_LOCK:  # pytest makes it when it is first asked for, and empties it if it is asked twice at once
        folder: Path = config._tmp_path_factory.getbasetemp()  # type: ignore[attr-defined]
    return folder.parent if hasattr(config, "workerinput") else folder


def outcome_of(fixture: FixtureDef) -> object:
    """Give the value or the exception that pytest has kept of a fixture's set-up."""
    return fixture.cached_result


def set_outcome(fixture: FixtureDef, outcome: object) -> None:
    fixture.cached_result = outcome


def tear_down(fixture: FixtureDef, request: pytest.FixtureRequest) -> None:
    """Tear a fixture down before its scope ends, with those that depend on it. The next test to ask sets it up again."""
    fixture.finish(request)


def set_up(fixture: FixtureDef, request: pytest.FixtureRequest) -> object:
    return fixture.execute(request)


def set_up_and_call(item: pytest.Item) -> list[pytest.TestReport]:
    """Run a test up to its teardown, whether or not it has run before, and give the reports without logging them."""
    function: Any = item
    if not function._request:
        function._initrequest()
        item._report_sections.clear()
        if function.cls is not None:  # a try must not find what the last one left on `self`
            vars(function).pop("_instance", None)
            function._obj = None
    reports = [call_and_report(item, "setup", log=False)]
    if reports[0].passed:
        reports.append(call_and_report(item, "call", log=False))
    return reports


def tear_down_test(item: pytest.Item, keep_for: pytest.Item | pytest.Collector | None) -> pytest.TestReport:
    """Tear down a test, and the wider fixtures that `keep_for` does not lie within. Give the report, unlogged."""
    function: Any = item
    try:
        return call_and_report(item, "teardown", log=False, nextitem=keep_for)
    finally:
        function._request = False
        function.funcargs = None


def unregister(config: pytest.Config, plugin: object) -> None:
    """Unload a plugin with its fixtures, which pytest finds by going through the plugins that were ever registered."""
    config.pluginmanager.unregister(plugin)
    history = config.hook.pytest_plugin_registered._call_history
    if history is not None:
        history[:] = [call for call in history if call[0]["plugin"] is not plugin]


def map_text(value: Any, change: Callable[[str], str]) -> Any:
    """Give a part of a report with `change` applied to all its text.

    pytest's representation of a failure is a tree of plain objects, with its text at the leaves.
    """
    if isinstance(value, str):
        return change(value)
    if type(value) in (list, tuple):
        return type(value)(map_text(each, change) for each in value)
    if type(value).__module__.startswith("_pytest") and hasattr(value, "__dict__"):
        vars(value).update({name: map_text(each, change) for name, each in vars(value).items()})
    return value
