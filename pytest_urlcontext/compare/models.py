"""Telling when two sides asked different models, and whether the new model really answered."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from pytest_urlcontext.evidence.models import same_model
from pytest_urlcontext.evidence.result import Change
from pytest_urlcontext.evidence.turn import Turn


def is_across_models(old: Sequence[Turn], new: Sequence[Turn]) -> bool:
    """Say whether the two sides' samples of a request were asked of different models."""
    before = old[0].first
    after = new[0].first
    if after.in_place_of and after.model:
        return not same_model(after.in_place_of, after.model)
    if before.model is None or after.model is None or same_model(before.model, after.model):
        return False
    # An alias, or a name that a suite's hook made up, may have stood for the new model all along.
    same_version = after.model_version is not None and after.model_version == before.model_version
    return after.served_by_another or not same_version


def why_not_answered(old: Sequence[Turn], new: Sequence[Turn]) -> str | None:
    """Say why the model that the new side asked did not really answer.

    Give None if it did answer, or if both sides asked the same model.
    """
    if not is_across_models(old, new):
        return None
    for turn in new:
        call = turn.last
        if call.rejected and call.error and call.error.is_an_unknown_model:
            return f"the model {call.model} is unknown or retired"
        if call.error is None and call.served_by_another and call.model_version in _versions(old):
            return f"{call.model} was served by {call.model_version}, as the old side was"
    return None


def compare_versions(old: Sequence[Turn], new: Sequence[Turn]) -> Iterator[Change]:
    """Give a change if the two sides were served by different model versions."""
    was = _versions(old)
    now = _versions(new)
    if was and now and was != now:
        yield Change(kind="change", detail=f"served by {', '.join(was)} -> {', '.join(now)}")


def _versions(turns: Sequence[Turn]) -> list[str]:
    return sorted({turn.last.model_version for turn in turns if turn.error is None and turn.last.model_version})
