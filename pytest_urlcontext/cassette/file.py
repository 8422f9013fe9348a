"""One test's cassette, from the start of the test to its end: what may be played, and what is written."""

from __future__ import annotations

import datetime
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from pytest_urlcontext.cassette.contents import Cassette, CassetteError, Label
from pytest_urlcontext.cassette.filters import Filters
from pytest_urlcontext.cassette.loading import load_cassette
from pytest_urlcontext.cassette.matching import Matcher, key_of
from pytest_urlcontext.scrubbing.scrubber import Scrubber
from pytest_urlcontext.wire.endpoint import endpoint_of
from pytest_urlcontext.wire.exchange import Exchange

Mode = Literal["none", "once", "new_episodes", "rewrite", "verify", "live"]
"""pytest-recording's modes, with `all` as `rewrite`, then --urlcontext-verify and --disable-recording."""

_NOTHING = Matcher(())


@dataclass
class CassetteFile:
    """`name` is the path as messages show it. `borrowed` comes from the extra files of a `vcr` marker."""

    path: Path
    name: str
    mode: Mode
    scrubber: Scrubber
    filters: Filters
    shared: bool = False
    """Whether other tests name the same file, so that their exchanges must outlive a rewrite."""
    stored: Cassette | None = None
    borrowed: list[Exchange] = field(default_factory=list)
    matcher: Matcher = _NOTHING

    def load(self, extra_paths: Sequence[Path] = ()) -> None:
        """Raises CassetteError, whatever the mode: a file that we cannot read is not ours to overwrite."""
        if self.mode == "live":
            return
        self.stored = self._read(self.path, self.name)
        for path in dict.fromkeys(extra_paths):
            if path != self.path and (extra := self._read(path, str(path))):
                self.borrowed += extra.exchanges
        if self.mode not in ("rewrite", "verify"):
            self.matcher = Matcher([*self.kept, *self.borrowed])

    def _read(self, path: Path, name: str) -> Cassette | None:
        cassette = load_cassette(path, name)
        if cassette is None:
            return None
        return Cassette(self.filters.loaded(cassette.exchanges), cassette.label, cassette.metadata).scrubbed(
            self.scrubber
        )

    @property
    def live(self) -> bool:
        """Whether a request that the cassette lacks goes to the service."""
        return self.mode != "none" and not (self.mode == "once" and (self.stored or self.borrowed))

    @property
    def writes(self) -> bool:
        return self.live and self.mode not in ("verify", "live")

    @property
    def kept(self) -> list[Exchange]:
        """The stored exchanges that this run does not set out to replace."""
        return self.stored.exchanges if self.stored and self.mode != "rewrite" else []

    @property
    def metadata(self) -> dict[str, object]:
        return self.stored.metadata if self.stored and self.mode != "rewrite" else {}

    def save(self, new: list[Exchange], label: Label, metadata: dict[str, object]) -> None:
        """Raises CassetteError."""
        from pytest_urlcontext.cassette.saving import save_cassette

        kept = self.kept
        if self.shared and self.stored and not kept:
            made = set(map(_identity, new))
            kept = [each for each in self.stored.exchanges if _identity(each) not in made]
        old = self.stored.label if self.stored and kept else None
        # A file is as old, and as doubtful, as its oldest part.
        label = label.model_copy(update={"origin": old.origin, "date": old.date} if old else {"date": _today()})
        # Once more, for the secrets that showed only after they were first quoted.
        exchanges = list(map(self.scrubber.exchange, [*kept, *new]))
        for before, after in zip(new, exchanges[len(kept) :], strict=True):
            if endpoint_of(before.request) and _identity(before) != _identity(after):
                raise CassetteError(
                    f"{self.name} was not written: a request quotes a secret that only a later one shows to be a "
                    "credential, so it could not be replayed. Keep it out of the prompt"
                )
        cassette = Cassette(self.filters.to_save(exchanges), label, metadata)
        save_cassette(self.path, self.name, cassette)
        self.stored = cassette


def _identity(exchange: Exchange) -> object:
    request = exchange.request
    return key_of(request, found) if (found := endpoint_of(request)) else (request.method, request.url)


def _today() -> datetime.date:
    return datetime.datetime.now(datetime.UTC).date()
