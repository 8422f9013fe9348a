"""The pytest plugin's entry point."""

from __future__ import annotations

import pytest

from pytest_urlcontext.plugin import fixtures, internals, session_fixtures
from pytest_urlcontext.plugin.decorators import MARKERS
from pytest_urlcontext.plugin.hooks import Hooks
from pytest_urlcontext.plugin.options import COLLECTED, SETTINGS, add_options, resolve
from pytest_urlcontext.recording import clock  # noqa: F401 (it must note the real clock before a test can freeze that)


def pytest_addoption(parser: pytest.Parser) -> None:
    add_options(parser)


@pytest.hookimpl(tryfirst=True)
def pytest_cmdline_main(config: pytest.Config) -> None:
    """Let a suite on pytest-vcr start. Installing us brings pytest-recording, which refuses to run beside it.

    pytest-recording's options stay, and our own cassettes heed `--record-mode`.
    """
    recording = config.pluginmanager.get_plugin("recording")
    if recording is None or not config.pluginmanager.has_plugin("vcr"):
        return
    if config.getoption("block_network", False):
        raise pytest.UsageError(
            "--block-network is pytest-recording's, which cannot run beside pytest-vcr: add -p no:vcr"
        )
    internals.unregister(config, recording)


@pytest.hookimpl(tryfirst=True)
def pytest_configure(config: pytest.Config) -> None:
    """Declare the markers, resolve the settings, and register our fixtures and hooks."""
    for declaration in MARKERS.values():
        config.addinivalue_line("markers", f"{declaration.usage}: {declaration.function.__doc__}")
    settings = resolve(config)
    config.stash[SETTINGS] = settings
    config.stash[COLLECTED] = {}
    # These come first, so that the function-scoped fixtures of the same names override them.
    config.pluginmanager.register(session_fixtures, "urlcontext-session-fixtures")
    config.pluginmanager.register(fixtures, "urlcontext-fixtures")
    config.pluginmanager.register(Hooks(settings), "urlcontext-hooks")
