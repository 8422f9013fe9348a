"""Finding the cassettes that no test uses. In doubt, a cassette is in use."""

from __future__ import annotations

import os
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from pytest_urlcontext.cassette.contents import CassetteError, Label
from pytest_urlcontext.cassette.loading import load_cassette
from pytest_urlcontext.cassette.names import without_model


@dataclass(frozen=True)
class ModuleFolder:
    """A module that was collected whole, and one of its cassette folders.

    `stems` and `functions` name the cassettes that may belong to those of its tests that did not pass.
    """

    module: Path
    folder: Path
    stems: Collection[str]
    functions: Collection[str]
    models_run: Mapping[str, Collection[str]]
    """The models with which each function or shared fixture ran, if it ran with any."""


class _Candidate(NamedTuple):
    """A cassette of ours that the run did not use. `module` and `function` are the names that its label gives."""

    path: Path
    label: Label
    module: str
    function: str


def unused_in_modules(folders: Sequence[ModuleFolder], used: Collection[str], models: Collection[str]) -> list[Path]:
    """Find the unused cassettes of the modules that were collected.

    `used` holds the paths that the run used. A cassette is left alone if its model is not among `models`, or if its
    function ran only with other models.
    """
    unused = []
    for home in folders:
        for candidate in _candidates(home.folder, used, models):
            if candidate.module != home.module.name:
                continue
            model = candidate.label.model
            if model and model not in home.models_run.get(candidate.function, models):
                continue
            stem = without_model(candidate.path.stem, model)
            if stem not in home.stems and candidate.function not in home.functions:
                unused.append(candidate.path)
    return unused


def unused_of_deleted_modules(
    folders: Sequence[ModuleFolder], used: Collection[str], models: Collection[str], project: Path
) -> list[Path]:
    """Find the cassettes of deleted modules, in the folders that lie beside `folders`.

    A module counts as deleted only if no file in `project` has its name: its cassettes may be kept elsewhere.
    """
    known = {each.folder for each in folders}
    roots = {folder.parent for folder in known}
    neighbours = {folder for root in roots for folder in root.glob("*")} - known
    orphans: list[_Candidate] = []
    for folder in neighbours:
        module = f"{folder.name}.py"
        test_folders = [each.module.parent for each in folders if each.folder.parent == folder.parent]
        if not any((test_folder / module).exists() for test_folder in test_folders):
            orphans += [each for each in _candidates(folder, used, models) if each.module == module]
    if not orphans:
        return []
    existing = {name for _, _, names in os.walk(project) for name in names}
    return [each.path for each in orphans if each.module not in existing]


def _candidates(folder: Path, used: Collection[str], models: Collection[str]) -> Iterator[_Candidate]:
    """Give the folder's cassettes that are ours, that are for one of `models` or for none, and that were not used."""
    paths = [path for path in folder.glob("*.yaml") if str(path) not in used and not path.is_symlink()]
    if not paths:
        return
    # A test may have reached its file by a link, or by another spelling on a disk that ignores case.
    names = {path.name.lower() for path in paths}
    namesakes = [each for each in used if os.path.basename(each).lower() in names and os.path.exists(each)]
    for path in paths:
        if any(map(path.samefile, namesakes)):
            continue
        with suppress(CassetteError):
            cassette = load_cassette(path, path.name)
            label = cassette.label if cassette else None
            if label and label.test and label.model in (None, *models):
                module, _, test = label.test.partition("::")
                yield _Candidate(path, label, module, function=test.partition("[")[0])
