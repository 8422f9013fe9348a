"""Which cassette is whose: a test's files, those that no test uses, and those that a renamed test has lost."""

from __future__ import annotations

import datetime
import os
import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from difflib import SequenceMatcher
from functools import cached_property
from pathlib import Path
from typing import TypedDict

from pytest_urlcontext.cassette.contents import Cassette, Label
from pytest_urlcontext.cassette.loading import readable
from pytest_urlcontext.cassette.masking import Ignored, MaskedRequest
from pytest_urlcontext.cassette.names import function_of, with_model, without_model
from pytest_urlcontext.cassette.shared import SharedCassette
from pytest_urlcontext.evidence.result import Result
from pytest_urlcontext.providers.request import Key, ModelRequest
from pytest_urlcontext.scrubbing.scrubber import Scrubber

_BYTES_WITH_THE_LABEL = 4096
_NOT_THE_PROJECTS = ("node_modules", "site-packages", "__pycache__")


class KnownTest(TypedDict):
    """A collected test and the cassettes that it could own, as plain data, which xdist can carry."""

    nodeid: str
    owners: list[str]
    """The test's function and then its shared fixtures, as cassettes' labels name them."""
    stems: list[str]
    """The names that the test's own cassette could have, short of a model and a suffix."""
    borrowed: list[str]
    """The stems of the cassettes that its `vcr` and `default_cassette` markers name."""
    may_record: bool


class Index:
    """The cassettes of a project, and the tests that could own them. In doubt, a cassette is in use.

    `cassette_dir` is --urlcontext-cassette-dir. The disk is looked through only when a question needs it.
    """

    def __init__(self, root: Path, cassette_dir: Path | None) -> None:
        self._root = root
        self._cassette_dir = cassette_dir
        self.tests: dict[str, list[KnownTest]] = {}
        """The tests of each module that was collected whole, selected or not, by the module's path."""
        self.shared: dict[tuple[Path, bool], SharedCassette] = {}
        """The files that tests have chosen by name, and so may share, each with whether vcrpy reads it."""
        self._files: dict[Path, dict[str, list[Path]]] = {}
        self._variables: dict[Path, set[str]] = {}
        self._models: dict[Path, set[str]] = {}
        self._unclaimed: dict[tuple[Path, Ignored], dict[Key, list[Path]]] = {}

    def folder_of(self, module: Path) -> Path:
        """Give the folder of a module's cassettes: beside the module, or under --urlcontext-cassette-dir."""
        if self._cassette_dir is None:
            return module.parent / "cassettes" / module.stem
        if module.parent.is_relative_to(self._root):
            # Two modules of one name, in different folders, must not share cassettes.
            return self._cassette_dir / module.parent.relative_to(self._root) / module.stem
        return self._cassette_dir / module.stem

    def files_of(self, module: Path, test: KnownTest, other_folder: Path | None = None) -> list[Path]:
        """Give the files that have the test's name, for any model, as the run first found them."""
        folders = {self.folder_of(module), other_folder or self.folder_of(module)}
        stems = {*test["stems"], *test["borrowed"]}
        return [path for folder in folders for stem in stems for path in self._files_in(folder).get(stem, ())]

    def files_of_fixtures(self, module: Path, test: KnownTest) -> list[Path]:
        """Give the files that are named after the test's shared fixtures, by its module or a conftest.py above it."""
        if len(test["owners"]) == 1:
            return []
        name = re.compile(rf"(^|\.)({'|'.join(map(re.escape, test['owners'][1:]))})\b")
        homes = [module, *(each / "conftest.py" for each in module.parents if each.is_relative_to(self._root))]
        by_stem = (self._files_in(self.folder_of(home)).items() for home in homes)
        return [path for items in by_stem for stem, files in items if name.search(stem) for path in files]

    def variables(self, folder: Path) -> set[str]:
        """Give the variables whose secrets were scrubbed from any cassette in a folder."""
        if folder not in self._variables:
            self._variables[folder] = {name for path in folder.glob("*") for name in _variables_in(path)}
        return self._variables[folder]

    def models_of(self, path: Path) -> set[str]:
        """Give the model in a cassette's label, or else the models that it calls. A missing or damaged file has none."""
        if not self._models.get(path):
            cassette = readable(path) or Cassette([])
            called = {each.endpoint.model for each in cassette.exchanges if each.endpoint and each.endpoint.model}
            self._models[path] = {cassette.label.model} if cassette.label and cassette.label.model else called
        return self._models[path]

    def _files_in(self, folder: Path) -> dict[str, list[Path]]:
        """Give a folder's files, by their names short of a model and a suffix."""
        if folder not in self._files:
            files = self._files[folder] = defaultdict(list)
            for path in folder.glob("*"):
                files[_without_any_model(path)].append(path)
        return self._files[folder]

    # Cassettes that no test uses

    def unused(self, results: Mapping[str, Result], models: Collection[str]) -> list[Path]:
        """Find the cassettes that no test uses. `results` are the run's, by node id.

        Only a test of ours that passed has shown which files it uses. Any other test keeps every file that it could
        own. A cassette stays if its model is not among `models`, or if its function ran only with other models.
        """
        used = {use.path for result in results.values() for use in result.uses}
        passed = {nodeid: result.model for nodeid, result in results.items() if result.outcome == "passed"}
        unused = [path for module in self.tests for path in self._unused_of(module, used, passed, models)]
        # A renamed module's tests fail for want of the very files that would go.
        if not any(result.outcome == "failed" for result in results.values()):
            unused += self._of_deleted_modules(used, models)
        return sorted(unused)

    def _unused_of(
        self, module: str, used: Collection[str], passed: Mapping[str, str | None], models: Collection[str]
    ) -> Iterator[Path]:
        stems: set[str] = set()
        owners: set[str] = set()
        models_run: dict[str, set[str]] = defaultdict(set)
        for test in self.tests[module]:
            stems.update(test["borrowed"])
            if test["nodeid"] not in passed:
                stems.update(test["stems"])
                owners.update(test["owners"])
            elif model := passed[test["nodeid"]]:
                for owner in test["owners"]:
                    models_run[owner].add(model)
        for path, label in _labelled_files(self.folder_of(Path(module)), Path(module).name, used, models):
            function = str(label.test).partition("::")[2].partition("[")[0]
            ran_on_its_model = label.model is None or label.model in models_run.get(function, models)
            if ran_on_its_model and without_model(path.stem, label.model) not in stems and function not in owners:
                yield path

    def _of_deleted_modules(self, used: Collection[str], models: Collection[str]) -> list[Path]:
        """Find the cassettes of deleted modules, in the folders that lie beside those of the collected ones.

        A module counts as deleted only if no file in the project has its name: its cassettes may be kept elsewhere.
        """
        modules = {self.folder_of(Path(module)): Path(module) for module in self.tests}
        neighbours = {folder for root in {each.parent for each in modules} for folder in root.glob("*")} - set(modules)
        orphans: dict[Path, str] = {}
        for folder in neighbours:
            name = f"{folder.name}.py"
            if not any(
                module.with_name(name).exists() for own, module in modules.items() if own.parent == folder.parent
            ):
                orphans |= {path: name for path, _ in _labelled_files(folder, name, used, models)}
        existing = {name for _, _, names in os.walk(self._root) for name in names} if orphans else set()
        return [path for path, name in orphans.items() if name not in existing]

    def first_without_a_cassette(self, results: Mapping[str, Result]) -> str | None:
        """Give the id of the first test that missed its cassette, or that has none and did not show that it needs none."""
        for nodeid, result in results.items():
            if any(use.is_missing for use in result.uses):
                return nodeid
        for module, tests in self.tests.items():
            recorded = {function_of(path.stem) for path in self.folder_of(Path(module)).glob("*")}
            for test in tests:
                has_passed = test["nodeid"] in results and results[test["nodeid"]].outcome == "passed"
                in_doubt = test["may_record"] and not has_passed and not test["borrowed"]
                if in_doubt and recorded.isdisjoint(map(function_of, [*test["stems"], *test["owners"][1:]])):
                    return test["nodeid"]
        return None

    # Cassettes that a renamed or moved test has lost

    def lost(self, wanted: Path, request: ModelRequest, ignored: Ignored) -> Path | None:
        """Find an unused cassette that holds `request`. Of several, give the one whose path is most like `wanted`."""
        ignored = ignored._replace(folder=None)  # a renamed test has another tmp_path
        key = MaskedRequest(request, ignored).key
        _, folders, moduleless = self._project
        found = []
        for folder in dict.fromkeys([wanted.parent, *folders]):
            found += [path for path in self._unclaimed_in(folder, ignored).get(key, ()) if path.exists()]
        # A module that was renamed or moved has taken its tests' names along, so their old files look as if in use.
        found += [folder / wanted.name for folder in moduleless if key in _keys_in(folder / wanted.name, ignored)]
        return max(found, key=lambda path: SequenceMatcher(None, str(path), str(wanted)).quick_ratio(), default=None)

    @cached_property
    def _project(self) -> tuple[dict[str, list[Path]], list[Path], list[Path]]:
        """The project's modules by their stems, the folders that may hold cassettes, and those of them that no module has."""
        modules = defaultdict(list)
        folders = []
        for top in {self._root, self._cassette_dir or self._root}:
            for name, subfolders, files in os.walk(top):
                subfolders[:] = [
                    each for each in subfolders if not each.startswith(".") and each not in _NOT_THE_PROJECTS
                ]
                folder = Path(name)
                for file in files:
                    if file.endswith(".py"):
                        modules[file.removesuffix(".py")].append(folder / file)
                if folder.parent.name == "cassettes" or (
                    self._cassette_dir and folder.is_relative_to(self._cassette_dir)
                ):
                    folders.append(folder)
        every_module = [module for namesakes in modules.values() for module in namesakes]
        owned = {*map(self.folder_of, every_module), *(each.parent / "cassettes" / each.stem for each in every_module)}
        return modules, folders, [folder for folder in folders if folder not in owned]

    def _unclaimed_in(self, folder: Path, ignored: Ignored) -> dict[Key, list[Path]]:
        """Give the folder's cassettes that no test could own, by the key of each request that they hold."""
        if (folder, ignored) in self._unclaimed:
            return self._unclaimed[folder, ignored]
        # A folder that is named after no module may belong to any that was collected.
        modules = self._project[0].get(folder.name) or list(map(Path, self.tests))
        tests = [test for module in modules for test in self.tests.get(str(module), ())]
        stems = {stem for test in tests for stem in (*test["stems"], *test["borrowed"])}
        words = {word for module in modules for word in re.findall(r"\w+", module.read_text("utf-8", "replace"))}
        not_collected = words - set(map(function_of, stems))  # such a function may still be there
        by_key = self._unclaimed[folder, ignored] = defaultdict(list)
        for path in sorted([*folder.glob("*.yaml"), *folder.glob("*.json")]):
            if stems.isdisjoint((path.stem, _without_any_model(path))) and function_of(path.stem) not in not_collected:
                for key in _keys_in(path, ignored):
                    by_key[key].append(path)
        return by_key


def own_or_latest(path: Path, model: str | None, others: Sequence[str] = ()) -> Path:
    """Give `path`, the test's cassette for `model`, or if there is none, the test's latest for another model.

    If the `others` are known, the folder need not be searched.
    """
    if model is None or path.exists():
        return path
    stem = without_model(path.stem, model)
    files = [path.with_stem(with_model(stem, other)) for other in others] or path.parent.glob(f"*{path.suffix}")
    siblings = [each for each in files if stem in (each.stem, each.stem.rpartition("@")[0]) and each.is_file()]
    return max(siblings, key=_recency, default=path)


def _recency(path: Path) -> tuple[datetime.date, float, str]:
    """Give the key by which the latest cassette sorts last.

    A checkout gives every file the same time, so the date in the cassette counts first.
    """
    written = path.stat().st_mtime
    cassette = readable(path)
    return (cassette.date if cassette else None) or datetime.date.fromtimestamp(written), written, path.name


def _without_any_model(path: Path) -> str:
    return path.stem.rpartition("@")[0] or path.stem


def _variables_in(path: Path) -> tuple[str, ...]:
    """Give the variables whose secrets were scrubbed from a cassette. Most have none, and are not parsed."""
    with suppress(OSError), open(path, "rb") as file:
        cassette = readable(path) if b"variables" in file.read(_BYTES_WITH_THE_LABEL) else None
        if cassette:
            return cassette.variables
    return ()


def _keys_in(path: Path, ignored: Ignored) -> set[Key]:
    """Give the masked keys of a cassette's model requests. A missing or damaged file has none."""
    cassette = readable(path) or Cassette([])
    requests = [each.scrubbed(Scrubber()).model_request for each in cassette.exchanges if each.endpoint]
    return {MaskedRequest(request, ignored).key for request in requests}


def _labelled_files(
    folder: Path, module: str, used: Collection[str], models: Collection[str]
) -> Iterator[tuple[Path, Label]]:
    """Give the folder's cassettes that were not used, and whose labels name `module` and one of `models` or none."""
    paths = [path for path in folder.glob("*.yaml") if str(path) not in used and not path.is_symlink()]
    if not paths:
        return
    # A test may have reached its file by a link, or by another spelling on a disk that ignores case.
    names = {path.name.lower() for path in paths}
    namesakes = [each for each in used if os.path.basename(each).lower() in names and os.path.exists(each)]
    for path in paths:
        cassette = None if any(map(path.samefile, namesakes)) else readable(path)
        label = cassette.label if cassette else None
        if label and label.test and label.test.partition("::")[0] == module and label.model in (None, *models):
            yield path, label
