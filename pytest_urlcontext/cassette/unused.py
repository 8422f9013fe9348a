"""Finding the cassettes that no test uses. In doubt, a cassette is in use."""

from __future__ import annotations

import os
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from pytest_urlcontext.cassette.contents import CassetteError, Label
from pytest_urlcontext.cassette.loading import load_cassette
from pytest_urlcontext.cassette.names import without_model


@dataclass(frozen=True)
class ModuleFolder:
    """A module that was collected whole, one of its folders, and what its tests that did not pass may own."""

    module: Path
    folder: Path
    stems: Collection[str]
    functions: Collection[str]


def of_modules(folders: Sequence[ModuleFolder], used: Collection[str], models: Collection[str]) -> list[Path]:
    return [
        path
        for each in folders
        for path, label, module, function in _ours(each.folder, used, models)
        if module == each.module.name
        and without_model(path.stem, label.model) not in each.stems
        and function not in each.functions
    ]


def of_deleted_modules(
    folders: Sequence[ModuleFolder], used: Collection[str], models: Collection[str], project: Path
) -> list[Path]:
    """A module counts as deleted only if no file in `project` has its name: its cassettes may be kept elsewhere."""
    known = {each.folder for each in folders}
    neighbours = {folder for root in {each.parent for each in known} for folder in root.glob("*")} - known
    found = [
        (path, module)
        for folder in neighbours
        if not any(
            (each.module.parent / f"{folder.name}.py").exists()
            for each in folders
            if each.folder.parent == folder.parent
        )
        for path, _, module, _ in _ours(folder, used, models)
        if module == f"{folder.name}.py"
    ]
    existing = {name for _, _, names in os.walk(project) for name in names} if found else set()
    return [path for path, module in found if module not in existing]


def _ours(folder: Path, used: Collection[str], models: Collection[str]) -> Iterator[tuple[Path, Label, str, str]]:
    others = [path for path in folder.glob("*.yaml") if str(path) not in used and not path.is_symlink()]
    # A test may have reached its file by a link, or by another spelling on a disk that ignores case.
    names = {path.name.lower() for path in others}
    namesakes = (
        [each for each in used if os.path.basename(each).lower() in names and os.path.exists(each)] if names else []
    )
    for path in others:
        with suppress(CassetteError):
            cassette = None if any(map(path.samefile, namesakes)) else load_cassette(path, path.name)
            if cassette and (label := cassette.label) and label.test and label.model in (None, *models):
                module, _, test = label.test.partition("::")
                yield path, label, module, test.partition("[")[0]
