"""The command lines that we tell a user to run next, and the exception that fails a test with them."""

from __future__ import annotations

import os
import shlex
import subprocess
from collections.abc import Iterable, Sequence
from pathlib import Path

import pytest

from pytest_urlcontext.plugin.options import SETTINGS
from pytest_urlcontext.recording.policy import Policy
from pytest_urlcontext.report.text import visible
from pytest_urlcontext.scrubbing.secrets import without_secrets

_MOST_ARGUMENTS = 10
# The options that decide what is asked, and where it is kept.
_CARRIED_OPTIONS = {
    "inifilename": "-c",
    "rootdir": "--rootdir",
    "urlcontext_model": "--urlcontext-model",
    "urlcontext_cassette_dir": "--urlcontext-cassette-dir",
    "urlcontext_max_age": "--urlcontext-max-age",
    "urlcontext_rpm": "--urlcontext-rpm",
    "urlcontext_tries": "--urlcontext-tries",
    "urlcontext_token_tolerance": "--urlcontext-token-tolerance",
}


def address(item: pytest.Item) -> str:
    """Give the argument that selects the test, from the folder that pytest was started in."""
    name = item.nodeid.partition("::")[2]
    if without_secrets(name) != name:
        # A parameter that holds a credential is not to be printed, so its whole function stands in.
        name = name.partition("[")[0]
    return f"{shown(item.config, item.path)}::{name}"


def rerun(config: pytest.Config, addresses: Iterable[str], *flags: str) -> str:
    """Give the command that runs the tests at `addresses` with `flags`, and with this run's settings."""
    words = [*dict.fromkeys(addresses), *flags]
    for override in config.getoption("override_ini") or ():
        if override.startswith("urlcontext_"):
            words += ["-o", override]
    for dest, flag in _CARRIED_OPTIONS.items():
        for value in _values_of(config, dest):
            words += [f"{flag}={value}"] if flag.startswith("--") else [flag, str(value)]
    if config.getoption("urlcontext_tool_parts"):
        words.append("--urlcontext-tool-parts")
    return _pytest_command(words)


def record(item: pytest.Item, option: str) -> str:
    """Give the command that records one test."""
    return rerun(item.config, [address(item)], option)


def option_to_resume(policy: Policy) -> str:
    """Give the option that runs a test again under a policy. It is empty if the same command repeats no request."""
    if policy.once or (policy.play and policy.write):
        return ""
    if policy.compare:
        return "--urlcontext-verify"
    return "--record-mode=rewrite" if policy.has_a_file else "--disable-recording"


def resume(config: pytest.Config, addresses: Iterable[str], option: str) -> str:
    """Give the command that finishes a run which an outage stopped. `option` is from `option_to_resume`."""
    if not option:
        return without_secrets(_pytest_command(config.invocation_params.args))
    swaps = config.stash[SETTINGS].swaps
    flags = [f"--urlcontext-try={swap}" for swap in swaps] if swaps and option == "--urlcontext-verify" else [option]
    workers = config.getoption("numprocesses", None)
    return rerun(config, addresses, *flags, *(["-n", str(workers)] if workers else ()))


def check(config: pytest.Config, folder: Path, *options: str) -> str:
    """Give the command that asks for the pages of a saved folder."""
    return _quoted(["urlcontext", "check", "--save", shown(config, folder), *options])


def accept(config: pytest.Config, addresses: Sequence[str]) -> str:
    """Give the command that accepts the pending recordings of some tests and pages, or with none of all that held."""
    from pytest_urlcontext.recording.pending import root_for

    is_found = root_for(config.invocation_params.dir) == config.rootpath
    rootdir = [] if is_found else ["--rootdir", shown(config, config.rootpath)]
    urls = [each for each in addresses if "://" in each.partition("::")[0]]
    return _quoted(
        ["urlcontext", "accept", *rootdir, *selection([each for each in addresses if each not in urls]), *urls]
    )


def selection(addresses: Sequence[str]) -> list[str]:
    """Give the arguments that select some tests: their own if they are few, or else their functions or modules."""
    for separator in ("\n", "[", "::"):
        found = list(dict.fromkeys(address.partition(separator)[0] for address in addresses))
        if len(found) <= _MOST_ARGUMENTS:
            break
    return found


def move(config: pytest.Config, old: Path, new: Path) -> str:
    """Give the shell command that moves a cassette, after making its new folder if there is none."""
    on_windows = os.name == "nt"
    steps = []
    if not new.parent.is_dir():
        make_folder = ["mkdir"] if on_windows else ["mkdir", "-p"]
        steps.append([*make_folder, shown(config, new.parent)])
    steps.append(["move" if on_windows else "mv", shown(config, old), shown(config, new)])
    return " && ".join(map(_quoted, steps))


def _values_of(config: pytest.Config, dest: str) -> list[object]:
    """Give the values that the command line has for an option, whether or not the option can be repeated."""
    given = config.getoption(dest, None)
    if not given:
        return []
    return given if isinstance(given, list) else [given]


def _pytest_command(arguments: Iterable[str]) -> str:
    return _quoted(["pytest", *map(str, arguments)])


def _quoted(words: list[str]) -> str:
    if os.name == "nt":
        return subprocess.list2cmdline(words)
    return shlex.join(words)


def shown(config: pytest.Config, path: Path) -> str:
    """Give a path as messages show it: from the folder that pytest was started in, if it lies below that."""
    start = f"{config.invocation_params.dir}{os.sep}"
    return str(path).removeprefix(start).replace(os.sep, "/")


def failure(*lines: str) -> BaseException:
    """Make the exception that fails a test with these lines, and no traceback.

    It is not an `Exception`, so that no client wraps it, retries it or sleeps on it.
    """
    return pytest.fail.Exception("\n".join(map(visible, lines)), pytrace=False)
