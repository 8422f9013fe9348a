"""From pytest-recording's options, markers and fixtures to a test's mode and file."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple, cast, get_args

import pytest
from pytest_recording import network

from pytest_urlcontext.cassette.contents import CassetteError
from pytest_urlcontext.cassette.file import CassetteFile, Mode
from pytest_urlcontext.cassette.filters import Filters
from pytest_urlcontext.plugin.collection import paths
from pytest_urlcontext.plugin.collection.items import shares_cassette
from pytest_urlcontext.plugin.failures import failure
from pytest_urlcontext.plugin.options import SETTINGS
from pytest_urlcontext.recording.other_traffic import OtherTraffic
from pytest_urlcontext.scrubbing.scrubber import Scrubber

__tracebackhide__ = True


class Setup(NamedTuple):
    """`damage` says why the cassette cannot be used, if it cannot."""

    file: CassetteFile
    other_traffic: OtherTraffic | None
    repeats: bool
    damage: str | None


def mode_of(config: pytest.Config, vcr_config: dict[str, Any], fixture: Callable[[str], Any]) -> Mode:
    """The one order of precedence: our options, the command line, the `vcr` marker, `vcr_config`, the fixture."""
    if config.stash[SETTINGS].verify:
        return "verify"
    if fixture("disable_recording"):
        return "live"
    given = config.getoption("record_mode", None) or vcr_config.get("record_mode") or fixture("record_mode") or "none"
    name = getattr(given, "value", given)
    mode = {"all": "rewrite", "any": "new_episodes"}.get(name, name)
    if mode not in get_args(Mode)[:4]:
        raise failure(f"Unknown record_mode {given!r}: use none, once, new_episodes, rewrite or all.")
    return cast(Mode, mode)


def set_up(request: pytest.FixtureRequest, model: str | None, scripted: bool) -> Setup:
    if not request.config.pluginmanager.hasplugin("recording"):
        raise failure("pytest-urlcontext needs the pytest-recording plugin: run pytest with `-p recording`.")
    item = request.node
    marks = list(item.iter_markers("vcr"))
    config = dict(request.getfixturevalue("vcr_config"))
    for mark in reversed(marks):
        config |= mark.kwargs
    mode = "live" if scripted and not marks else mode_of(request.config, config, request.getfixturevalue)
    scrubber = Scrubber()
    other_traffic, vcr_cassette, extras, damage = None, None, [], None
    if marks and not request.getfixturevalue("disable_recording"):
        other_traffic = OtherTraffic(scrubber)
        vcr_cassette = _take_over_vcr(request, other_traffic.vcr_options(config))
        path = paths.given_path(item, Path(vcr_cassette.path).absolute(), model)
        extras = [Path(request.getfixturevalue("vcr_cassette_dir"), arg) for mark in marks for arg in mark.args]
    else:
        path = paths.own_path(request, model)
    file = CassetteFile(path, paths.shown(request.config, path), mode, scrubber, Filters(config), shares_cassette(item))
    try:
        file.load(extras)
    except CassetteError as error:
        damage, file.mode = str(error), "none"
    if other_traffic:
        other_traffic.fill(vcr_cassette, file)
    if file.live and mode != "live":
        _allow_network(request)
    return Setup(file, other_traffic, bool(config.get("allow_playback_repeats")), damage)


def _take_over_vcr(request: pytest.FixtureRequest, options: dict[str, Any]) -> Any:
    """Start pytest-recording's cassette now, beneath our patches, with our options as its closest marker."""
    request.getfixturevalue("vcr_markers").insert(0, pytest.mark.vcr(**options).mark)
    cassette = request.getfixturevalue("vcr")
    if getattr(cassette, "_persister", None) is not options["persister"]:
        raise failure(
            "The test's `vcr` cassette was started before pytest-urlcontext. "
            "Mark the test @urlcontext(), rather than asking for a fixture of ours at run time."
        )
    return cassette


def _allow_network(request: pytest.FixtureRequest) -> None:
    """--block-network spares a test that is recording, but knows only of those marked `vcr`."""
    if request.config.getoption("block_network") or request.node.get_closest_marker("block_network"):
        request.getfixturevalue("block_network")
        network.unblock()
