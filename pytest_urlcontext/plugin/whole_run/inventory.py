"""Which tests exist, selected or not, and so which cassettes are unused."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path

import pytest
from pytest_recording.plugin import get_default_cassette_name

from pytest_urlcontext.cassette.unused import ModuleFolder, of_deleted_modules, of_modules
from pytest_urlcontext.evidence.redaction import redact_urls
from pytest_urlcontext.plugin.collection import paths
from pytest_urlcontext.plugin.collection.items import without_matrix
from pytest_urlcontext.plugin.one_test.summary import TestSummary
from pytest_urlcontext.plugin.options import SETTINGS

Inventory = dict[str, list[tuple[str, str, list[str], list[str]]]]
"""For each module that was collected whole: its tests' ids, functions, possible stems and borrowed stems."""


def take_inventory(collected: Mapping[pytest.Collector, Sequence[object]]) -> Inventory:
    def items_of(collector: pytest.Collector) -> list[pytest.Item]:
        """Raises KeyError if any part of it failed, was skipped or was never looked into."""
        children = collected[collector]
        nested = [item for each in children if isinstance(each, pytest.Collector) for item in items_of(each)]
        return [each for each in children if isinstance(each, pytest.Item)] + nested

    inventory: Inventory = {}
    for collector in collected:
        if type(collector) is pytest.Module:
            try:
                inventory[str(collector.path)] = list(map(_entry, items_of(collector)))
            except KeyError:
                continue
    return inventory


def _entry(item: pytest.Item) -> tuple[str, str, list[str], list[str]]:
    function = redact_urls(paths.name_in_module(item)).partition("[")[0]
    stems, borrowed = [paths.own_stem(item)], []
    for mark in item.iter_markers():
        if mark.name == "vcr":
            stems.append(without_matrix(get_default_cassette_name(getattr(item, "cls", None), item.name), item))
        if mark.name in ("vcr", "default_cassette"):
            borrowed += [Path(arg).name.removesuffix(".yaml") for arg in mark.args]
    return item.nodeid, function, stems, borrowed


def find_unused(config: pytest.Config, inventory: Inventory, briefs: Mapping[str, TestSummary]) -> list[Path]:
    """Only a test of ours that passed has shown which file it uses."""
    passed = {nodeid for nodeid, each in briefs.items() if each["outcome"] == "passed"}
    used, models = {each["path"] for each in briefs.values()}, config.stash[SETTINGS].models
    folders = []
    for name, tests in inventory.items():
        silent = [test for test in tests if test[0] not in passed]
        stems = {stem for _, _, own, _ in silent for stem in own} | {stem for *_, named in tests for stem in named}
        functions = {function for _, function, _, _ in silent}
        folders.append(ModuleFolder(Path(name), paths.module_folder(config, Path(name)), stems, functions))
    unused = of_modules(folders, used, models)
    # A renamed module's tests fail for want of the very files that would go.
    if not any(each["outcome"] == "failed" for each in briefs.values()):
        unused += of_deleted_modules(folders, used, models, config.rootpath)
    return sorted(unused)
