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
from pytest_urlcontext.cassette.names import function_of
from pytest_urlcontext.matching.masking import Ignored, MaskedRequest
from pytest_urlcontext.plugin.collection.inventory import known_test
from pytest_urlcontext.plugin.collection.paths import module_folder
from pytest_urlcontext.plugin.options import SETTINGS
from pytest_urlcontext.plugin.our_tests import COLLECTED
from pytest_urlcontext.scrubbing.scrubber import Scrubber
from pytest_urlcontext.wire.apis.model_request import Key, ModelRequest

_PROJECT = pytest.StashKey["_Project"]()
_NOT_THE_PROJECTS = ("node_modules", "site-packages", "__pycache__")


def find_lost(config: pytest.Config, wanted: Path, request: ModelRequest, ignored: Ignored) -> Path | None:
    """An unused cassette that holds `request`. Of several, the one whose name is most like `wanted`."""
    if _PROJECT not in config.stash:
        config.stash[_PROJECT] = _Project(config)
    holding = config.stash[_PROJECT].holding(wanted, request, ignored)
    return max(holding, key=lambda path: SequenceMatcher(None, str(path), str(wanted)).quick_ratio(), default=None)


class _Project:
    """It is looked through once in a run, and only after a miss."""

    def __init__(self, config: pytest.Config) -> None:
        self._modules: dict[str, list[Path]] = defaultdict(list)
        self._folders: list[Path] = []
        self._stems: dict[Path, set[str]] = defaultdict(set)
        self._indexes: dict[tuple[Path, Ignored], dict[Key, list[Path]]] = {}
        self._requests: dict[Path, list[tuple[Path, ModelRequest]]] = {}
        root = config.stash[SETTINGS].cassette_dir
        for folder, files in (each for top in {config.rootpath, root or config.rootpath} for each in _walk(top)):
            for name in (name for name in files if name.endswith(".py")):
                self._modules[name.removesuffix(".py")].append(folder / name)
            if folder.parent.name == "cassettes" or (root and folder.is_relative_to(root)):
                self._folders.append(folder)
        modules = [module for namesakes in self._modules.values() for module in namesakes]
        self._homes = {module_folder(config, each) for each in modules}
        self._homes |= {each.parent / "cassettes" / each.stem for each in modules}
        for item in (each for found in config.stash[COLLECTED].values() for each in found):
            if isinstance(item, pytest.Item):
                test = known_test(item)
                self._stems[item.path].update(test["stems"], test["borrowed"])

    def holding(self, wanted: Path, request: ModelRequest, ignored: Ignored) -> list[Path]:
        ignored = ignored._replace(folder=None)  # a renamed test has another tmp_path
        key = MaskedRequest(request, ignored).key
        folders = dict.fromkeys([wanted.parent, *self._folders])
        found = [path for folder in folders for path in self._index(folder, ignored).get(key, ()) if path.exists()]
        # A module that was renamed or moved has taken its tests' names along, so their old files look as if in use.
        namesakes = (folder / wanted.name for folder in self._folders if folder not in self._homes)
        return found + [
            path for path in namesakes if key in (MaskedRequest(each, ignored).key for each in _requests(path))
        ]

    def _index(self, folder: Path, ignored: Ignored) -> dict[Key, list[Path]]:
        if (folder, ignored) not in self._indexes:
            if folder not in self._requests:
                self._requests[folder] = list(self._unused_requests(folder))
            index = self._indexes[folder, ignored] = defaultdict(list)
            for path, request in self._requests[folder]:
                index[MaskedRequest(request, ignored).key].append(path)
        return self._indexes[folder, ignored]

    def _unused_requests(self, folder: Path) -> Iterator[tuple[Path, ModelRequest]]:
        modules = self._modules.get(folder.name) or list(self._stems)
        stems = {stem for module in modules for stem in self._stems.get(module, ())}
        collected = set(map(function_of, stems))
        words = {word for module in modules for word in re.findall(r"\w+", module.read_text("utf-8", "replace"))}
        for path in sorted([*folder.glob("*.yaml"), *folder.glob("*.json")]):
            function = function_of(path.stem)
            # A function that was not collected may still be there.
            if {path.stem, path.stem.rpartition("@")[0]} & stems or (function not in collected and function in words):
                continue
            yield from ((path, request) for request in _requests(path))


def _requests(path: Path) -> Iterator[ModelRequest]:
    with suppress(CassetteError):
        cassette = load_cassette(path, path.name)
        exchanges = (each for each in cassette.exchanges if each.endpoint) if cassette else ()
        yield from (each.scrubbed(Scrubber()).model_request for each in exchanges)


def _walk(top: Path) -> Iterator[tuple[Path, list[str]]]:
    for folder, subfolders, files in os.walk(top):
        subfolders[:] = [each for each in subfolders if each[0] != "." and each not in _NOT_THE_PROJECTS]
        yield Path(folder), files
