"""The cassettes that no test uses, and whether it is safe to delete them."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path

import pytest

from pytest_urlcontext.cassette.names import function_of
from pytest_urlcontext.cassette.unused import ModuleFolder, of_deleted_modules, of_modules
from pytest_urlcontext.evidence.redaction import redact_urls
from pytest_urlcontext.plugin.collection import paths
from pytest_urlcontext.plugin.collection.inventory import Inventory
from pytest_urlcontext.plugin.one_test.summary import TestSummary
from pytest_urlcontext.plugin.options import SETTINGS


def find_unused(config: pytest.Config, inventory: Inventory, tests: Mapping[str, TestSummary]) -> list[Path]:
    """Only a test of ours that passed has shown which files it uses."""
    used, models = {path for each in tests.values() for path in each["paths"]}, config.stash[SETTINGS].models
    passed = _passed(tests)
    folders = []
    for name, known in inventory.items():
        silent = [test for test in known if test["nodeid"] not in passed]
        stems = {stem for test in silent for stem in test["stems"]} | {
            stem for test in known for stem in test["borrowed"]
        }
        owners = {owner for test in silent for owner in test["owners"]}
        folders.append(ModuleFolder(Path(name), paths.module_folder(config, Path(name)), stems, owners))
    unused = of_modules(folders, used, models)
    # A renamed module's tests fail for want of the very files that would go.
    if not any(each["outcome"] == "failed" for each in tests.values()):
        unused += of_deleted_modules(folders, used, models, config.rootpath)
    return sorted(unused)


def first_without_a_cassette(
    config: pytest.Config, inventory: Inventory, tests: Mapping[str, TestSummary]
) -> str | None:
    """One that missed its cassette, or that has none and did not show that it needs none."""
    if lacking := next((nodeid for nodeid, each in tests.items() if each["lacks_cassette"]), None):
        return redact_urls(lacking)
    passed = _passed(tests)
    for name, known in inventory.items():
        recorded = {function_of(path.stem) for path in paths.module_folder(config, Path(name)).glob("*")}
        for test in known:
            in_doubt = test["may_record"] and test["nodeid"] not in passed and not test["borrowed"]
            if in_doubt and recorded.isdisjoint(map(function_of, [*test["stems"], *test["owners"][1:]])):
                return redact_urls(test["nodeid"])
    return None


def _passed(tests: Mapping[str, TestSummary]) -> set[str]:
    return {nodeid for nodeid, each in tests.items() if each["outcome"] == "passed"}
