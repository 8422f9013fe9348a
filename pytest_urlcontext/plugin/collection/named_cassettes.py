"""Which tests choose their cassette's name, and whether others may have chosen it too."""

from __future__ import annotations

from collections import defaultdict
from contextlib import suppress
from pathlib import Path

import pytest

from pytest_urlcontext.plugin.collection.inventory import items_of
from pytest_urlcontext.plugin.collection.paths import name_in_module

_TESTS_BY_CASSETTE = pytest.StashKey[dict[str | None, set[str]]]()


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
    lacks_the_parameters = "[" in name_in_module(item) and stem.endswith(function)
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
            for test in items_of(module):
                tests_by_cassette[_named_cassette(test)].add(name_in_module(test))
        module.stash[_TESTS_BY_CASSETTE] = tests_by_cassette
    return len(module.stash[_TESTS_BY_CASSETTE][cassette]) != 1


def _named_cassette(item: pytest.Item) -> str | None:
    mark = item.get_closest_marker("default_cassette")
    if mark is None or not mark.args:
        return None
    return str(mark.args[0]).removesuffix(".yaml")
