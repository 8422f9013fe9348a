"""Finding the cassettes that no test uses. In doubt, a cassette is in use."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from pytest_urlcontext.recording.cassette import CassetteError, Label
from pytest_urlcontext.recording.loading import load_cassette
from pytest_urlcontext.recording.names import without_model


@dataclass(frozen=True)
class ModuleFolder:
    """A module that was collected whole, one of its folders, and what its tests that did not pass may own."""

    module: Path
    folder: Path
    stems: Collection[str]
    functions: Collection[str]


def unused_cassettes(folders: Sequence[ModuleFolder], used: Collection[str], models: Collection[str]) -> list[Path]:
    unused = []
    for each in folders:
        for path, label, module, function in _ours(each.folder, used, models):
            owned = without_model(path.stem, label.model) in each.stems or function in each.functions
            if module == each.module.name and not owned:
                unused.append(path)
    known = {each.folder for each in folders}
    for root, tests in {(each.folder.parent, each.module.parent) for each in folders}:
        for folder in set(root.glob("*")) - known:
            if not (tests / f"{folder.name}.py").exists():
                found = _ours(folder, used, models)
                unused += [path for path, _, module, _ in found if module == f"{folder.name}.py"]
    return sorted(set(unused))


def _ours(folder: Path, used: Collection[str], models: Collection[str]) -> Iterator[tuple[Path, Label, str, str]]:
    for path in folder.glob("*.yaml"):
        if str(path) in used or path.is_symlink():
            continue
        with suppress(CassetteError):
            cassette = load_cassette(path, path.name)
            if cassette and (label := cassette.label) and label.test and label.model in (None, *models):
                module, _, test = label.test.partition("::")
                yield path, label, module, test.partition("[")[0]
