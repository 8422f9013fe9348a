"""Keeping a cassette in a file of our own format."""

from __future__ import annotations

from pathlib import Path

from pytest_urlcontext.cassette.contents import Cassette, Exchange
from pytest_urlcontext.cassette.loading import load_cassette


class Storage:
    """Loads and saves a cassette. A test that is marked `vcr` has a subclass, which heeds the suite's settings."""

    is_custom = False
    """Whether the suite has a serializer or a persister of its own."""

    def load(self, path: Path, name: str) -> Cassette | None:
        """Read the cassette at `path`, or give None if there is none. Raises CassetteError."""
        return load_cassette(path, name)

    def save(self, path: Path, name: str, cassette: Cassette) -> None:
        """Write the cassette, and check that it loads back.

        Raises CassetteError, and then leaves what was at `path` as it was.
        """
        from pytest_urlcontext.cassette.saving import save_cassette

        save_cassette(path, name, cassette)

    def round_trip(self, exchanges: list[Exchange]) -> list[Exchange]:
        """Give exchanges as they would be once written and read back."""
        return exchanges
