"""Opening a recording: its policy and its file, from our options and pytest-recording's, and what it needs to send."""

from __future__ import annotations

import re
import sys
import threading
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pytest

from pytest_urlcontext.cassette.contents import CassetteError
from pytest_urlcontext.cassette.index import own_or_latest
from pytest_urlcontext.cassette.loading import readable
from pytest_urlcontext.cassette.masking import Ignored
from pytest_urlcontext.cassette.shared import SharedCassette
from pytest_urlcontext.evidence.result import Problem
from pytest_urlcontext.plugin.collection import has_chosen_its_name, inventory, known_test, shares_cassette
from pytest_urlcontext.plugin.commands import failure
from pytest_urlcontext.plugin.markers import ignore_patterns
from pytest_urlcontext.plugin.options import PURPOSE, SETTINGS, TAKING_OVER
from pytest_urlcontext.plugin.saved_pages import listed_page
from pytest_urlcontext.providers.hop import Hop
from pytest_urlcontext.real_disk import real_disk
from pytest_urlcontext.recording import clock
from pytest_urlcontext.recording.file import CassetteFile, Sharing
from pytest_urlcontext.recording.policy import LIVE, RECORD_MODES, REPLAY, REWRITE, VERIFY, Policy
from pytest_urlcontext.recording.recording import Recording
from pytest_urlcontext.recording.trial import Trial
from pytest_urlcontext.report.text import visible
from pytest_urlcontext.vcr_compat.filters import Filters

__tracebackhide__ = True

from pytest_recording import network

from pytest_urlcontext.plugin import commands, internals, paths

if TYPE_CHECKING:
    from pytest_urlcontext.recording.pending import PendingFolder
    from pytest_urlcontext.recording.sending import Sender
    from pytest_urlcontext.vcr_compat.vcr_cassette import VcrCassette

GetFixture = Callable[[str], Any]
"""Gives the value of one of a test's fixtures, by its name."""
_TRIAL = pytest.StashKey[Trial]()
_PENDING: pytest.StashKey[PendingFolder] = pytest.StashKey()
_ANNOUNCING_LOCK = threading.Lock()


def has_recording(config: pytest.Config) -> bool:
    """Say whether pytest-recording is loaded.

    It is turned off where the suite uses cassetter, whose fixtures and marker have the same names.
    """
    return config.pluginmanager.hasplugin("recording")


def policy_of(
    config: pytest.Config, vcr_config: Mapping[str, Any] = {}, get_fixture: GetFixture | None = None
) -> Policy:
    """Decide what a recording may do. This is the only place that knows the order of precedence.

    That order is: our options, the command line, the `vcr` marker, `vcr_config`, and the `record_mode` fixture.
    """

    def setting(name: str) -> Any:
        if get_fixture and has_recording(config):
            return get_fixture(name)
        return config.getoption(name, None)

    settings = config.stash[SETTINGS]
    if settings.verify:
        policy = VERIFY
    elif settings.update or settings.pending:
        policy = REWRITE if config.stash.get(PURPOSE, None) == "update" else REPLAY
    elif setting("disable_recording"):
        policy = LIVE
    else:
        given = (
            config.getoption("record_mode", None) or vcr_config.get("record_mode") or setting("record_mode") or "none"
        )
        name = getattr(given, "value", given)  # vcrpy's modes are an enum
        if name not in RECORD_MODES and has_recording(config):
            raise failure(f"Unknown record_mode {given!r}: use none, once, new_episodes, rewrite or all.")
        policy = RECORD_MODES.get(name, REPLAY)
    return replace(policy, strict=settings.strict, max_age=settings.max_age, tolerance=settings.token_tolerance)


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


def open_file(
    request: pytest.FixtureRequest, model: str | None, after_a_failed_try: bool, after_a_live_fixture: bool
) -> tuple[CassetteFile, VcrCassette | None]:
    """Read a test's cassette. Give it with the cassette of the test's `vcr` fixture, if we have taken that over.

    `after_a_failed_try` is whether this run has recorded the test once already, and it failed. `after_a_live_fixture`
    is whether a shared fixture of the test went live, since that fixture's new answers would miss in a replay.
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

    is_scripted = "url_context_stub" in request.fixturenames and not marks
    policy = LIVE if is_scripted else policy_of(item.config, vcr_config, get_fixture)
    if after_a_failed_try:
        policy = policy.after_a_bad_try()
    own_path = path
    chosen_by = paths.label_of(item) if has_chosen_its_name(item, path) else None
    if policy.compare:
        page = listed_page(item)
        path = own_or_latest(path, model, page.page_list.models if page else ())
    pending = pending_path(item.config, path, chosen_by)
    path = pending or path
    name = commands.shown(item.config, path)
    filters = Filters(vcr_config, vcr)
    sharing = _sharing(item, path, name, filters) if chosen_by and not pending else None
    file = CassetteFile(path, name, policy, filters, ignored_by([item]), extra_paths, sharing)
    file.own_path = own_path
    own_model = model if "url_context" in request.fixturenames else None
    if not after_a_live_fixture and has_nothing_to_try(file, item.config, own_model):
        file.policy = file.policy.only_playing()
    if file.policy.send and file.policy.has_a_file:
        _allow_network(request)
    if not vcr:
        return file, None
    from pytest_urlcontext.vcr_compat.vcr_cassette import VcrCassette

    return file, VcrCassette(cassette, file.matcher, file.scrubber, file.metadata, file.policy.send)


def pending_folder(config: pytest.Config) -> PendingFolder:
    from pytest_urlcontext.recording.pending import PendingFolder

    return config.stash.setdefault(_PENDING, PendingFolder(config.rootpath))


def pending_path(config: pytest.Config, cassette: Path, test: str | None = None) -> Path | None:
    """Under --urlcontext-pending, give the recording to replay in place of a cassette, if there is one."""
    if not config.stash[SETTINGS].pending:
        return None
    folder = pending_folder(config)
    path = folder.path_for(cassette, test)
    try:
        return path if path in folder.by_file else None
    except CassetteError as error:
        raise failure(f"{error}.") from None


def _sharing(item: pytest.Item, path: Path, name: str, filters: Filters) -> Sharing:
    """Give a test its claim on a file that others may name too. What is left to write is written as the session ends."""
    shared = paths.index_of(item.config).shared
    key = path, item.get_closest_marker("vcr") is not None  # vcrpy reads the file in a way of its own

    def flush() -> None:
        try:
            with real_disk():
                shared.pop(key).flush()
        except CassetteError as error:
            raise failure(f"The cassette {error}.") from None

    if key not in shared:
        shared[key] = SharedCassette(path, name, filters, clock.seconds)
        item.session.addfinalizer(flush)
    return Sharing(shared[key], paths.label_of(item), shares_cassette(item, path))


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


def sender_for(file: CassetteFile, config: pytest.Config) -> Sender | None:
    """Give what a recording needs in order to send, if it may. All of xdist's workers keep to one pace."""
    if not file.policy.send:
        return None
    from pytest_urlcontext.recording.quota import Quota
    from pytest_urlcontext.recording.sending import Sender

    quota = Quota(internals.folder_of_the_run(config) / "urlcontext-quota", config.stash[SETTINGS].rpm)
    return Sender(quota, partial(_announce, config))


def _announce(config: pytest.Config, message: str) -> None:
    """Show the user a message at once, past pytest's capture of output."""
    capture = config.pluginmanager.getplugin("capturemanager")
    uncaptured = capture.global_and_fixture_disabled() if capture else nullcontext()
    with _ANNOUNCING_LOCK, uncaptured:
        print(f"\nurlcontext: {visible(message)}", file=sys.stderr, flush=True)


def explain(problem: Problem, recording: Recording, item: pytest.Item) -> list[str]:
    """Give a problem's lines, with the command that mends it. A renamed test is shown the cassette that it has lost."""
    if problem.option is None:
        return list(problem.lines)
    config = item.config
    command = f"  {commands.record(item, problem.option)}"
    for part in recording.parts:
        file = part.file
        lost = inventory(config).lost(file.path, part.unanswered, file.ignored) if part.unanswered else None
        if lost:
            return [
                f"No cassette at {file.name}.",
                f"{commands.shown(config, lost)} holds this very request, and no test uses it. If it is this test's, move it:",
                f"  {commands.move(config, lost, file.path)}",
                "Or record it again with:",
                command,
            ]
    return [*problem.lines, command]


# Under --urlcontext-try, only what the trial takes goes live. The rest is replayed, for free.


def trial_of(config: pytest.Config) -> Trial | None:
    """Give the run's trial, if it has --urlcontext-try and no control is running."""
    swaps = config.stash[SETTINGS].swaps
    if not swaps or config.stash.get(PURPOSE, None) == "control":
        return None
    return config.stash.setdefault(_TRIAL, Trial(swaps))


def trial_for(file: CassetteFile, config: pytest.Config) -> Trial | None:
    """Give the trial that takes a recording's calls: the run's, or the one that made a pending recording."""
    note = pending_folder(config).by_file.get(file.path) if config.stash[SETTINGS].pending else None
    if note and note.swaps:
        return Trial(note.swaps)
    return trial_of(config) if file.policy.send else None


def has_nothing_to_try(file: CassetteFile, config: pytest.Config, own_model: str | None) -> bool:
    """Say whether the run has a trial, and the cassette shows that the trial would take none of its requests.

    `own_model` is the model of `url_context`, if the cassette's test or fixture uses that.
    """
    trial = trial_of(config)
    if trial is None or not file.policy.compare or not file.exists:
        return False
    return not trial.would_take(file.stored_hops, own_model)


def uploads_for_a_tried_test(file: CassetteFile, users: Sequence[pytest.Item]) -> bool:
    """Say whether a shared fixture makes a file or a cache that a live test may need.

    Such a fixture must go live too, since the file or cache in its cassette is long gone from the service.
    """
    trial = trial_of(users[0].config)
    if trial is None or not any(map(_leaves_something_behind, file.stored_hops)):
        return False
    index = paths.index_of(users[0].config)
    files = [path for user in users for path in index.files_of(user.path, known_test(user), file.path.parent)]
    return not files or any(would_be_tried(trial, path) for path in files)


def would_be_tried(trial: Trial, path: Path) -> bool:
    """Say whether a cassette holds a request that the trial would take."""
    cassette = readable(path)
    if cassette is None:
        return False
    return trial.would_take(cassette.hops(), cassette.label.model if cassette.label else None)


def _leaves_something_behind(hop: Hop) -> bool:
    request = hop.request
    return request.endpoint.model is None and request.http.method.upper() in ("POST", "PUT")
