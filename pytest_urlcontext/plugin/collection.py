"""At collection: bad markers, and a test's name apart from its model."""

from __future__ import annotations

import pytest

from pytest_urlcontext.evidence.redaction import redact_urls
from pytest_urlcontext.plugin.markers import MarkerError, expectations_of, pinned_model
from pytest_urlcontext.plugin.options import SETTINGS
from pytest_urlcontext.report.text import visible


class MatrixModel(str):
    """A parameter that --urlcontext-model made, as opposed to one of the user's own."""

    @property
    def id(self) -> str:
        return "".join(each if each.isascii() and (each.isalnum() or each in "._-") else "_" for each in self)


def parametrize_models(metafunc: pytest.Metafunc) -> None:
    for mark in metafunc.definition.iter_markers("parametrize"):
        names = mark.args[0] if mark.args else mark.kwargs.get("argnames", ())
        if "url_context_model" in (map(str.strip, names.split(",")) if isinstance(names, str) else names):
            return
    try:
        if pinned_model(metafunc.definition):
            return
    except MarkerError:
        return  # `check_items` reports it
    models = list(map(MatrixModel, metafunc.config.stash[SETTINGS].models))
    metafunc.parametrize("url_context_model", models, indirect=True, ids=[model.id for model in models])


def matrix_model(item: pytest.Item) -> MatrixModel | None:
    model = item.callspec.params.get("url_context_model") if hasattr(item, "callspec") else None
    return model if isinstance(model, MatrixModel) else None


def without_matrix(text: str, item: pytest.Item) -> str:
    """`text` ends in the item's name. Our parameter is the last, and adding it must rename nothing."""
    model = matrix_model(item)
    if model is None:
        return text
    if text.endswith(f"[{model.id}]"):
        return text.removesuffix(f"[{model.id}]")
    return text.removesuffix(f"-{model.id}]") + "]" if text.endswith(f"-{model.id}]") else text


def check_items(report: pytest.CollectReport, ours: list[pytest.Item]) -> None:
    """Turn bad markers into an error of the collector, and run a parameter that pins its model only once."""
    errors: dict[str, str] = {}
    repeats = set()
    for item in ours:
        try:
            expectations_of(item)
            if pinned_model(item) and matrix_model(item) not in (None, item.config.stash[SETTINGS].models[0]):
                repeats.add(item)
        except MarkerError as error:
            errors.setdefault(f"{item.nodeid.partition('[')[0]} {error}", f"{item.nodeid}: {error}")
    report.result[:] = [] if errors else [each for each in report.result if each not in repeats]
    if errors:
        report.outcome = "failed"
        report.longrepr = "\n".join(map(visible, redact_urls("\n".join(errors.values())).split("\n")))
