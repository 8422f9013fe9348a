"""Where a test's cassette is kept."""

from __future__ import annotations

import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import pytest

from pytest_urlcontext.cassette.contents import CassetteError
from pytest_urlcontext.cassette.loading import load_cassette
from pytest_urlcontext.cassette.names import slug, with_model
from pytest_urlcontext.evidence.redaction import redact_urls
from pytest_urlcontext.plugin.collection.items import TWIN
from pytest_urlcontext.plugin.collection.matrix import matrix_model, without_matrix, without_repeat
from pytest_urlcontext.plugin.options import SETTINGS
from pytest_urlcontext.wire.apis.endpoint import names_model


def module_folder(config: pytest.Config, module: Path) -> Path:
    root = config.stash[SETTINGS].cassette_dir
    if root is None:
        return module.parent / "cassettes" / module.stem
    # Two modules of one name, in different folders, must not share cassettes.
    inside = module.parent.is_relative_to(config.rootpath)
    return root / (module.parent.relative_to(config.rootpath) if inside else "") / module.stem


def name_in_module(item: pytest.Item) -> str:
    return without_repeat(without_matrix(item.nodeid.partition("::")[2] or item.name, item), item)


def own_stem(item: pytest.Item, name: str | None = None) -> str:
    """The file's name, short of its model and suffix."""
    function, bracket, parameters = (name or name_in_module(item)).partition("[")
    return slug(function.replace("::", ".") + bracket + parameters, item.stash.get(TWIN, 0))


def label_of(item: pytest.Item) -> str:
    return redact_urls(f"{item.path.name}::{name_in_module(item)}")


def folder_of(item: pytest.Item, fixture: Callable[[str], Any]) -> Path:
    """`fixture` gives the value of one of pytest-recording's."""
    if item.config.stash[SETTINGS].cassette_dir or not item.config.pluginmanager.hasplugin("recording"):
        return module_folder(item.config, item.path)
    return Path(fixture("vcr_cassette_dir")).absolute()


def own_path(request: pytest.FixtureRequest, model: str | None) -> Path:
    item = request.node
    folder = folder_of(item, request.getfixturevalue)
    if item.get_closest_marker("default_cassette") and item.config.pluginmanager.hasplugin("recording"):
        name = request.getfixturevalue("default_cassette_name").removesuffix(".yaml")
        return given_path(item, folder / f"{name}.yaml", model)
    with_repeat = without_matrix(item.nodeid.partition("::")[2] or item.name, item)
    shared, own = (f"{with_model(own_stem(item, name), model)}.yaml" for name in (None, with_repeat))
    # A repeat that already has a file of its own keeps it.
    return folder / (own if own != shared and (folder / own).exists() else shared)


def given_path(item: pytest.Item, path: Path, model: str | None) -> Path:
    """For a name that pytest-recording chose: it stays with the model that has it, and other models get their own."""
    plain = path.with_stem(without_matrix(path.stem, item))
    if not (plain.exists() or plain.with_stem(with_model(plain.stem, model)).exists()):
        plain = plain.with_stem(without_repeat(plain.stem, item))
    if not plain.exists() and redact_urls(item.name) != item.name and "[" in plain.stem:
        plain = plain.with_stem(own_stem(item))  # a new file must not have a credential in its name
    own = plain.with_stem(with_model(plain.stem, model))
    if model is None or own.exists():
        return own
    with suppress(CassetteError):
        if cassette := load_cassette(plain, plain.name):
            called = {each.endpoint.model for each in cassette.exchanges if each.endpoint} - {None}
            owners = {cassette.label.model} if cassette.label and cassette.label.model else called
            if owners:
                return plain if any(names_model(model, owner) for owner in owners) else own
    return plain if matrix_model(item) in (None, item.config.stash[SETTINGS].models[0]) else own


def shown(config: pytest.Config, path: Path) -> str:
    """From the folder that pytest was started in, if it lies below that."""
    text, start = str(path), f"{config.invocation_params.dir}{os.sep}"
    return text.removeprefix(start).replace(os.sep, "/")
