"""The pytest plugin's entry point."""

from __future__ import annotations

import pytest

from pytest_urlcontext.plugin import fixtures, wide_fixtures
from pytest_urlcontext.plugin.hooks import Hooks
from pytest_urlcontext.plugin.marker_names import MARKERS
from pytest_urlcontext.plugin.options import SETTINGS, add_options, resolve
from pytest_urlcontext.plugin.our_tests import COLLECTED
from pytest_urlcontext.plugin.pytest_vcr import give_way_to_pytest_vcr
from pytest_urlcontext.recording import clock  # noqa: F401 (it must note the real clock before a test can freeze that)


def pytest_addoption(parser: pytest.Parser) -> None:
    add_options(parser)


@pytest.hookimpl(tryfirst=True)
def pytest_cmdline_main(config: pytest.Config) -> None:
    give_way_to_pytest_vcr(config)


@pytest.hookimpl(tryfirst=True)
def pytest_configure(config: pytest.Config) -> None:
    """Declare the markers, resolve the settings, and register our fixtures and hooks."""
    for name, description in MARKERS.items():
        config.addinivalue_line("markers", name + description)
    settings = resolve(config)
    config.stash[SETTINGS] = settings
    config.stash[COLLECTED] = {}
    # The wide twins come first, so that the function-scoped fixtures of the same names override them.
    config.pluginmanager.register(wide_fixtures, "urlcontext-wide-fixtures")
    config.pluginmanager.register(fixtures, "urlcontext-fixtures")
    config.pluginmanager.register(Hooks(settings), "urlcontext-hooks")
