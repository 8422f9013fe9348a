"""From pytest-recording's options, markers and fixtures to a mode and a cassette file."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple, cast, get_args

import pytest
from pytest_recording import network

from pytest_urlcontext.cassette.siblings import own_or_latest
from pytest_urlcontext.live import clock
from pytest_urlcontext.matching.masking import Ignored
from pytest_urlcontext.plugin.collection import paths
from pytest_urlcontext.plugin.collection.items import shares_cassette
from pytest_urlcontext.plugin.failures import failure
from pytest_urlcontext.plugin.markers import ignore_patterns
from pytest_urlcontext.plugin.one_test.trying import has_nothing_to_try
from pytest_urlcontext.plugin.options import SETTINGS
from pytest_urlcontext.plugin.our_tests import TAKING_OVER
from pytest_urlcontext.recording.cassette_file import CassetteFile, Mode
from pytest_urlcontext.suite_vcr.filters import Filters
from pytest_urlcontext.suite_vcr.vcr_cassette import NoFile, VcrCassette

__tracebackhide__ = True

Fixture = Callable[[str], Any]


class Setup(NamedTuple):
    file: CassetteFile
    vcr: VcrCassette | None = None


def has_recording(config: pytest.Config) -> bool:
    """It is turned off where the suite uses cassetter, whose fixtures and marker have the same names."""
    return config.pluginmanager.hasplugin("recording")


def mode_of(config: pytest.Config, vcr_config: dict[str, Any], fixture: Fixture | None = None) -> Mode:
    """The one order of precedence: our options, the command line, the `vcr` marker, `vcr_config`, the fixture."""

    def setting(name: str) -> Any:
        return fixture(name) if fixture and has_recording(config) else config.getoption(name, None)

    if config.stash[SETTINGS].verify:
        return "verify"
    if setting("disable_recording"):
        return "live"
    given = config.getoption("record_mode", None) or vcr_config.get("record_mode") or setting("record_mode") or "none"
    name = getattr(given, "value", given)
    mode = {"all": "rewrite", "any": "new_episodes"}.get(name, name)
    if mode in get_args(Mode)[:4]:
        return cast(Mode, mode)
    if has_recording(config):
        raise failure(f"Unknown record_mode {given!r}: use none, once, new_episodes, rewrite or all.")
    return "none"


def vcr_config_of(item: pytest.Item, fixture: Fixture) -> dict[str, Any]:
    """With what the test's `vcr` markers lay over it."""
    if not has_recording(item.config):
        return {}
    config = dict(fixture("vcr_config"))
    for mark in reversed(list(item.iter_markers("vcr"))):
        config |= mark.kwargs
    return config


def ignored_by(tests: Sequence[pytest.Item]) -> Ignored:
    patterns = [*tests[0].config.stash[SETTINGS].ignore, *(each for test in tests for each in ignore_patterns(test))]
    # As pytest names a test's tmp_path.
    return Ignored(tuple(dict.fromkeys(patterns)), re.sub(r"\W", "_", tests[0].name)[:30])


def load(file: CassetteFile, config: pytest.Config, extra_paths: Sequence[Path] = ()) -> None:
    file.load(extra_paths)
    if (max_age := config.stash[SETTINGS].max_age) is not None:
        file.expire(max_age, clock.now().date())


def set_up(
    request: pytest.FixtureRequest,
    model: str | None,
    scripted: bool,
    after_a_failed_try: bool,
    after_a_live_fixture: bool,
) -> Setup:
    """Settle a test's mode and load its cassette.

    `after_a_live_fixture` is whether a shared fixture of the test went live. Its new answers would miss in a replay.
    """
    item, fixture = request.node, request.getfixturevalue
    config = vcr_config_of(item, fixture)
    marks = list(item.iter_markers("vcr")) if has_recording(item.config) else []
    cassette, vcr = _take_over_vcr(request) if marks and not fixture("disable_recording") else (None, None)
    if vcr and cassette is not None:
        path = paths.given_path(item, Path(cassette._path).absolute(), model)
        extras = [Path(fixture("vcr_cassette_dir"), arg) for mark in marks for arg in mark.args]
        if vcr.record_mode != "new_episodes":  # which is what we had pytest-recording start it with
            config.setdefault("record_mode", vcr.record_mode)
    else:
        path, extras = paths.own_path(request, model), []
    mode = "live" if scripted and not marks else mode_of(item.config, config, fixture)
    if mode == "verify":
        path = own_or_latest(path, model)
    name, ignored = paths.shown(item.config, path), ignored_by([item])
    file = CassetteFile(path, name, mode, Filters(config, vcr), ignored, shares_cassette(item))
    load(file, item.config, extras)
    own_model = model if "url_context" in request.fixturenames else None
    if not after_a_live_fixture and has_nothing_to_try(file, item.config, own_model):
        file.mode = "none"
    if after_a_failed_try:
        file.record_again()
    if file.live and mode != "live":
        _allow_network(request)
    if not vcr:
        return Setup(file)
    return Setup(file, VcrCassette(cassette, file.matcher, file.scrubber, file.metadata, file.live))


def _take_over_vcr(request: pytest.FixtureRequest) -> tuple[Any, Any]:
    """Start pytest-recording's cassette now, beneath our patches. Gives it, and the suite's settings.

    They are None if it was started before us, or by a `vcr` fixture of the suite's own. It then keeps its file.
    """
    no_file = NoFile()
    markers = request.getfixturevalue("vcr_markers")
    markers.insert(0, mark := pytest.mark.vcr(**no_file.options).mark)
    request.config.stash[TAKING_OVER] = no_file.take_over
    try:
        return request.getfixturevalue("vcr"), no_file.vcr
    finally:
        del request.config.stash[TAKING_OVER]
        if no_file.vcr is None:
            markers.remove(mark)


def _allow_network(request: pytest.FixtureRequest) -> None:
    """--block-network spares a test that is recording, but knows only of those marked `vcr`."""
    blocked = request.config.getoption("block_network", False) or request.node.get_closest_marker("block_network")
    if blocked and has_recording(request.config):
        request.getfixturevalue("block_network")
        network.unblock()
