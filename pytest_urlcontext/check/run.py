"""Going through all the pages: what that will cost, and when to give up on a model."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory

from pytest_urlcontext.cassette.contents import CassetteError
from pytest_urlcontext.cassette.loading import load_cassette
from pytest_urlcontext.check.pages import Page
from pytest_urlcontext.errors import InputError

_MOST_OUTAGES_IN_A_ROW = 3
_WHY_STOPPED = {"daily_quota": "the daily quota is spent", "credential": "the key or the account was refused"}


def requests_needed(page: Page, folder: Path | None, times: int) -> int:
    """Count the page's samples that are not among the cassettes in `folder`. A rejection ends the samples."""
    if folder is None:
        return times
    path = folder / page.cassette_name
    try:
        cassette = load_cassette(path, str(path))
    except CassetteError as error:
        raise InputError(f"{error}. Restore it, or delete it") from None
    if cassette is None:
        return times
    calls = [call for call in cassette.calls() if call.requested_urls == (page.shown,)]
    if any(call.error for call in calls):
        return 0
    return max(times - len(calls), 0)


def ask_about(
    pages: Sequence[Page], folder: Path | None, times: int, rpm: float | None, say: Callable[[str], None]
) -> None:
    """Fill in each page's samples, and `say` how each page went. `folder` holds the cassettes, if any are saved.

    A spent daily quota, a refused key or several outages in a row stop the requests to that model. Raises InputError.
    """
    from pytest_urlcontext.check.asking import Asker
    from pytest_urlcontext.live.quota import Quota

    stopped_models: dict[str, str] = {}  # each with the reason
    outages_in_a_row: Counter[str] = Counter()
    with TemporaryDirectory() as scratch, closing(Asker(folder, Quota(Path(scratch), rpm), say)) as asker:
        for place, page in enumerate(pages, start=1):
            if page.model in stopped_models and requests_needed(page, folder, times):
                page.outage = stopped_models[page.model]
                continue
            outage = asker.ask(page, times)
            say(f"[{place}/{len(pages)}] {_progress(page)}")
            if outage is None:
                outages_in_a_row[page.model] = 0
                continue
            outages_in_a_row[page.model] += 1
            if outage.kind in _WHY_STOPPED or outages_in_a_row[page.model] >= _MOST_OUTAGES_IN_A_ROW:
                reason = _WHY_STOPPED.get(outage.kind, "the service keeps failing")
                page.outage = f"{reason} ({outage})"
                stopped_models[page.model] = page.outage


def _progress(page: Page) -> str:
    seen = "inconclusive" if page.outage else ", ".join(page.statuses)
    if set(page.sources) == {"replayed"}:
        seen += " (saved)"
    return f"{page.model}: {seen}  {page.shown}"
