"""The cassettes that no test uses, and whether it is safe to delete them."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path

import pytest

from pytest_urlcontext.cassette.names import function_of
from pytest_urlcontext.cassette.unused import ModuleFolder, unused_in_modules, unused_of_deleted_modules
from pytest_urlcontext.plugin.collection import paths
from pytest_urlcontext.plugin.collection.inventory import Inventory, KnownTest
from pytest_urlcontext.plugin.one_test.summary import TestSummary
from pytest_urlcontext.plugin.options import SETTINGS
from pytest_urlcontext.scrubbing.secrets import without_secrets


def find_unused(config: pytest.Config, inventory: Inventory, tests: Mapping[str, TestSummary]) -> list[Path]:
    """Find the cassettes that no test uses.

    Only a test of ours that passed has shown which files it uses. Any other test keeps every file that it could own.
    """
    used = {path for test in tests.values() for path in test["paths"]}
    models = config.stash[SETTINGS].models
    passed = {nodeid: tests[nodeid]["model"] for nodeid in _passed(tests)}
    folders = [_folder_of(config, Path(module), known_tests, passed) for module, known_tests in inventory.items()]
    unused = unused_in_modules(folders, used, models)
    # A renamed module's tests fail for want of the very files that would go.
    if not any(test["outcome"] == "failed" for test in tests.values()):
        unused += unused_of_deleted_modules(folders, used, models, config.rootpath)
    return sorted(unused)


def _folder_of(
    config: pytest.Config, module: Path, known_tests: list[KnownTest], passed: Mapping[str, str | None]
) -> ModuleFolder:
    """Give a module's cassette folder, with the names that its tests may own without having shown it.

    `passed` has the model of each test that passed.
    """
    stems: set[str] = set()
    owners: set[str] = set()
    models_run: dict[str, set[str]] = defaultdict(set)
    for test in known_tests:
        stems.update(test["borrowed"])
        model = passed.get(test["nodeid"])
        if model:
            for owner in test["owners"]:
                models_run[owner].add(model)
        if test["nodeid"] not in passed:
            stems.update(test["stems"])
            owners.update(test["owners"])
    return ModuleFolder(module, paths.module_folder(config, module), stems, owners, models_run)


def first_without_a_cassette(
    config: pytest.Config, inventory: Inventory, tests: Mapping[str, TestSummary]
) -> str | None:
    """Name the first test that missed its cassette, or that has none and did not show that it needs none."""
    for nodeid, summary in tests.items():
        if summary["lacks_cassette"]:
            return without_secrets(nodeid)
    passed = _passed(tests)
    for module, known_tests in inventory.items():
        folder = paths.module_folder(config, Path(module))
        recorded = {function_of(path.stem) for path in folder.glob("*")}
        for test in known_tests:
            in_doubt = test["may_record"] and test["nodeid"] not in passed and not test["borrowed"]
            shared_fixtures = test["owners"][1:]
            if in_doubt and recorded.isdisjoint(map(function_of, [*test["stems"], *shared_fixtures])):
                return without_secrets(test["nodeid"])
    return None


def _passed(tests: Mapping[str, TestSummary]) -> set[str]:
    return {nodeid for nodeid, test in tests.items() if test["outcome"] == "passed"}
