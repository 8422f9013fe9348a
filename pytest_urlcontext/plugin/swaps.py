"""Reading and checking the values of --urlcontext-try."""

from __future__ import annotations

import os

import pytest

from pytest_urlcontext.evidence.models import MODEL_NAME, Swap, is_claude, same_model, short_name


def read_swaps(config: pytest.Config) -> tuple[Swap, ...]:
    """Give the swaps that --urlcontext-try asks for.

    Raises pytest.UsageError for a value that is malformed or at odds with another option.
    """
    values = config.getoption("urlcontext_try") or ()
    swaps = tuple(dict.fromkeys(map(_parsed, values)))
    if not swaps:
        return ()
    _check_other_options(config)
    _check_no_overlap(swaps)
    return swaps


def _check_no_overlap(swaps: tuple[Swap, ...]) -> None:
    taken_by: dict[str | bool, Swap] = {}
    for swap in swaps:
        # A swap takes the calls to its old model or, if it names none, those on its new model's service.
        calls = short_name(swap.old) if swap.old else is_claude(swap.new)
        if calls in taken_by:
            raise pytest.UsageError(
                f"--urlcontext-try {taken_by[calls]} and {swap} would take the same calls: try one in each run"
            )
        taken_by[calls] = swap


def _parsed(value: str) -> Swap:
    names = [name.strip().removeprefix("models/") for name in value.split("=")]
    if len(names) > 2 or not all(map(_is_a_model_name, names)):
        raise pytest.UsageError(f"--urlcontext-try takes a model's name, or OLD=NEW, and not {value!r}")
    if len(names) == 1:
        return Swap(None, names[0])
    if same_model(*names):
        raise pytest.UsageError(f"--urlcontext-try {value} changes nothing: --urlcontext-verify asks the same model")
    return Swap(*names)


def _is_a_model_name(name: str) -> bool:
    # In `pytest --urlcontext-try tests/`, the model was forgotten.
    is_a_path = name.endswith(("/", ".py")) or "::" in name or os.path.isdir(name)
    return MODEL_NAME.fullmatch(name) is not None and not is_a_path


def _check_other_options(config: pytest.Config) -> None:
    mode = config.getoption("record_mode", None)
    if mode not in (None, "none"):
        raise pytest.UsageError(f"--urlcontext-try writes no cassette, so it cannot go with --record-mode={mode}")
    if config.getoption("urlcontext_prune"):
        raise pytest.UsageError("--urlcontext-try changes no cassette, so it cannot go with --urlcontext-prune")
    if config.getoption("disable_recording", False):
        raise pytest.UsageError(
            "--urlcontext-try compares with the cassettes, so it cannot go with --disable-recording"
        )
