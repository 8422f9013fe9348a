"""Which tests exist, selected or not, and which cassettes each could own."""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path
from typing import TypedDict

import pytest
from pytest_recording.plugin import get_default_cassette_name

from pytest_urlcontext.plugin.collection import fixture_graph, paths
from pytest_urlcontext.plugin.collection.matrix import without_matrix, without_repeat
from pytest_urlcontext.plugin.our_tests import COLLECTED, is_ours
from pytest_urlcontext.scrubbing.secrets import without_secrets


class KnownTest(TypedDict):
    """A collected test and the cassettes that it could own, as plain data, which xdist can carry."""

    nodeid: str
    owners: list[str]
    """The test's function and then its shared fixtures, as cassettes' labels name them."""
    stems: list[str]
    """The names that the test's own cassette could have, short of a model and a suffix."""
    borrowed: list[str]
    """The stems of the cassettes that its `vcr` and `default_cassette` markers name."""
    may_record: bool


Inventory = dict[str, list[KnownTest]]
"""The tests of each module that was collected whole, by the module's path."""


def take_inventory(config: pytest.Config) -> Inventory:
    """List the tests of each module that this process collected whole."""
    inventory: Inventory = {}
    for collector in config.stash[COLLECTED]:
        if type(collector) is pytest.Module:
            with suppress(KeyError):
                inventory[str(collector.path)] = [known_test(item) for item in items_of(collector)]
    return inventory


def items_of(collector: pytest.Collector) -> list[pytest.Item]:
    """Give all the collector's tests. Raises KeyError if any part failed, was skipped or was never looked into."""
    children = collector.config.stash[COLLECTED][collector]
    items = [child for child in children if isinstance(child, pytest.Item)]
    for child in children:
        if isinstance(child, pytest.Collector):
            items += items_of(child)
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
    fixtures = [f"fixture.{fixture_graph.name_of(each)}" for each in fixture_graph.shared_fixtures(item)]
    function = without_secrets(paths.name_in_module(item)).partition("[")[0]
    return KnownTest(
        nodeid=item.nodeid,
        owners=[function, *fixtures],
        stems=stems,
        borrowed=borrowed,
        may_record=is_ours(item) and "url_context_stub" not in getattr(item, "fixturenames", ()),
    )
