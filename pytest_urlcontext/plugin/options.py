"""Our options and ini settings, and the `Settings` that a run resolves from them."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, Literal, NamedTuple

import pytest

from pytest_urlcontext.client import DEFAULT_MODEL
from pytest_urlcontext.evidence.models import MODEL_NAME, Swap, is_claude, same_model, short_name
from pytest_urlcontext.evidence.odds import MOST_TRIES
from pytest_urlcontext.report import REPORT_SUFFIXES

# A number in a TOML table needs an ini type that older pytest lacks.
_NUMBER_TYPE: Any = "float" if pytest.version_tuple[:2] >= (8, 4) else "string"
# Each option's name, with its metavar, its ini type and its help.
_WITH_A_VALUE: dict[str, tuple[str, Any, str]] = {
    "model": ("M", "args", f"the model under test (default: {DEFAULT_MODEL}); repeat it to compare models"),
    "cassette-dir": ("DIR", "string", "the root of the cassettes (default: cassettes/ beside each test file)"),
    "rpm": ("N", _NUMBER_TYPE, "at most N live requests a minute for each model, over all xdist workers"),
    "token-tolerance": (
        "X",
        _NUMBER_TYPE,
        "a move in tool tokens by more than this share is a regression (default: to halve or double)",
    ),
    "tries": (
        "N",
        _NUMBER_TYPE,
        f"in a verify, try a failing test at most N times (default: {MOST_TRIES}); 1 turns that off",
    ),
    "max-age": ("DAYS", _NUMBER_TYPE, "a cassette that is older fails, or is recorded again if the mode records"),
    "report": ("PATH", "args", "write a .json, .md, .html or .csv report; repeatable"),
}
_TOOL_PARTS_HELP = "have the url_context fixture ask for server-side tool parts (Gemini 3 and later)"
_STRICT_HELP = "fail on any drift from another recorder's cassette"
_TRY_HELP = "a verify in which the calls that have the tool, or all those to OLD, go to the model NEW; repeatable"
_FLAGS = {
    "verify": "run live, compare with the cassettes, fail on a regression, and write no cassette",
    "update": "record only the stale tests again: those with a changed request, an unused call, a failure or no cassette",
    "pending": "replay the recordings that live runs left pending, instead of the cassettes",
    "prune": "delete the cassettes that no test uses",
    "tool-parts": _TOOL_PARTS_HELP,
    "strict": _STRICT_HELP,
}


class Settings(NamedTuple):
    """What the command line and the ini file ask of this run, resolved once."""

    models: tuple[str, ...]
    models_were_given: bool
    """Whether the models come from the command line."""
    swaps: tuple[Swap, ...]
    """The values of --urlcontext-try. With any, `verify` is true."""
    cassette_dir: Path | None
    rpm: float | None
    token_tolerance: float | None
    """None unless the user has given one."""
    reports: tuple[Path, ...]
    verify: bool
    tries: int
    """The most tries of one test in a verify."""
    times: int
    """The fewest."""
    update: bool
    pending: bool
    prune: bool
    tool_parts: bool
    strict: bool
    max_age: float | None
    ignore: tuple[re.Pattern[str], ...]

    @property
    def compares(self) -> bool:
        """Whether the run's calls may be compared with others, now or by way of a report."""
        return self.verify or bool(self.reports) or len(self.models) > 1


SETTINGS = pytest.StashKey[Settings]()
COLLECTED = pytest.StashKey[dict[pytest.Collector, Sequence[object]]]()
"""What each collector found, before any of it was deselected."""
PURPOSE = pytest.StashKey[Literal["control", "update"] | None]()
"""Why the running test is run again, if that calls for another policy than the run's."""
TAKING_OVER = pytest.StashKey[Callable[[object], None]]()
"""The function to hand the suite's vcrpy settings to. It is set only while a test of ours starts its `vcr` cassette."""


def add_options(parser: pytest.Parser) -> None:
    """Declare our command-line options and ini settings."""
    group = parser.getgroup("urlcontext", "Gemini URL context")
    for name, (metavar, ini_type, help_text) in _WITH_A_VALUE.items():
        action = "append" if ini_type == "args" else "store"
        group.addoption(f"--urlcontext-{name}", action=action, metavar=metavar, help=help_text)
        parser.addini(f"urlcontext_{name.replace('-', '_')}", help_text, type=ini_type, default=None)
    group.addoption("--urlcontext-try", action="append", metavar="[OLD=]NEW", help=_TRY_HELP)
    group.addoption("--urlcontext-times", metavar="N", help="in a verify, run every test at least N times")
    for name, help_text in _FLAGS.items():
        group.addoption(f"--urlcontext-{name}", action="store_true", help=help_text)
    parser.addini("urlcontext_tool_parts", _TOOL_PARTS_HELP, type="bool", default=False)
    parser.addini("urlcontext_strict", _STRICT_HELP, type="bool", default=False)
    parser.addini(
        "urlcontext_ignore",
        "regular expressions, one a line, for text to ignore in matching",
        type="linelist",
    )


def resolve(config: pytest.Config) -> Settings:
    """Read and check the run's settings. The command line wins over the ini file. Raises pytest.UsageError."""
    cassette_dir = _given(config, "cassette_dir")
    reports = _given(config, "report")
    given_tolerance = _given(config, "token_tolerance").value
    tolerance = _number("token-tolerance", given_tolerance, "a share from 0 to 1, such as 0.1", 0, 1)
    swaps = _read_swaps(config)
    models = _given(config, "model").value or [DEFAULT_MODEL]
    settings = Settings(
        models=tuple(dict.fromkeys(model.strip() for model in models)),
        models_were_given=bool(config.getoption("urlcontext_model")),
        swaps=swaps,
        cassette_dir=cassette_dir.locate(cassette_dir.value).resolve() if cassette_dir.value else None,
        rpm=_number("rpm", _given(config, "rpm").value, "a number above 0", 1e-3, 1e9),
        token_tolerance=tolerance,
        reports=tuple(reports.locate(path) for path in reports.value or ()),
        verify=config.getoption("urlcontext_verify") or bool(swaps),
        tries=_count("tries", _given(config, "tries").value) or MOST_TRIES,
        times=_count("times", config.getoption("urlcontext_times")) or 1,
        update=config.getoption("urlcontext_update"),
        pending=config.getoption("urlcontext_pending"),
        prune=config.getoption("urlcontext_prune"),
        tool_parts=_given(config, "tool_parts").value,
        strict=_given(config, "strict").value,
        max_age=_number("max-age", _given(config, "max_age").value, "a number of days, 0 or more", 0, 1e9),
        ignore=tuple(map(_pattern, config.getini("urlcontext_ignore"))),
    )
    _check(settings, config)
    return settings


class _Given(NamedTuple):
    """A setting's value, and the folder where it was written: the shell's or the ini file's."""

    value: Any
    folder: Path

    def locate(self, path: str) -> Path:
        """Give the full form of a path in the value, which is relative to where it was written."""
        return self.folder / Path(path).expanduser()


def _given(config: pytest.Config, name: str) -> _Given:
    """Read one setting from the command line, or else from the ini file."""
    option = config.getoption(f"urlcontext_{name}")
    if option is not None and option is not False:
        return _Given(option, config.invocation_params.dir)
    try:
        ini_value = config.getini(f"urlcontext_{name}")
    except (TypeError, ValueError, pytest.UsageError) as error:
        raise pytest.UsageError(f"urlcontext_{name}: {error}") from None
    return _Given(ini_value, config.inipath.parent if config.inipath else config.rootpath)


def _pattern(given: str) -> re.Pattern[str]:
    try:
        return re.compile(given)
    except re.error as error:
        raise pytest.UsageError(f"urlcontext_ignore: {given!r} is not a regular expression: {error}") from None


def _number(name: str, given: Any, wanted: str, lowest: float, highest: float) -> float | None:
    """Read the number of the option `name`, or give None if it has none. `wanted` puts the allowed range in words."""
    if given is None or given == "":
        return None
    try:
        if lowest <= float(given) <= highest:
            return float(given)
    except ValueError:
        pass
    raise pytest.UsageError(f"--urlcontext-{name} must be {wanted}, not {given!r}")


def _count(name: str, given: Any) -> int | None:
    number = _number(name, given, "a whole number from 1 to 1,000", 1, 1000)
    if number is not None and not number.is_integer():
        raise pytest.UsageError(f"--urlcontext-{name} must be a whole number, not {given!r}")
    return None if number is None else int(number)


def _check(settings: Settings, config: pytest.Config) -> None:
    """Raise pytest.UsageError for a setting that is malformed, or at odds with another option."""
    if not all(settings.models):
        raise pytest.UsageError("--urlcontext-model needs a model's name, and was given an empty one")
    for path in settings.reports:
        if path.suffix.lower() not in REPORT_SUFFIXES:
            raise pytest.UsageError(f"--urlcontext-report must end in .json, .md, .html or .csv, unlike {path.name!r}")
    if settings.times > 1 and not settings.verify:
        raise pytest.UsageError("--urlcontext-times samples the live service: add --urlcontext-verify")
    _check_combination(settings, config)


def _check_combination(settings: Settings, config: pytest.Config) -> None:
    mode = config.getoption("record_mode", None)
    is_disabled = config.getoption("disable_recording", False)
    verify = "--urlcontext-try" if settings.swaps else "--urlcontext-verify"
    # Suites keep the other modes in `addopts`, so our options override those.
    rewrite = f"--record-mode={mode}" if mode in ("rewrite", "all") else None
    prune = "--urlcontext-prune" if settings.prune else None
    live = "--disable-recording" if is_disabled else None
    clashes: list[tuple[object, str, list[str | None]]] = [
        (settings.verify, f"{verify} changes no cassette", [rewrite, prune]),
        (settings.swaps, f"{verify} compares with the cassettes", [live]),
        (is_disabled, "--disable-recording changes no cassette", [prune]),
        (config.getoption("lf", False), "--lf hides tests from collection", [prune]),
        (
            settings.update,
            "--urlcontext-update decides what to record",
            [rewrite, live, verify if settings.verify else None],
        ),
        (
            settings.pending,
            "--urlcontext-pending only replays",
            [
                rewrite,
                live,
                prune,
                verify if settings.verify else None,
                "--urlcontext-update" if settings.update else None,
            ],
        ),
    ]
    for is_given, what_it_does, others in clashes:
        for other in filter(None, others if is_given else ()):
            raise pytest.UsageError(f"{what_it_does}, so it cannot go with {other}")


def _read_swaps(config: pytest.Config) -> tuple[Swap, ...]:
    """Give the swaps that --urlcontext-try asks for.

    Raises pytest.UsageError for a value that is malformed or at odds with another option.
    """
    values = config.getoption("urlcontext_try") or ()
    swaps = tuple(dict.fromkeys(map(_parsed, values)))
    if not swaps:
        return ()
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
