"""The command lines that we tell a user to run next."""

from __future__ import annotations

import os
import shlex
import subprocess
from collections.abc import Iterable
from pathlib import Path

import pytest

from pytest_urlcontext.evidence.redaction import redact_urls
from pytest_urlcontext.plugin.collection.paths import shown
from pytest_urlcontext.plugin.options import SETTINGS

# The options that decide what is asked, and where it is kept.
_CARRIED = {
    "inifilename": "-c",
    "rootdir": "--rootdir",
    "urlcontext_model": "--urlcontext-model",
    "urlcontext_cassette_dir": "--urlcontext-cassette-dir",
    "urlcontext_max_age": "--urlcontext-max-age",
    "urlcontext_rpm": "--urlcontext-rpm",
    "urlcontext_token_tolerance": "--urlcontext-token-tolerance",
}


def address(item: pytest.Item) -> str:
    """The argument that selects the test, from the folder that pytest was started in."""
    name = item.nodeid.partition("::")[2]
    # A parameter that holds a credential is not to be printed, so its whole function stands in.
    return f"{shown(item.config, item.path)}::{name if redact_urls(name) == name else name.partition('[')[0]}"


def rerun(config: pytest.Config, addresses: Iterable[str], *flags: str, model: str | None = None) -> str:
    """Give the command that runs those tests with `flags`, and with this run's settings but for a given `model`."""
    words = [*dict.fromkeys(addresses), *flags]
    for override in config.getoption("override_ini") or ():
        words += ["-o", override] if override.startswith("urlcontext_") else []
    for dest, flag in _CARRIED.items():
        given = model if model and dest == "urlcontext_model" else config.getoption(dest, None) or []
        for value in given if isinstance(given, list) else [given]:
            words += [f"{flag}={value}"] if flag.startswith("--") else [flag, str(value)]
    return _joined([*words, *(["--urlcontext-tool-parts"] if config.getoption("urlcontext_tool_parts") else [])])


def resume(config: pytest.Config, addresses: Iterable[str], mode: str) -> str:
    """Finishes a run that an outage stopped, and sends no request that was answered again."""
    if mode in ("once", "new_episodes"):
        return redact_urls(_joined(config.invocation_params.args))
    flag = {"verify": "--urlcontext-verify", "live": "--disable-recording"}.get(mode, "--record-mode=rewrite")
    swaps = config.stash[SETTINGS].swaps if mode == "verify" else ()
    flags = [f"--urlcontext-try={swap}" for swap in swaps] or [flag]
    workers = config.getoption("numprocesses", None)
    if workers:
        flags += ["-n", str(workers)]
    return rerun(config, addresses, *flags)


def move(config: pytest.Config, old: Path, new: Path) -> str:
    windows, folder = os.name == "nt", shown(config, new.parent)
    steps = [] if new.parent.is_dir() else [["mkdir", *["-p"] * (not windows), folder]]
    steps.append(["move" if windows else "mv", shown(config, old), shown(config, new)])
    return " && ".join(map(_quoted, steps))


def _joined(words: Iterable[str]) -> str:
    return _quoted(["pytest", *map(str, words)])


def _quoted(words: list[str]) -> str:
    return (subprocess.list2cmdline if os.name == "nt" else shlex.join)(words)
