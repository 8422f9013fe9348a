"""What `urlcontext check` prints and writes when it has its results."""

from __future__ import annotations

import json
import shlex
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from pytest_urlcontext.check.gathering import Gathered
from pytest_urlcontext.compare import DEFAULT_TOLERANCE
from pytest_urlcontext.errors import InputError
from pytest_urlcontext.evidence.page import NO_REASON
from pytest_urlcontext.evidence.result import Result
from pytest_urlcontext.report.pages import terminal
from pytest_urlcontext.report.pages.summary import PagesSummary
from pytest_urlcontext.report.text import visible
from pytest_urlcontext.report.wording import served_by_others

_MOST_READ_AS_HINTS = 3


def notes_on(results: Sequence[Result], gathered: Gathered) -> list[str]:
    """Give what the count does not show: a model that another stood in for, and input that was not read whole."""
    notes = served_by_others(call for result in results for call in result.calls)
    if gathered.gaps:
        more = f", and {len(gathered.gaps) - 1:,} more" if len(gathered.gaps) > 1 else ""
        notes.append(f"the input was not read whole: {gathered.gaps[0]}{more}")
    return notes


def print_table(summary: PagesSummary, notes: Sequence[str]) -> None:
    lines = ["", *terminal.table_lines(summary)]
    if summary.changes is not None:
        lines += ["", "since they were saved:", *terminal.change_lines(summary)]
    lines += ["", *map(visible, [*summary.count_lines(), *notes, *summary.caveats()])]
    print(*lines, sep="\n", flush=True)


def print_json(summary: PagesSummary, gathered: Gathered) -> None:
    document = {
        "results": list(map(_as_json, summary.results)),
        "skipped": gathered.skipped,
        "not_read_whole": gathered.gaps,
        "changes": [change.model_dump() for change in summary.changes or ()],
    }
    print(json.dumps(document, indent=2), flush=True)


def _as_json(result: Result) -> dict[str, Any]:
    page = result.page
    assert page is not None
    return {
        "url": page.url,
        "model": page.model,
        "model_versions": sorted({call.model_version for call in result.calls if call.model_version}),
        "outcome": page.outcome,
        "state": page.state,
        "statuses": page.statuses,
        "success_rate": page.statuses.count("SUCCESS") / len(page.statuses) if page.statuses else None,
        "tool_tokens": page.tool_tokens,
        "read_as": page.read_as,
        "known": page.known,
        "likely_causes": page.causes,
    }


def hints(summary: PagesSummary) -> Iterator[str]:
    """Name the options that would settle or explain the pages that are unread, or worse than they were saved."""
    others = list(dict.fromkeys(page.read_as or "" for page in summary.pages if page.state == "read elsewhere"))
    if others:
        options = " ".join(f"--read-as {shlex.quote(url)}" for url in others[:_MOST_READ_AS_HINTS])
        pattern = ", or a pattern with * for them all" if len(others) > _MOST_READ_AS_HINTS else ""
        yield f"If the other URL is the same page, and no login or error page, add {options}{pattern}"
    if any(NO_REASON in page.causes for page in summary.pages):
        yield "--explain fetches each unread page, and says what is wrong with it."
    if any(change.kind == "regression" for change in summary.changes or ()):
        yield "A regression is now the saved result, so a verify lets it pass. If you mend its page, --refresh it again."


def write_report(path: Path, summary: PagesSummary, notes: Sequence[str]) -> None:
    """Write one report. Raises InputError."""
    from pytest_urlcontext.report import document, files

    try:
        files.write_report(document.build_report(summary.results, summary.models, DEFAULT_TOLERANCE, notes), path)
    except OSError as error:
        raise InputError(f"the report {path} was not written: {error.strerror}") from None
