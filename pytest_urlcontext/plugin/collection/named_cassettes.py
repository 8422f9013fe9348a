"""Which tests name the same cassette with a `default_cassette` marker."""

from __future__ import annotations

from collections import defaultdict
from contextlib import suppress

import pytest

from pytest_urlcontext.plugin.collection.inventory import items_of
from pytest_urlcontext.plugin.collection.paths import name_in_module

_TESTS_BY_CASSETTE = pytest.StashKey[dict[str | None, set[str]]]()


def shares_cassette(item: pytest.Item) -> bool:
    """Say whether another test of the module, ours or not, names the same cassette. In doubt, one does."""
    cassette = _named_cassette(item)
    module = item.getparent(pytest.Module)
    if cassette is None or module is None:
        return False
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
