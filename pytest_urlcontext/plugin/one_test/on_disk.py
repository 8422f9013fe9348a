"""What can be told of a test's cassettes before any of its fixtures exists."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

import pytest

from pytest_urlcontext.cassette.contents import Cassette, CassetteError
from pytest_urlcontext.cassette.loading import load_cassette
from pytest_urlcontext.plugin.collection import fixture_graph, paths
from pytest_urlcontext.plugin.collection.inventory import known_test

_BYTES_WITH_THE_LABEL = 4096


class CassettesOnDisk:
    """The files in the modules' own cassette folders, as the run first found them."""

    def __init__(self) -> None:
        self._files_by_folder: dict[Path, dict[str, list[Path]]] = {}
        self._variables_by_module: dict[Path, frozenset[str]] = {}

    def of_test(self, item: pytest.Item) -> list[Path]:
        """Give the files that have the test's name, for any model."""
        known = known_test(item)
        files = self._beside(item.config, item.path)
        return [path for stem in {*known["stems"], *known["borrowed"]} for path in files.get(stem, ())]

    def of_fixtures(self, item: pytest.Item) -> list[Path]:
        """Give the files that have the name of one of the test's shared fixtures."""
        found = []
        for definition in fixture_graph.shared_fixtures(item):
            conftest = item.config.rootpath / str(definition.baseid) / "conftest.py"
            name = re.compile(rf"(^|\.)fixture\.{re.escape(fixture_graph.name_of(definition))}\b")
            for module in (item.path, conftest):
                for stem, files in self._beside(item.config, module).items():
                    if name.search(stem):
                        found += files
        return found

    def variables(self, tests: Iterable[pytest.Item]) -> frozenset[str]:
        """Give the variables whose secrets were scrubbed from any cassette of the tests' modules."""
        modules = {test.path: test.config for test in tests}
        for module, config in modules.items():
            if module not in self._variables_by_module:
                files = [path for same_stem in self._beside(config, module).values() for path in same_stem]
                self._variables_by_module[module] = frozenset().union(*map(variables_in, files))
        return frozenset().union(*(self._variables_by_module[module] for module in modules))

    def _beside(self, config: pytest.Config, module: Path) -> dict[str, list[Path]]:
        """Give a module's cassettes, by their names short of a model and a suffix."""
        folder = paths.module_folder(config, module)
        if folder not in self._files_by_folder:
            files = self._files_by_folder[folder] = defaultdict(list)
            for path in folder.glob("*"):
                files[path.stem.partition("@")[0]].append(path)
        return self._files_by_folder[folder]


def variables_in(path: Path) -> tuple[str, ...]:
    """Give the variables whose secrets were scrubbed from a cassette. Most have none, and are not parsed."""
    with suppress(OSError), open(path, "rb") as file:
        cassette = readable(path) if b"variables" in file.read(_BYTES_WITH_THE_LABEL) else None
        if cassette:
            return cassette.variables
    return ()


def readable(path: Path) -> Cassette | None:
    """Read a cassette, or give None if it is missing or damaged, which its own test will say."""
    with suppress(CassetteError):
        return load_cassette(path, path.name)
    return None
