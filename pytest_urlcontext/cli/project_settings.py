"""The plugin's settings in the user's project. pytest is asked, since only it knows which file counts."""

from __future__ import annotations

import json
import os
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

from pytest_urlcontext.errors import InputError


class ProjectSettings(NamedTuple):
    """What a test module of the project would be run with. `cassettes` is that module's own folder."""

    models: list[str]
    cassettes: Path
    tool_parts: bool


def settings_for(module: Path) -> ProjectSettings:
    """Give the settings for a test module, which need not exist yet. Raises InputError."""
    module = Path(os.path.abspath(module))
    nearest_folder = next(folder for folder in module.parents if folder.is_dir())
    command = [sys.executable, "-m", "pytest", str(nearest_folder), "--capture=no", "-o", "required_plugins="]
    command += ["-p", "urlcontext", "-p", "pytest_urlcontext.plugin.probe"]
    environment = os.environ | {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1", "URLCONTEXT_PROBE_MODULE": str(module)}
    probe = subprocess.run(command, env=environment, capture_output=True, text=True, errors="replace")
    if probe.returncode or not probe.stdout:
        last_line = probe.stderr.strip().rpartition("\n")[2]
        raise InputError(f"pytest cannot read this project's settings, so nothing was written: {last_line}")
    settings = json.loads(probe.stdout.splitlines()[-1])
    return ProjectSettings(settings["models"], Path(settings["cassettes"]), settings["tool_parts"])
