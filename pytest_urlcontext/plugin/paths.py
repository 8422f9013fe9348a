"""Where a test's cassette is kept."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import pytest

from pytest_urlcontext.cassette.index import Index
from pytest_urlcontext.cassette.names import slug, with_model
from pytest_urlcontext.legacy import cassette_name_spellings
from pytest_urlcontext.plugin.matrix import matrix_model, without_matrix, without_repeat
from pytest_urlcontext.plugin.options import SETTINGS
from pytest_urlcontext.plugin.saved_pages import listed_page
from pytest_urlcontext.providers.endpoint import names_model
from pytest_urlcontext.scrubbing.secrets import without_secrets

_INDEX = pytest.StashKey[Index]()
_DUPLICATES = pytest.StashKey[list[int]]()
"""For each of a test's stems, how many earlier tests have the same."""


def index_of(config: pytest.Config) -> Index:
    """Give the run's index of cassettes."""
    if _INDEX not in config.stash:
        config.stash[_INDEX] = Index(config.rootpath, config.stash[SETTINGS].cassette_dir)
    return config.stash[_INDEX]


def stems_for(name: str, scrubbed: str, duplicates: Iterable[int] = itertools.repeat(0)) -> list[str]:
    """Give the stem of a new cassette for `name`, and then those that an earlier release may have made of its secrets."""
    return list(map(slug, cassette_name_spellings(name, scrubbed), duplicates))


def note_duplicates(ours: Sequence[pytest.Item]) -> None:
    """Number the tests whose names differ only in a credential, before deselection hides any of them."""
    seen: Counter[tuple[str, str | None]] = Counter()
    for item in ours:
        name = without_matrix(item.name, item)
        scrubbed = without_secrets(name)
        if scrubbed != name:
            keys = [(stem, matrix_model(item)) for stem in stems_for(name, scrubbed)]
            item.stash[_DUPLICATES] = [seen[key] for key in keys]
            seen.update(set(keys))


def name_in_module(item: pytest.Item) -> str:
    """Give the test's name, with its class and its own parameters, but not the model's or pytest-repeat's."""
    return without_repeat(_name_with_repeat(item), item)


def _name_with_repeat(item: pytest.Item) -> str:
    name = item.nodeid.partition("::")[2] or item.name
    return without_matrix(name, item)


def own_stem(item: pytest.Item) -> str:
    """Give the name of a new cassette for the test, short of its model and suffix."""
    return _stems(item, name_in_module(item))[0]


def _stems(item: pytest.Item, name: str) -> list[str]:
    """Give the stem for a test called `name`, and then those that an earlier release may have made of its secrets."""
    page = listed_page(item)
    if page:
        return [page.stem]
    function, bracket, parameters = name.partition("[")
    name = function.replace("::", ".") + bracket + parameters
    return stems_for(name, without_secrets(name), item.stash.get(_DUPLICATES, [0]))


def label_of(item: pytest.Item) -> str:
    """Give the name by which the label inside a cassette knows the test."""
    return without_secrets(f"{item.path.name}::{name_in_module(item)}")


def folder_of(item: pytest.Item, get_fixture: Callable[[str], Any]) -> Path:
    """Give the folder of a test's cassette, which pytest-recording's `vcr_cassette_dir` decides unless our option does.

    `get_fixture` gives the value of one of the test's fixtures.
    """
    if listed_page(item):  # `urlcontext check` knows none of the project's settings
        return item.path.parent / "cassettes" / item.path.stem
    if item.config.stash[SETTINGS].cassette_dir or not item.config.pluginmanager.hasplugin("recording"):
        return index_of(item.config).folder_of(item.path)
    return Path(get_fixture("vcr_cassette_dir")).absolute()


def own_path(request: pytest.FixtureRequest, model: str | None) -> Path:
    """Give the path of the cassette of a test whose `vcr` cassette, if it has one, we have not taken over."""
    item = request.node
    folder = folder_of(item, request.getfixturevalue)
    if item.get_closest_marker("default_cassette") and item.config.pluginmanager.hasplugin("recording"):
        name = request.getfixturevalue("default_cassette_name").removesuffix(".yaml")
        return given_path(item, folder / f"{name}.yaml", model)
    with_repeat = _name_with_repeat(item)
    plain = without_repeat(with_repeat, item)
    for_all_repeats = _stems(item, plain)
    for_this_repeat = [] if with_repeat == plain else _stems(item, with_repeat)
    # A file that exists is kept. The one that says most of this very test comes first: its repeat, or its secret.
    stems = [*reversed(for_this_repeat), *reversed(for_all_repeats)]
    paths = {stem: folder / f"{with_model(stem, model)}.yaml" for stem in stems}
    for_a_new_file = paths[for_all_repeats[0]]
    if len(paths) == 1:
        return for_a_new_file
    return next((path for path in paths.values() if path.exists()), for_a_new_file)


def given_path(item: pytest.Item, path: Path, model: str | None) -> Path:
    """Give the path of a cassette for which pytest-recording chose `path`.

    The plain name stays with the model that has it, and each other model gets a file with its own name added.
    """
    plain = path.with_stem(without_matrix(path.stem, item))
    if not (plain.exists() or _path_with_model(plain, model).exists()):
        plain = plain.with_stem(without_repeat(plain.stem, item))
    if not plain.exists() and without_secrets(item.name) != item.name and "[" in plain.stem:
        plain = plain.with_stem(own_stem(item))  # a new file must not have a credential in its name
    for_this_model = _path_with_model(plain, model)
    if model is None or for_this_model.exists():
        return for_this_model
    stored_models = index_of(item.config).models_of(plain)
    if stored_models:
        has_the_plain_name = any(names_model(model, stored) for stored in stored_models)
    else:
        has_the_plain_name = matrix_model(item) in (None, item.config.stash[SETTINGS].models[0])
    return plain if has_the_plain_name else for_this_model


def _path_with_model(path: Path, model: str | None) -> Path:
    return path.with_stem(with_model(path.stem, model))
