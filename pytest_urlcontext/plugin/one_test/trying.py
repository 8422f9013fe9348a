"""Which tests and shared fixtures go live under --urlcontext-try. The others are replayed, for free."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

import pytest

from pytest_urlcontext.cassette.contents import CassetteError
from pytest_urlcontext.cassette.loading import load_cassette
from pytest_urlcontext.plugin.collection.inventory import known_test
from pytest_urlcontext.plugin.collection.paths import module_folder
from pytest_urlcontext.plugin.options import SETTINGS
from pytest_urlcontext.recording.cassette_file import CassetteFile
from pytest_urlcontext.recording.trial import Trial
from pytest_urlcontext.wire.calls.hop import Hop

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
    cassettes = [each for user in users for each in _hops_of_cassettes(user, file.path.parent)]
    return not cassettes or any(trial.would_take(hops, model) for hops, model in cassettes)


def _leaves_something_behind(hop: Hop) -> bool:
    request = hop.request
    return request.endpoint.model is None and request.http.method.upper() in ("POST", "PUT")


def _hops_of_cassettes(test: pytest.Item, other_folder: Path) -> Iterator[tuple[list[Hop], str | None]]:
    """Give the hops and the model of each cassette that has the test's name."""
    known = known_test(test)
    stems = {*known["stems"], *known["borrowed"]}
    for folder in {module_folder(test.config, test.path), other_folder}:
        for path in folder.glob("*"):
            if path.stem not in stems and path.stem.rpartition("@")[0] not in stems:
                continue
            with suppress(CassetteError):  # the test itself will say what is wrong with its cassette
                cassette = load_cassette(path, path.name)
                if cassette:
                    model = cassette.label.model if cassette.label else None
                    yield cassette.hops(), model
