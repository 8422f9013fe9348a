"""What is settled at collection: bad markers, the model matrix, and which tests have a name in common."""

from __future__ import annotations

from collections import Counter
from pathlib import Path

import pytest

from pytest_urlcontext.evidence.redaction import redact_urls
from pytest_urlcontext.plugin.markers import MarkerError, expectations_of, pinned_model
from pytest_urlcontext.plugin.options import SETTINGS
from pytest_urlcontext.report.text import visible

TWIN = pytest.StashKey[int]()
"""A test's place among those whose names differ only in a credential."""
_NAMED = pytest.StashKey[dict[tuple[Path, str], set[str]]]()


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


def note_cassettes(ours: list[pytest.Item]) -> None:
    """What a test's cassette depends on among its neighbours, which deselection will hide."""
    twins: Counter[tuple[str, str | None]] = Counter()
    for item in ours:
        if (redacted := redact_urls(name := without_matrix(item.name, item))) != name:
            item.stash[TWIN] = twins[redacted, matrix_model(item)]
            twins[redacted, matrix_model(item)] += 1
        if named := _named_cassette(item):
            item.config.stash.setdefault(_NAMED, {}).setdefault(named, set()).add(without_matrix(item.nodeid, item))


def shares_cassette(item: pytest.Item) -> bool:
    named = item.config.stash.get(_NAMED, None)
    return named is not None and (key := _named_cassette(item)) is not None and len(named.get(key, ())) > 1


def _named_cassette(item: pytest.Item) -> tuple[Path, str] | None:
    mark = item.get_closest_marker("default_cassette")
    return (item.path, str(mark.args[0]).removesuffix(".yaml")) if mark and mark.args else None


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
