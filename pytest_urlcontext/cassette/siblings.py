"""Finding the cassette that a test has for another model."""

from __future__ import annotations

import datetime
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from pytest_urlcontext.cassette.contents import CassetteError
from pytest_urlcontext.cassette.loading import load_cassette
from pytest_urlcontext.cassette.names import with_model, without_model


def own_or_latest(path: Path, model: str | None, others: Sequence[str] = ()) -> Path:
    """Give `path`, the test's cassette for `model`, or if there is none, the test's latest for another model.

    If the `others` are known, the folder need not be searched.
    """
    if model is None or path.exists():
        return path
    stem = without_model(path.stem, model)
    files = [path.with_stem(with_model(stem, other)) for other in others] or path.parent.glob(f"*{path.suffix}")
    siblings = [each for each in files if stem in (each.stem, each.stem.rpartition("@")[0]) and each.is_file()]
    return max(siblings, key=_recency, default=path)


def _recency(path: Path) -> tuple[datetime.date, float, str]:
    """Give the key by which the latest cassette sorts last.

    A checkout gives every file the same time, so the date in the cassette counts first.
    """
    written = path.stat().st_mtime
    date = None
    with suppress(CassetteError):  # if it is the latest, the test will say what is wrong with it
        cassette = load_cassette(path, path.name)
        date = cassette.date if cassette else None
    if date is None:
        date = datetime.date.fromtimestamp(written)
    return date, written, path.name
