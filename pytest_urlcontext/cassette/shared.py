"""A cassette that several tests name. Each exchange notes its tests, so that no recording undoes another's.

The file is parsed once in a process, and again only if another process has written it. Each test sees its own part.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple, Protocol

from pytest_urlcontext.cassette.contents import Cassette, Exchange, merged_label
from pytest_urlcontext.cassette.masking import Ignored, MaskedRequest
from pytest_urlcontext.providers.request import Key, ModelRequest

# A file that takes long to write is written less often, so that recording n tests into it takes time in step with n.
_QUICK_WRITE = 0.05
_PAUSE_PER_WRITE = 5

Mask = Callable[[Exchange], MaskedRequest]


class Storage(Protocol):
    """What reads and writes a cassette's file. Both methods raise CassetteError."""

    def load(self, path: Path, name: str) -> Cassette | None: ...

    def save(self, path: Path, name: str, cassette: Cassette) -> None: ...


class Update(NamedTuple):
    """What one test has recorded. Each of the new exchanges notes the test."""

    test: str
    new: Cassette
    played: Sequence[Exchange]
    """The stored exchanges that the test has played, which are to note it too."""
    replacing: Mask | None
    """How to tell the stored exchanges that the new ones replace. None if they only add."""


class SharedCassette:
    """One such file, and the updates that have yet to be written to it. Its methods raise CassetteError."""

    def __init__(self, path: Path, name: str, storage: Storage, seconds: Callable[[], float]) -> None:
        self._path = path
        self._name = name
        self._storage = storage
        self._seconds = seconds
        self._signature: object = None
        self._waiting: list[Update] = []
        self._next_write = 0.0
        self._take(None)

    def read(self, test: str) -> Cassette | None:
        """Give the whole file as it is now, with all that `test` has recorded."""
        if any(update.test == test for update in self._waiting):
            self.flush()
        signature = _signature(self._path)
        if signature is None or signature != self._signature:
            self._take(self._storage.load(self._path, self._name))
            self._signature = signature
        return self._cassette

    def shows_other_tests(self, test: str) -> bool:
        """Say whether the file has been shared before, or was written for a test of another module than `test`."""
        label = self._cassette.label if self._cassette else None
        if label and label.test and label.test.partition("::")[0] != test.partition("::")[0]:
            return True
        return any(self._by_test)

    def noted_for(self, test: str | None) -> list[Exchange]:
        """Give the exchanges that note the test, or for None those that note no test."""
        return self._by_test.get(test, [])

    def not_of_models(self, test: str) -> list[Exchange]:
        """Give the other tests' exchanges that are no model traffic, which vcrpy may play for any test."""
        return [each for each in self._not_of_models if test not in each.tests]

    def like(self, request: ModelRequest, ignored: Ignored, test: str) -> list[Exchange]:
        """Give the other tests' exchanges that may answer a request."""
        ignored = ignored._replace(folder=None)
        if ignored not in self._by_key:
            by_key = self._by_key[ignored] = defaultdict(list)
            for each in self._cassette.exchanges if self._cassette else ():
                if each.endpoint and each.tests:
                    by_key[MaskedRequest(each.model_request, ignored).key].append(each)
        found = self._by_key[ignored].get(MaskedRequest(request, ignored).key, ())
        return [each for each in found if test not in each.tests]

    def add(self, update: Update) -> None:
        """Write an update, at once unless the file is large and was written a moment ago."""
        self._waiting.append(update)
        if self._seconds() >= self._next_write:
            self.flush()

    def flush(self) -> None:
        """Write the waiting updates into the file as it is now, while no other process can write it."""
        from pytest_urlcontext.cassette.saving import lock_on

        updates, self._waiting = self._waiting, []
        if not updates:
            return
        with lock_on(self._path):
            start = self._seconds()
            cassette = _updated(self.read("") or Cassette([]), updates)
            self._storage.save(self._path, self._name, cassette)
            self._signature = _signature(self._path)
        self._take(cassette)
        took = self._seconds() - start
        self._next_write = 0 if took < _QUICK_WRITE else self._seconds() + took * _PAUSE_PER_WRITE

    def _take(self, cassette: Cassette | None) -> None:
        exchanges = cassette.exchanges if cassette else []
        self._cassette = cassette
        self._by_test = {test: [exchanges[index] for index in own] for test, own in _indexes_by_test(exchanges).items()}
        self._not_of_models = [each for each in exchanges if each.tests and each.endpoint is None]
        self._by_key: dict[Ignored, dict[Key, list[Exchange]]] = {}


def _signature(path: Path) -> object:
    """Give a value that changes whenever the file is written. None if there is no such file."""
    with suppress(OSError):
        status = path.stat()
        return status.st_ino, status.st_mtime_ns, status.st_size
    return None


def _indexes_by_test(exchanges: Sequence[Exchange]) -> defaultdict[str | None, list[int]]:
    indexes: defaultdict[str | None, list[int]] = defaultdict(list)
    for index, exchange in enumerate(exchanges):
        for test in exchange.tests or (None,):
            indexes[test].append(index)
    return indexes


def _updated(before: Cassette, updates: Sequence[Update]) -> Cassette:
    """Give the cassette with each update applied to its own test's part. No test has two updates."""
    kept = dict(enumerate(before.exchanges))
    by_test = _indexes_by_test(before.exchanges)
    by_content = defaultdict(list)
    for index, exchange in kept.items():
        by_content[_content(exchange)].append(index)
    for test, new, played, mask in updates:
        if mask:
            _drop_replaced(kept, by_test[test], by_test[None], new.exchanges, test, mask)
        for content, times in Counter(map(_content, played)).items():
            for index in [index for index in by_content[content] if index in kept][:times]:
                kept[index] = replace(kept[index], tests=tuple(dict.fromkeys([*kept[index].tests, test])))
    last = updates[-1].new
    assert last.label is not None
    variables = {name for update in updates for name in update.new.variables}
    label = last.label.model_copy(update={"variables": tuple(sorted(variables)) or None})
    if kept:
        label = merged_label(label, before, list(kept.values()))
    return Cassette(
        [*kept.values(), *(each for update in updates for each in update.new.exchanges)], label, last.metadata
    )


def _drop_replaced(
    kept: dict[int, Exchange], own: list[int], unnoted: list[int], new: Sequence[Exchange], test: str, mask: Mask
) -> None:
    """Take out of `kept` the exchanges that a test's new recording replaces, and the test's name out of the rest.

    Each new exchange replaces at most one, which no other test has noted. The rest stay, since a test that has only
    ever replayed the file is noted nowhere.
    """
    replaced: set[int] = set()
    for exchange in new:
        candidates = (index for index in [*own, *unnoted] if index in kept and index not in replaced)
        found = next((index for index in candidates if _stands_for(exchange, kept[index], mask)), None)
        if found is not None:
            replaced.add(found)
    if replaced:  # a later turn quotes an earlier answer, which is now gone
        replaced.update(index for index in own if _is_a_later_turn(kept[index]))
    for index in {*own, *replaced}:
        others = tuple(name for name in kept[index].tests if name != test)
        if others or index not in replaced:
            kept[index] = replace(kept[index], tests=others)
        else:
            del kept[index]


def _stands_for(new: Exchange, old: Exchange, mask: Mask) -> bool:
    """Say whether a new exchange is a later recording of an old one, which is the same test's or nobody's."""
    is_own = bool(old.tests)
    if new.endpoint is None or old.endpoint is None:
        same_target = (new.request.method, new.request.url) == (old.request.method, old.request.url)
        return same_target and (is_own or new.request.body == old.request.body)
    now, before = mask(new), mask(old)
    if now.key != before.key:
        return False
    if is_own:
        return now.fits(before)
    return [date.text for date in now.dates] == [date.text for date in before.dates]


def _is_a_later_turn(exchange: Exchange) -> bool:
    if exchange.endpoint is None:
        return False
    conversation = exchange.model_request.conversation
    return bool(conversation.follows) or any(message.role == "model" for message in conversation.messages)


def _content(exchange: Exchange) -> tuple[str, bytes, bytes]:
    return exchange.request.url, exchange.request.body, exchange.response.body
