"""Which tests exist, selected or not, and which cassettes each could own."""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path
from typing import TypedDict

import pytest
from pytest_recording.plugin import get_default_cassette_name

from pytest_urlcontext.evidence.redaction import redact_urls
from pytest_urlcontext.plugin.collection import fixture_graph, paths
from pytest_urlcontext.plugin.collection.matrix import without_matrix, without_repeat
from pytest_urlcontext.plugin.our_tests import COLLECTED, is_ours


class KnownTest(TypedDict):
    """Plain data, which xdist can carry. `owners` are its function and its shared fixtures, as labels name them."""

    nodeid: str
    owners: list[str]
    stems: list[str]
    borrowed: list[str]
    may_record: bool


Inventory = dict[str, list[KnownTest]]
"""For each module that was collected whole."""


def take_inventory(config: pytest.Config) -> Inventory:
    collected = config.stash[COLLECTED]

    def items_of(collector: pytest.Collector) -> list[pytest.Item]:
        """Raises KeyError if any part of it failed, was skipped or was never looked into."""
        children = collected[collector]
        nested = [item for each in children if isinstance(each, pytest.Collector) for item in items_of(each)]
        return [each for each in children if isinstance(each, pytest.Item)] + nested

    inventory: Inventory = {}
    for module in (collector for collector in collected if type(collector) is pytest.Module):
        with suppress(KeyError):
            inventory[str(module.path)] = list(map(known_test, items_of(module)))
    return inventory


def known_test(item: pytest.Item) -> KnownTest:
    stems, borrowed = [paths.own_stem(item)], []
    for mark in item.iter_markers():
        if mark.name == "vcr":
            stem = without_matrix(get_default_cassette_name(getattr(item, "cls", None), item.name), item)
            stems += [stem, without_repeat(stem, item)]
        if mark.name in ("vcr", "default_cassette"):
            borrowed += [Path(arg).name.removesuffix(".yaml") for arg in mark.args]
    fixtures = [f"fixture.{fixture_graph.name_of(each)}" for each in fixture_graph.shared_fixtures(item)]
    return KnownTest(
        nodeid=item.nodeid,
        owners=[redact_urls(paths.name_in_module(item)).partition("[")[0], *fixtures],
        stems=stems,
        borrowed=borrowed,
        may_record=is_ours(item) and "url_context_stub" not in getattr(item, "fixturenames", ()),
    )
