"""Letting a suite on pytest-vcr start. Installing us brings pytest-recording, which refuses to run beside it."""

from __future__ import annotations

import pytest


def give_way_to_pytest_vcr(config: pytest.Config) -> None:
    """Unload pytest-recording if pytest-vcr is loaded. Its options stay, and our own cassettes heed `--record-mode`."""
    manager = config.pluginmanager
    recording = manager.get_plugin("recording")
    if recording is None or not manager.has_plugin("vcr"):
        return
    if config.getoption("block_network", False):
        raise pytest.UsageError(
            "--block-network is pytest-recording's, which cannot run beside pytest-vcr: add -p no:vcr"
        )
    manager.unregister(recording)
    # pytest finds fixtures by going through the plugins that were ever registered, and has no public way to forget one.
    history = manager.hook.pytest_plugin_registered._call_history
    if history is not None:
        history[:] = [call for call in history if call[0]["plugin"] is not recording]
