"""What a finished test hands on to the run's summary and reports."""

from __future__ import annotations

import json
from typing import TypedDict

from pytest_urlcontext.evidence.call import Call
from pytest_urlcontext.evidence.redaction import redact_urls
from pytest_urlcontext.evidence.result import Result, Source
from pytest_urlcontext.plugin import commands
from pytest_urlcontext.plugin.watch import Watch
from pytest_urlcontext.recording.ledger import calls_of
from pytest_urlcontext.recording.scrubbing import map_strings
from pytest_urlcontext.report.figures import tally
from pytest_urlcontext.report.text import number
from pytest_urlcontext.report.wording import status_summary, tool_tokens


class Brief(TypedDict):
    """Plain data, which xdist can carry to the controller. `result` is a `Result` as JSON, where one is needed."""

    outcome: str | None
    mode: str
    address: str
    path: str
    kept_old: bool
    reconstructed: bool
    tally: dict[str, int]
    result: str | None


def brief(watch: Watch) -> Brief:
    tape, settings = watch.recorder.tape, watch.settings
    found = calls_of(watch.recorder.ledger.entries())
    shown = settings.reports or settings.models[1:] or watch.changes is not None
    return Brief(
        outcome=watch.outcome,
        mode=tape.mode,
        address=commands.address(watch.item) if watch.outcome == "inconclusive" else "",
        path="" if tape.mode == "live" else str(tape.path),
        kept_old=watch.kept_old,
        reconstructed=bool(tape.stored and tape.stored.label and tape.stored.label.origin == "reconstructed"),
        tally=tally(found),
        result=_result(watch, found) if shown else None,
    )


def _result(watch: Watch, found: list[tuple[Call, Source]]) -> str:
    result = Result(
        test=watch.test,
        nodeid=redact_urls(watch.item.nodeid),
        model=watch.model,
        outcome=watch.outcome,
        calls=tuple(call for call, _ in found),
        sources=tuple(source for _, source in found),
        cassette=watch.cassette,
        changes=None if watch.changes is None else tuple(watch.changes),
    )
    data = result.model_dump(mode="json", exclude={"calls": {"__all__": {"raw"}}}, exclude_defaults=True)
    return json.dumps(map_strings(data, watch.recorder.tape.filters.hide))


def junit_properties(watch: Watch) -> list[tuple[str, object]]:
    found = calls_of(watch.recorder.ledger.entries())
    calls = [call for call, _ in found]
    return [
        ("urlcontext_statuses", status_summary(calls)),
        ("urlcontext_tool_tokens", number(tool_tokens(calls)).replace(",", "")),
        ("urlcontext_sources", ", ".join(dict.fromkeys(source for _, source in found))),
    ]
