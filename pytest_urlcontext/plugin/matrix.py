"""The matrix, which runs a test once for each model, and the names of tests without its parameter.

Neither the model's parameter nor pytest-repeat's counts as part of a test's name.
"""

from __future__ import annotations

import re
from collections.abc import Sequence

import pytest

from pytest_urlcontext.plugin.markers import MarkerError, pinned_model
from pytest_urlcontext.plugin.options import SETTINGS

_REPEAT = "__pytest_repeat_step_number"


class MatrixModel(str):
    """A parameter that --urlcontext-model made, as opposed to one of the user's own."""

    @property
    def id(self) -> str:
        """The model's name as it appears in a test's id."""
        return re.sub(r"[^A-Za-z0-9._-]", "_", self)


def parametrize_models(metafunc: pytest.Metafunc, for_a_shared_fixture: bool) -> None:
    """Give a test a parameter for each model, unless it parametrises `url_context_model` by itself.

    A shared fixture cannot see the test's pin, so where one needs the model the pin becomes a parameter too.
    """
    if _has_its_own_models(metafunc):
        return
    try:
        pin = pinned_model(metafunc.definition)
    except MarkerError:
        return  # `check_items` reports it
    names = [pin] if pin else metafunc.config.stash[SETTINGS].models
    if len(names) > 1 or (pin and for_a_shared_fixture):
        run_with(metafunc, names)


def run_with(metafunc: pytest.Metafunc, names: Sequence[str]) -> None:
    """Give a test a parameter for each of the named models."""
    models = [MatrixModel(name) for name in names]
    metafunc.parametrize("url_context_model", models, indirect=True, ids=[model.id for model in models])


def _has_its_own_models(metafunc: pytest.Metafunc) -> bool:
    for mark in metafunc.definition.iter_markers("parametrize"):
        names = mark.args[0] if mark.args else mark.kwargs.get("argnames", ())
        if isinstance(names, str):
            names = [name.strip() for name in names.split(",")]
        if "url_context_model" in names:
            return True
    return False


def matrix_model(item: pytest.Item) -> MatrixModel | None:
    """Give the model that the matrix gave the test, if it gave one."""
    model = item.callspec.params.get("url_context_model") if hasattr(item, "callspec") else None
    return model if isinstance(model, MatrixModel) else None


def without_matrix(text: str, item: pytest.Item) -> str:
    """Take the model's parameter off `text`, which ends in the test's name.

    That parameter is the last, and adding it must rename nothing.
    """
    model = matrix_model(item)
    return text if model is None else _without_last_parameter(re.escape(model.id), text)


def without_repeat(text: str, item: pytest.Item) -> str:
    """Take pytest-repeat's parameter off `text`, since repeats share a cassette. The model's must be off already."""
    repeat = item.callspec.params.get(_REPEAT) if hasattr(item, "callspec") else None
    return text if repeat is None else _without_last_parameter(rf"{repeat + 1}-\d+", text)


def _without_last_parameter(pattern: str, text: str) -> str:
    return re.sub(rf"\[{pattern}\]$|-{pattern}(?=\]$)", "", text)
