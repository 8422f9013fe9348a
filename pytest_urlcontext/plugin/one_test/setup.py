"""Settling a test's mode and cassette file, from pytest-recording's options, markers and fixtures."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import pytest
from pytest_recording import network

from pytest_urlcontext.cassette.masking import Ignored
from pytest_urlcontext.cassette.siblings import own_or_latest
from pytest_urlcontext.plugin.collection import paths
from pytest_urlcontext.plugin.collection.named_cassettes import has_chosen_its_name, shares_cassette
from pytest_urlcontext.plugin.collection.saved_pages import listed_page
from pytest_urlcontext.plugin.failures import failure
from pytest_urlcontext.plugin.markers import ignore_patterns
from pytest_urlcontext.plugin.one_test.trying import has_nothing_to_try
from pytest_urlcontext.plugin.options import SETTINGS
from pytest_urlcontext.plugin.our_tests import TAKING_OVER
from pytest_urlcontext.recording import clock
from pytest_urlcontext.recording.cassette_file import CassetteFile, Mode
from pytest_urlcontext.vcr_compat.filters import Filters

if TYPE_CHECKING:
    from pytest_urlcontext.vcr_compat.vcr_cassette import VcrCassette

__tracebackhide__ = True

GetFixture = Callable[[str], Any]
"""Gives the value of one of a test's fixtures, by its name."""

_RECORD_MODES = ("none", "once", "new_episodes", "rewrite")
_MODE_ALIASES = {"all": "rewrite", "any": "new_episodes"}


class Setup(NamedTuple):
    """A test's cassette file, and the cassette of its `vcr` fixture if we have taken that over."""

    file: CassetteFile
    vcr: VcrCassette | None = None


def has_recording(config: pytest.Config) -> bool:
    """Say whether pytest-recording is loaded.

    It is turned off where the suite uses cassetter, whose fixtures and marker have the same names.
    """
    return config.pluginmanager.hasplugin("recording")


def mode_of(config: pytest.Config, vcr_config: dict[str, Any], get_fixture: GetFixture | None = None) -> Mode:
    """Decide the record mode. This is the only place that knows the order of precedence.

    That order is: our options, the command line, the `vcr` marker, `vcr_config`, and the `record_mode` fixture.
    """

    def setting(name: str) -> Any:
        if get_fixture and has_recording(config):
            return get_fixture(name)
        return config.getoption(name, None)

    if config.stash[SETTINGS].verify:
        return "verify"
    if setting("disable_recording"):
        return "live"
    given = config.getoption("record_mode", None) or vcr_config.get("record_mode") or setting("record_mode") or "none"
    name = getattr(given, "value", given)  # vcrpy's modes are an enum
    mode = _MODE_ALIASES.get(name, name)
    if mode in _RECORD_MODES:
        return cast(Mode, mode)
    if has_recording(config):
        raise failure(f"Unknown record_mode {given!r}: use none, once, new_episodes, rewrite or all.")
    return "none"


def vcr_config_of(item: pytest.Item, get_fixture: GetFixture) -> dict[str, Any]:
    """Give the suite's `vcr_config`, with the options of the test's `vcr` markers laid over it."""
    if not has_recording(item.config):
        return {}
    vcr_config = dict(get_fixture("vcr_config"))
    for mark in reversed(list(item.iter_markers("vcr"))):
        vcr_config |= mark.kwargs
    return vcr_config


def ignored_by(tests: Sequence[pytest.Item]) -> Ignored:
    """Give what does not count in matching: the ini file's patterns, the tests' own, and the first one's `tmp_path`."""
    patterns = list(tests[0].config.stash[SETTINGS].ignore)
    for test in tests:
        patterns += ignore_patterns(test)
    tmp_path_name = re.sub(r"\W", "_", tests[0].name)[:30]  # as pytest makes it
    return Ignored(tuple(dict.fromkeys(patterns)), tmp_path_name)


def load(file: CassetteFile, config: pytest.Config, extra_paths: Sequence[Path] = ()) -> None:
    """Read a cassette and any extra files of a `vcr` marker, and hold the cassette to --urlcontext-max-age."""
    file.load(extra_paths)
    max_age = config.stash[SETTINGS].max_age
    if max_age is not None:
        file.expire(max_age, clock.now().date())


def set_up(
    request: pytest.FixtureRequest,
    model: str | None,
    scripted: bool,
    after_a_failed_try: bool,
    after_a_live_fixture: bool,
) -> Setup:
    """Settle a test's mode and load its cassette.

    `scripted` is whether the test uses the stub. `after_a_failed_try` is whether this run has recorded the test once
    already, and it failed. `after_a_live_fixture` is whether a shared fixture of the test went live, since that
    fixture's new answers would miss in a replay.
    """
    item = request.node
    get_fixture = request.getfixturevalue
    vcr_config = vcr_config_of(item, get_fixture)
    marks = list(item.iter_markers("vcr")) if has_recording(item.config) else []
    cassette = vcr = None
    if marks and not get_fixture("disable_recording"):
        cassette, vcr = _take_over_vcr(request)
    if vcr and cassette is not None:
        path = paths.given_path(item, Path(cassette._path).absolute(), model)
        extra_paths = [Path(get_fixture("vcr_cassette_dir"), arg) for mark in marks for arg in mark.args]
        if vcr.record_mode != "new_episodes":  # which is what we had pytest-recording start it with
            vcr_config.setdefault("record_mode", vcr.record_mode)
    else:
        path = paths.own_path(request, model)
        extra_paths = []
    mode = "live" if scripted and not marks else mode_of(item.config, vcr_config, get_fixture)
    if mode == "verify":
        page = listed_page(item)
        path = own_or_latest(path, model, page.page_list.models if page else ())
    name = paths.shown(item.config, path)
    ignored = ignored_by([item])
    named_by = paths.label_of(item) if has_chosen_its_name(item, path) else None
    shared = named_by is not None and shares_cassette(item, path)
    file = CassetteFile(path, name, mode, Filters(vcr_config, vcr), ignored, named_by, shared)
    load(file, item.config, extra_paths)
    own_model = model if "url_context" in request.fixturenames else None
    if not after_a_live_fixture and has_nothing_to_try(file, item.config, own_model):
        file.mode = "none"
    if after_a_failed_try:
        file.record_again()
    if file.live and mode != "live":
        _allow_network(request)
    if not vcr:
        return Setup(file)
    from pytest_urlcontext.vcr_compat.vcr_cassette import VcrCassette

    return Setup(file, VcrCassette(cassette, file.matcher, file.scrubber, file.metadata, file.live))


def _take_over_vcr(request: pytest.FixtureRequest) -> tuple[Any, Any]:
    """Start pytest-recording's cassette at once, beneath our patches. Give the cassette and the suite's settings.

    The settings are None if the cassette was started before us, or by a `vcr` fixture of the suite's own. Such a
    cassette keeps its file.
    """
    from pytest_urlcontext.vcr_compat.vcr_cassette import NoFilePersister

    no_file = NoFilePersister()
    markers = request.getfixturevalue("vcr_markers")
    our_mark = pytest.mark.vcr(**no_file.options).mark
    markers.insert(0, our_mark)
    request.config.stash[TAKING_OVER] = no_file.take_over
    try:
        cassette = request.getfixturevalue("vcr")
        return cassette, no_file.vcr
    finally:
        del request.config.stash[TAKING_OVER]
        if no_file.vcr is None:
            markers.remove(our_mark)


def _allow_network(request: pytest.FixtureRequest) -> None:
    """Lift --block-network for a test that is recording. pytest-recording does so only for a test marked `vcr`."""
    blocked = request.config.getoption("block_network", False) or request.node.get_closest_marker("block_network")
    if blocked and has_recording(request.config):
        request.getfixturevalue("block_network")
        network.unblock()
