"""The names of our options and markers, and the settings that a run resolves from them."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any, NamedTuple

import pytest

from pytest_urlcontext.client import DEFAULT_MODEL
from pytest_urlcontext.compare import DEFAULT_TOLERANCE
from pytest_urlcontext.evidence.models import Swap
from pytest_urlcontext.plugin.swaps import read_swaps
from pytest_urlcontext.report import REPORT_SUFFIXES

# A number in a TOML table needs an ini type that older pytest lacks.
_NUMBER: Any = "float" if pytest.version_tuple[:2] >= (8, 4) else "string"
_WITH_A_VALUE: dict[str, tuple[str, Any, str]] = {
    "model": ("M", "args", f"the model under test (default: {DEFAULT_MODEL}); repeat it to compare models"),
    "cassette-dir": ("DIR", "string", "the root of the cassettes (default: cassettes/ beside each test file)"),
    "rpm": ("N", _NUMBER, "at most N live requests a minute for each model, over all xdist workers"),
    "token-tolerance": ("X", _NUMBER, "the share by which tool tokens may move in a comparison (default: 0.10)"),
    "max-age": ("DAYS", _NUMBER, "a cassette that is older fails, or is recorded again if the mode records"),
    "report": ("PATH", "args", "write a .json, .md or .html report; repeatable"),
}
_TOOL_PARTS = "have the url_context fixture ask for server-side tool parts (Gemini 3 and later)"
_STRICT = "a request that has drifted from a cassette of the suite's own is a miss"
_TRY = "a verify in which the calls that have the tool, or all those to OLD, go to the model NEW; repeatable"
_FLAGS = {
    "verify": "run live, compare with the cassettes, fail on a regression, and write no cassette",
    "prune": "delete the cassettes that no test uses",
    "tool-parts": _TOOL_PARTS,
    "strict": _STRICT,
}


class Settings(NamedTuple):
    models: tuple[str, ...]
    models_were_given: bool
    """Whether they come from the command line."""
    swaps: tuple[Swap, ...]
    """The values of --urlcontext-try. With any, `verify` is true."""
    cassette_dir: Path | None
    rpm: float | None
    token_tolerance: float
    reports: tuple[Path, ...]
    verify: bool
    prune: bool
    tool_parts: bool
    strict: bool
    max_age: float | None
    ignore: tuple[re.Pattern[str], ...]


SETTINGS = pytest.StashKey[Settings]()


def add_options(parser: pytest.Parser) -> None:
    group = parser.getgroup("urlcontext", "Gemini URL context")
    for name, (metavar, kind, text) in _WITH_A_VALUE.items():
        action = "append" if kind == "args" else "store"
        group.addoption(f"--urlcontext-{name}", action=action, metavar=metavar, help=text)
        parser.addini(f"urlcontext_{name.replace('-', '_')}", text, type=kind, default=None)
    group.addoption("--urlcontext-try", action="append", metavar="[OLD=]NEW", help=_TRY)
    for name, text in _FLAGS.items():
        group.addoption(f"--urlcontext-{name}", action="store_true", help=text)
    parser.addini("urlcontext_tool_parts", _TOOL_PARTS, type="bool", default=False)
    parser.addini("urlcontext_strict", _STRICT, type="bool", default=False)
    parser.addini(
        "urlcontext_ignore",
        "regular expressions, one a line, for text that does not count in matching",
        type="linelist",
    )


def resolve(config: pytest.Config) -> Settings:
    """The command line wins. A path is relative to where it was written: the shell's folder or the ini file's."""

    def value(name: str) -> tuple[Any, Path]:
        if (given := config.getoption(f"urlcontext_{name}")) is not None and given is not False:
            return given, config.invocation_params.dir
        try:
            return config.getini(f"urlcontext_{name}"), config.inipath.parent if config.inipath else config.rootpath
        except (TypeError, ValueError, pytest.UsageError) as error:
            raise pytest.UsageError(f"urlcontext_{name}: {error}") from None

    (folder, folder_base), (reports, report_base) = value("cassette_dir"), value("report")
    tolerance = _number("token-tolerance", value("token_tolerance")[0], "a share from 0 to 1, such as 0.1", 0, 1)
    swaps = read_swaps(config)
    settings = Settings(
        models=tuple(dict.fromkeys(model.strip() for model in value("model")[0] or [DEFAULT_MODEL])),
        models_were_given=bool(config.getoption("urlcontext_model")),
        swaps=swaps,
        cassette_dir=(folder_base / Path(folder).expanduser()).resolve() if folder else None,
        rpm=_number("rpm", value("rpm")[0], "a number above 0", 1e-3, 1e9),
        token_tolerance=DEFAULT_TOLERANCE if tolerance is None else tolerance,
        reports=tuple(report_base / Path(path).expanduser() for path in reports or ()),
        verify=config.getoption("urlcontext_verify") or bool(swaps),
        prune=config.getoption("urlcontext_prune"),
        tool_parts=value("tool_parts")[0],
        strict=value("strict")[0],
        max_age=_number("max-age", value("max_age")[0], "a number of days, 0 or more", 0, 1e9),
        ignore=tuple(map(_pattern, config.getini("urlcontext_ignore"))),
    )
    _check(settings, config)
    return settings


def _pattern(given: str) -> re.Pattern[str]:
    try:
        return re.compile(given)
    except re.error as error:
        raise pytest.UsageError(f"urlcontext_ignore: {given!r} is not a regular expression: {error}") from None


def _number(name: str, given: Any, wanted: str, lowest: float, highest: float) -> float | None:
    if given is None or given == "":
        return None
    try:
        if lowest <= float(given) <= highest:
            return float(given)
    except ValueError:
        pass
    raise pytest.UsageError(f"--urlcontext-{name} must be {wanted}, not {given!r}")


def _check(settings: Settings, config: pytest.Config) -> None:
    if not all(settings.models):
        raise pytest.UsageError("--urlcontext-model needs a model's name, and was given an empty one")
    for path in settings.reports:
        if path.suffix.lower() not in REPORT_SUFFIXES:
            raise pytest.UsageError(f"--urlcontext-report must end in .json, .md or .html, unlike {path.name!r}")
    if settings.verify and (mode := config.getoption("record_mode", None)) in ("rewrite", "all"):
        raise pytest.UsageError(f"--urlcontext-verify writes nothing, so it cannot go with --record-mode={mode}")
    if settings.prune:
        for flag, dest in (("--urlcontext-verify", "urlcontext_verify"), ("--disable-recording", "disable_recording")):
            if config.getoption(dest, False):
                raise pytest.UsageError(f"{flag} changes no cassette, so it cannot go with --urlcontext-prune")
        if config.getoption("lf", False):
            raise pytest.UsageError("--lf hides tests from collection, so it cannot go with --urlcontext-prune")
