"""Finding the cassette that a test had before it was renamed or moved."""

from __future__ import annotations

import os
import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from difflib import SequenceMatcher
from pathlib import Path

import pytest

from pytest_urlcontext.cassette.contents import CassetteError
from pytest_urlcontext.cassette.loading import load_cassette
from pytest_urlcontext.cassette.masking import Ignored, MaskedRequest
from pytest_urlcontext.cassette.names import function_of
from pytest_urlcontext.plugin.collection.inventory import known_test
from pytest_urlcontext.plugin.collection.paths import module_folder
from pytest_urlcontext.plugin.options import SETTINGS
from pytest_urlcontext.plugin.our_tests import COLLECTED
from pytest_urlcontext.providers.request import Key, ModelRequest
from pytest_urlcontext.scrubbing.scrubber import Scrubber

_PROJECT = pytest.StashKey["_Project"]()
_NOT_THE_PROJECTS = ("node_modules", "site-packages", "__pycache__")


def find_lost(config: pytest.Config, wanted: Path, request: ModelRequest, ignored: Ignored) -> Path | None:
    """Find an unused cassette that holds `request`. Of several, give the one whose path is most like `wanted`."""

    def likeness(path: Path) -> float:
        return SequenceMatcher(None, str(path), str(wanted)).quick_ratio()

    if _PROJECT not in config.stash:
        config.stash[_PROJECT] = _Project(config)
    candidates = config.stash[_PROJECT].holding(wanted, request, ignored)
    return max(candidates, key=likeness, default=None)


class _Project:
    """The project's modules and cassette folders. They are looked through once in a run, and only after a miss."""

    def __init__(self, config: pytest.Config) -> None:
        self._modules_by_stem: dict[str, list[Path]] = defaultdict(list)
        self._folders: list[Path] = []
        """Every folder that may hold cassettes."""
        self._folders_with_a_module: set[Path] = set()
        """The folders in which a module that exists would keep its cassettes."""
        self._stems_by_module: dict[Path, set[str]] = defaultdict(set)
        """The names of the cassettes that each collected module's tests could use."""
        self._indexes: dict[tuple[Path, Ignored], dict[Key, list[Path]]] = {}
        self._unused_by_folder: dict[Path, list[tuple[Path, ModelRequest]]] = {}
        self._find_modules_and_folders(config)
        self._note_collected_tests(config)

    def _find_modules_and_folders(self, config: pytest.Config) -> None:
        cassette_dir = config.stash[SETTINGS].cassette_dir
        for top in {config.rootpath, cassette_dir or config.rootpath}:
            for folder, names in _walk(top):
                for name in names:
                    if name.endswith(".py"):
                        self._modules_by_stem[name.removesuffix(".py")].append(folder / name)
                if folder.parent.name == "cassettes" or (cassette_dir and folder.is_relative_to(cassette_dir)):
                    self._folders.append(folder)
        for modules in self._modules_by_stem.values():
            for module in modules:
                self._folders_with_a_module.add(module_folder(config, module))
                self._folders_with_a_module.add(module.parent / "cassettes" / module.stem)

    def _note_collected_tests(self, config: pytest.Config) -> None:
        for children in config.stash[COLLECTED].values():
            for child in children:
                if isinstance(child, pytest.Item):
                    test = known_test(child)
                    self._stems_by_module[child.path].update(test["stems"], test["borrowed"])

    def holding(self, wanted: Path, request: ModelRequest, ignored: Ignored) -> list[Path]:
        """Give the unused cassettes that hold `request`. `wanted` is the path at which the test looked for it."""
        ignored = ignored._replace(folder=None)  # a renamed test has another tmp_path
        key = MaskedRequest(request, ignored).key
        found = []
        for folder in dict.fromkeys([wanted.parent, *self._folders]):
            found += [path for path in self._index(folder, ignored).get(key, ()) if path.exists()]
        # A module that was renamed or moved has taken its tests' names along, so their old files look as if in use.
        for folder in self._folders:
            if folder not in self._folders_with_a_module:
                namesake = folder / wanted.name
                if any(MaskedRequest(stored, ignored).key == key for stored in _requests_in(namesake)):
                    found.append(namesake)
        return found

    def _index(self, folder: Path, ignored: Ignored) -> dict[Key, list[Path]]:
        """Give the folder's unused cassettes, by the key of each request that they hold."""
        if (folder, ignored) not in self._indexes:
            if folder not in self._unused_by_folder:
                self._unused_by_folder[folder] = list(self._unused_requests(folder))
            index = self._indexes[folder, ignored] = defaultdict(list)
            for path, request in self._unused_by_folder[folder]:
                index[MaskedRequest(request, ignored).key].append(path)
        return self._indexes[folder, ignored]

    def _unused_requests(self, folder: Path) -> Iterator[tuple[Path, ModelRequest]]:
        """Give each request in the folder's unused cassettes, with the path of its cassette."""
        # A folder that is named after no module may belong to any that was collected.
        modules = self._modules_by_stem.get(folder.name) or list(self._stems_by_module)
        stems: set[str] = set()
        words_in_source: set[str] = set()
        for module in modules:
            stems.update(self._stems_by_module.get(module, ()))
            words_in_source.update(re.findall(r"\w+", module.read_text("utf-8", "replace")))
        collected_functions = set(map(function_of, stems))
        for path in sorted([*folder.glob("*.yaml"), *folder.glob("*.json")]):
            if path.stem in stems or path.stem.rpartition("@")[0] in stems:
                continue
            function = function_of(path.stem)
            if function not in collected_functions and function in words_in_source:
                continue  # a function that was not collected may still be there
            for request in _requests_in(path):
                yield path, request


def _requests_in(path: Path) -> Iterator[ModelRequest]:
    """Give the model requests of a cassette, scrubbed. A missing or damaged file has none."""
    with suppress(CassetteError):
        cassette = load_cassette(path, path.name)
        if cassette:
            for exchange in cassette.exchanges:
                if exchange.endpoint:
                    yield exchange.scrubbed(Scrubber()).model_request


def _walk(top: Path) -> Iterator[tuple[Path, list[str]]]:
    """Give each folder under `top` with the names of its files, but no hidden folder and none of other people's."""
    for folder, subfolders, files in os.walk(top):
        subfolders[:] = [name for name in subfolders if not name.startswith(".") and name not in _NOT_THE_PROJECTS]
        yield Path(folder), files
