"""Keeping replays keyless where a class, module or session fixture needs a key.

Such a fixture sees the true environment. If it fails or skips there, and a key is lacking, it is set up once more with
placeholders for the tests that replay. Every other test gets the first outcome.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import NamedTuple

import pytest

from pytest_urlcontext.cassette.index import Index
from pytest_urlcontext.client.credentials import (
    has_any_credential,
    no_placeholders,
    placeholder_credentials,
    placeholders,
)
from pytest_urlcontext.plugin import internals
from pytest_urlcontext.plugin.collection import known_test
from pytest_urlcontext.plugin.decorators import is_ours
from pytest_urlcontext.plugin.internals import FixtureDef
from pytest_urlcontext.plugin.opening import policy_of, trial_of, would_be_tried
from pytest_urlcontext.real_disk import real_disk
from pytest_urlcontext.scrubbing.secrets import lacking_keys

__tracebackhide__ = True


class _Failed(NamedTuple):
    """A fixture that failed or skipped in the true environment."""

    request: pytest.FixtureRequest
    first: object
    with_placeholders: object = None


class SharedKeys:
    """Decides which environment each shared fixture is set up in, and which of its outcomes each test gets."""

    def __init__(self, index: Index) -> None:
        self._index = index
        self._failed: dict[FixtureDef, _Failed] = {}
        self._to_retry: dict[FixtureDef, object] = {}
        """The first outcome of each fixture whose next set-up is to have placeholders."""

    def prepare_for(self, item: pytest.Item) -> None:
        """Give the test its own outcome of each fixture that failed for want of a key."""
        self._to_retry.clear()
        if not self._failed:
            return
        replays = self.replays(item)
        for definition, failed in list(self._failed.items()):
            if failed.with_placeholders:
                internals.set_outcome(definition, failed.with_placeholders if replays else failed.first)
            elif replays and definition in internals.shared_fixtures(item):
                self._forget_failure(definition)

    @contextmanager
    def environment(
        self,
        definition: FixtureDef,
        request: pytest.FixtureRequest,
        users: Sequence[pytest.Item],
        cassette: Path | None,
    ) -> Iterator[None]:
        """Surround a fixture's set-up, and later its teardown, with the environment that it is to see.

        `users` are the tests that use it, starting with the one that sets it up. `cassette` is the fixture's own.
        """
        first = self._to_retry.pop(definition, None)
        with real_disk():
            is_replayed = cassette is not None and _replays_what_is_stored(users[0].config) and cassette.exists()
        teardown = ExitStack()
        # Finalizers run backwards, so these stand around the fixture's own.
        request.addfinalizer(lambda: self._failed.pop(definition, None))
        request.addfinalizer(teardown.close)
        has_placeholders = first is not None or is_replayed
        variables = self._variables(users, cassette) if has_placeholders else ()
        try:
            with no_placeholders(), ExitStack() as stack:
                if has_placeholders:
                    stack.enter_context(placeholders(variables))
                elif self.replays(users[0]):
                    stack.enter_context(placeholder_credentials())
                yield
        except internals.OUTCOMES:
            with no_placeholders():
                if not has_placeholders and lacking_keys(self._variables(users, cassette)):
                    self._failed[definition] = _Failed(request, internals.outcome_of(definition))
            raise
        finally:
            if has_placeholders:
                request.addfinalizer(lambda: teardown.enter_context(placeholders(variables)))
            if first is not None:
                self._failed[definition] = _Failed(request, first, internals.outcome_of(definition))

    def may_retry(self, definition: FixtureDef, item: pytest.Item) -> bool:
        """Say whether a fixture that has just failed is to be set up again for this test, with placeholders."""
        failed = self._failed.get(definition)
        return failed is not None and failed.with_placeholders is None and self.replays(item)

    def retry(self, definition: FixtureDef) -> object:
        """Set a failed fixture up again, with placeholders, and give its value."""
        request = self._failed[definition].request
        self._forget_failure(definition)
        return internals.set_up(definition, request)

    def _forget_failure(self, definition: FixtureDef) -> None:
        failed = self._failed[definition]
        self._to_retry[definition] = failed.first
        internals.tear_down(definition, failed.request)

    @real_disk()
    def _variables(self, users: Sequence[pytest.Item], cassette: Path | None) -> set[str]:
        """Give the variables whose secrets were scrubbed from the cassettes of a fixture and of its tests' modules."""
        folders = {self._index.folder_of(module) for module in {user.path for user in users}}
        return {
            name
            for folder in folders | ({cassette.parent} if cassette else set())
            for name in self._index.variables(folder)
        }

    @real_disk()
    def replays(self, item: pytest.Item) -> bool:
        """Say whether the test is ours and is to be replayed.

        The test's own fixtures do not exist yet, so the command line and the files alone decide.
        """
        if not is_ours(item):
            return False
        if "url_context_stub" in getattr(item, "fixturenames", ()) and not has_any_credential():
            return True
        if not policy_of(item.config).send:
            return True
        trial = trial_of(item.config)
        if trial is None and not _replays_what_is_stored(item.config):
            return False
        test = known_test(item)
        files = self._index.files_of(item.path, test) + self._index.files_of_fixtures(item.path, test)
        return bool(files) and not (trial and any(would_be_tried(trial, path) for path in files))


def _replays_what_is_stored(config: pytest.Config) -> bool:
    """Say whether, by the command line, whatever has a cassette stays offline."""
    policy = policy_of(config)
    return policy.once or not policy.send
