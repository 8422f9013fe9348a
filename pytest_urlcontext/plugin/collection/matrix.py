"""The parameters that are no part of a test's name: the model's, and pytest-repeat's."""

from __future__ import annotations

import re

import pytest

from pytest_urlcontext.plugin.markers import MarkerError, pinned_model
from pytest_urlcontext.plugin.options import SETTINGS

_REPEAT = "__pytest_repeat_step_number"


class MatrixModel(str):
    """A parameter that --urlcontext-model made, as opposed to one of the user's own."""

    @property
    def id(self) -> str:
        return "".join(each if each.isascii() and (each.isalnum() or each in "._-") else "_" for each in self)


def parametrize_models(metafunc: pytest.Metafunc, for_a_shared_fixture: bool) -> None:
    """A shared fixture cannot see the test's pin, so there the pin becomes a parameter too."""
    for mark in metafunc.definition.iter_markers("parametrize"):
        names = mark.args[0] if mark.args else mark.kwargs.get("argnames", ())
        if "url_context_model" in (map(str.strip, names.split(",")) if isinstance(names, str) else names):
            return
    try:
        pin = pinned_model(metafunc.definition)
    except MarkerError:
        return  # `check_items` reports it
    models = list(map(MatrixModel, [pin] if pin else metafunc.config.stash[SETTINGS].models))
    if models[1:] or (pin and for_a_shared_fixture):
        metafunc.parametrize("url_context_model", models, indirect=True, ids=[model.id for model in models])


def matrix_model(item: pytest.Item) -> MatrixModel | None:
    model = item.callspec.params.get("url_context_model") if hasattr(item, "callspec") else None
    return model if isinstance(model, MatrixModel) else None


def without_matrix(text: str, item: pytest.Item) -> str:
    """`text` ends in the item's name. Our parameter is the last, and adding it must rename nothing."""
    model = matrix_model(item)
    return text if model is None else _without_last(re.escape(model.id), text)


def without_repeat(text: str, item: pytest.Item) -> str:
    """`text` is without the matrix. Repeats share a cassette."""
    repeat = item.callspec.params.get(_REPEAT) if hasattr(item, "callspec") else None
    return text if repeat is None else _without_last(rf"{repeat + 1}-\d+", text)


def _without_last(parameter: str, text: str) -> str:
    return re.sub(rf"\[{parameter}\]$|-{parameter}(?=\]$)", "", text)
