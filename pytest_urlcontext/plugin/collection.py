"""What is settled of our tests as they are collected: bad markers, overlapping runners, and the cassettes they could own."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import pytest

from pytest_urlcontext.cassette.index import Index, KnownTest
from pytest_urlcontext.plugin import internals
from pytest_urlcontext.plugin.commands import failure
from pytest_urlcontext.plugin.decorators import is_ours
from pytest_urlcontext.plugin.markers import MarkerError, expectations_of, pinned_model
from pytest_urlcontext.plugin.matrix import matrix_model, without_matrix, without_repeat
from pytest_urlcontext.plugin.options import COLLECTED, SETTINGS
from pytest_urlcontext.report.text import visible
from pytest_urlcontext.scrubbing.secrets import without_secrets

__tracebackhide__ = True

from pytest_recording.plugin import get_default_cassette_name

from pytest_urlcontext.plugin import paths

_TESTS_BY_CASSETTE = pytest.StashKey[dict[str | None, set[str]]]()
_COOPERATIVE = "asyncio_cooperative"
_WAS_COOPERATIVE = pytest.StashKey[bool]()


def check_items(report: pytest.CollectReport, ours: list[pytest.Item]) -> None:
    """Turn bad markers into an error of the collector, and run a parameter that pins its model only once."""
    errors: dict[str, str] = {}
    repeats = set()
    for item in ours:
        try:
            expectations_of(item)  # only to check the markers
            if _repeats_a_pinned_run(item):
                repeats.add(item)
        except MarkerError as error:
            # An error is shown once for a function, and not for each of its parameters.
            function = item.nodeid.partition("[")[0]
            errors.setdefault(f"{function} {error}", f"{item.nodeid}: {error}")
    if errors:
        report.result.clear()
        report.outcome = "failed"
        message = without_secrets("\n".join(errors.values()))
        report.longrepr = "\n".join(map(visible, message.split("\n")))
    else:
        report.result[:] = [each for each in report.result if each not in repeats]


def _repeats_a_pinned_run(item: pytest.Item) -> bool:
    """Say whether the matrix has made a further copy of a test that pins its model, and so would only repeat it."""
    pin = pinned_model(item)
    if not pin:
        return False
    model = matrix_model(item)
    if model in (None, item.config.stash[SETTINGS].models[0]):
        return False
    pinned_by_a_parameter = hasattr(item, "callspec") and any(mark.name == "urlcontext" for mark in item.callspec.marks)
    return pinned_by_a_parameter or model != pin


def inventory(config: pytest.Config) -> Index:
    """Give the run's index, with the tests of each module that this process collected whole."""
    index = paths.index_of(config)
    for collector in config.stash[COLLECTED]:
        if type(collector) is pytest.Module and str(collector.path) not in index.tests:
            with suppress(KeyError):
                index.tests[str(collector.path)] = [known_test(item) for item in _items_of(collector)]
    return index


def _items_of(collector: pytest.Collector) -> list[pytest.Item]:
    """Give all the collector's tests. Raises KeyError if any part failed, was skipped or was never looked into."""
    children = collector.config.stash[COLLECTED][collector]
    items = [child for child in children if isinstance(child, pytest.Item)]
    for child in children:
        if isinstance(child, pytest.Collector):
            items += _items_of(child)
    return items


def known_test(item: pytest.Item) -> KnownTest:
    """Work out which cassettes a test could own, without running it."""
    stems = [paths.own_stem(item)]
    borrowed = []
    for mark in item.iter_markers():
        if mark.name == "vcr":
            default_name = get_default_cassette_name(getattr(item, "cls", None), item.name)
            stem = without_matrix(default_name, item)
            stems += [stem, without_repeat(stem, item)]
        if mark.name in ("vcr", "default_cassette"):
            borrowed += [Path(arg).name.removesuffix(".yaml") for arg in mark.args]
    fixtures = [f"fixture.{internals.name_of(each)}" for each in internals.shared_fixtures(item)]
    function = without_secrets(paths.name_in_module(item)).partition("[")[0]
    return KnownTest(
        nodeid=item.nodeid,
        owners=[function, *fixtures],
        stems=stems,
        borrowed=borrowed,
        may_record=is_ours(item) and "url_context_stub" not in getattr(item, "fixturenames", ()),
    )


def has_chosen_its_name(item: pytest.Item, path: Path) -> bool:
    """Say whether a test's cassette is named by a `default_cassette` marker, or by the suite's fixture for that.

    A fixture's name for it does not count if it is made from the test's own name, parameters and all.
    """
    if item.get_closest_marker("default_cassette"):
        return True
    if not item.get_closest_marker("vcr"):
        return False
    function = item.name.partition("[")[0]
    stem = path.stem.partition("@")[0]
    lacks_the_parameters = "[" in paths.name_in_module(item) and stem.endswith(function)
    return function[:40] not in stem or lacks_the_parameters


def shares_cassette(item: pytest.Item, path: Path) -> bool:
    """Say whether another test, ours or not, has chosen the same cassette as this one. In doubt, one has."""
    cassette = _named_cassette(item)
    module = item.getparent(pytest.Module)
    is_in_the_modules_folder = item.path.stem in path.parent.name
    if cassette is None or module is None or not is_in_the_modules_folder:
        return True
    if _TESTS_BY_CASSETTE not in module.stash:
        tests_by_cassette: dict[str | None, set[str]] = defaultdict(set)
        with suppress(KeyError):  # pytest does not look into a class that no argument names
            for test in _items_of(module):
                tests_by_cassette[_named_cassette(test)].add(paths.name_in_module(test))
        module.stash[_TESTS_BY_CASSETTE] = tests_by_cassette
    return len(module.stash[_TESTS_BY_CASSETTE][cassette]) != 1


def _named_cassette(item: pytest.Item) -> str | None:
    mark = item.get_closest_marker("default_cassette")
    if mark is None or not mark.args:
        return None
    return str(mark.args[0]).removesuffix(".yaml")


def take_from_cooperative_runner(ours: Sequence[pytest.Item]) -> None:
    """Have pytest itself run these tests. pytest-asyncio-cooperative runs a body before any hook could refuse it."""
    for item in ours:
        if any(mark.name == _COOPERATIVE for mark in item.own_markers):
            item.own_markers[:] = [mark for mark in item.own_markers if mark.name != _COOPERATIVE]
            item.stash[_WAS_COOPERATIVE] = True


def refuse_if_overlapping(item: pytest.Item) -> None:
    """Fail a test of ours at its set-up if its runner overlaps it with another."""
    if _WAS_COOPERATIVE in item.stash:
        raise overlap_failure("pytest-asyncio-cooperative", "Mark it for pytest-asyncio or anyio instead.")
    group = getattr(getattr(item, "group", None), "children", ())
    if item.get_closest_marker("asyncio_concurrent") and len(group) > 1:
        raise overlap_failure("pytest-asyncio-concurrent", "Give it a group of its own.")


def overlap_failure(runner: str, advice: str) -> BaseException:
    """Make the exception that refuses a test, which `runner` overlaps with others."""
    return failure(
        f"{runner} runs this test at the same time as others, so its model calls could not be told from theirs.",
        f"It was not run. {advice}",
    )
