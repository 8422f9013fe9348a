"""Which tests and shared fixtures go live under --urlcontext-try. The others are replayed, for free."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from pathlib import Path

import pytest

from pytest_urlcontext.plugin.collection.inventory import known_test
from pytest_urlcontext.plugin.collection.paths import module_folder
from pytest_urlcontext.plugin.one_test.on_disk import readable
from pytest_urlcontext.plugin.options import SETTINGS
from pytest_urlcontext.providers.hop import Hop
from pytest_urlcontext.recording.cassette_file import CassetteFile
from pytest_urlcontext.recording.trial import Trial

_TRIAL = pytest.StashKey[Trial]()


def trial_of(config: pytest.Config) -> Trial | None:
    """Give the run's trial, if it has --urlcontext-try."""
    swaps = config.stash[SETTINGS].swaps
    if not swaps:
        return None
    return config.stash.setdefault(_TRIAL, Trial(swaps))


def has_nothing_to_try(file: CassetteFile, config: pytest.Config, own_model: str | None) -> bool:
    """Say whether the run has a trial, and the cassette shows that the trial would take none of the owner's requests.

    `own_model` is the model of the owner's `url_context`, if the owner uses that fixture.
    """
    trial = trial_of(config)
    if trial is None or file.mode != "verify" or not file.exists:
        return False
    return not trial.would_take(file.stored_hops, own_model)


def uploads_for_a_tried_test(file: CassetteFile, users: Sequence[pytest.Item]) -> bool:
    """Say whether a shared fixture makes a file or a cache that a live test may need.

    Such a fixture must go live too, since the file or cache in its cassette is long gone from the service.
    """
    trial = trial_of(users[0].config)
    if trial is None or not any(map(_leaves_something_behind, file.stored_hops)):
        return False
    files = [path for user in users for path in _files_of(user, file.path.parent)]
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


def _files_of(test: pytest.Item, other_folder: Path) -> Iterator[Path]:
    """Give each file that has the test's name."""
    known = known_test(test)
    stems = {*known["stems"], *known["borrowed"]}
    for folder in {module_folder(test.config, test.path), other_folder}:
        yield from (path for path in folder.glob("*") if path.stem in stems or path.stem.rpartition("@")[0] in stems)
