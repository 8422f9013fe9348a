"""A plugin for `urlcontext init`. It prints the settings that a test module would get, and ends the run."""

from __future__ import annotations

import json
import os
from pathlib import Path

import pytest

from pytest_urlcontext.plugin.options import SETTINGS, resolve
from pytest_urlcontext.plugin.paths import index_of


@pytest.hookimpl(tryfirst=True)
def pytest_load_initial_conftests(early_config: pytest.Config) -> None:
    """Print the settings as JSON, and exit.

    At this hook pytest has read the project's configuration, and has not yet run any of the project's code.
    """
    vars(early_config.option).update(vars(early_config.known_args_namespace))
    settings = resolve(early_config)
    early_config.stash[SETTINGS] = settings
    folder = index_of(early_config).folder_of(Path(os.environ["URLCONTEXT_PROBE_MODULE"]))
    print(
        json.dumps(
            {
                "models": settings.models,
                "cassettes": str(folder),
                "tool_parts": settings.tool_parts,
                "cassette_dir": str(settings.cassette_dir or ""),
            }
        )
    )
    raise SystemExit(0)
