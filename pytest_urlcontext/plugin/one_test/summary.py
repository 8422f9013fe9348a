"""What a finished test hands on to the run's summary and reports."""

from __future__ import annotations

import json
from typing import TypedDict

from pytest_urlcontext.evidence.call import Call
from pytest_urlcontext.evidence.redaction import redact_urls
from pytest_urlcontext.evidence.result import BULK, Result, Source
from pytest_urlcontext.plugin import commands
from pytest_urlcontext.plugin.one_test.watched import WatchedTest
from pytest_urlcontext.recording.log import calls_of
from pytest_urlcontext.report.figures import tally
from pytest_urlcontext.report.text import number
from pytest_urlcontext.report.wording import status_summary, tool_tokens
from pytest_urlcontext.scrubbing.scrubber import map_strings


class TestSummary(TypedDict):
    """Plain data, which xdist can carry to the controller. `result` is a `Result` as JSON, where one is needed."""

    outcome: str | None
    mode: str
    address: str
    path: str
    kept_old: bool
    reconstructed: bool
    tally: dict[str, int]
    result: str | None


def brief(watch: WatchedTest) -> TestSummary:
    file, settings = watch.recorder.file, watch.settings
    found = calls_of(watch.recorder.log.entries())
    shown = settings.reports or settings.models[1:] or watch.changes is not None
    return TestSummary(
        outcome=watch.outcome,
        mode=file.mode,
        address=commands.address(watch.item) if watch.outcome == "inconclusive" else "",
        path="" if file.mode == "live" else str(file.path),
        kept_old=watch.kept_old,
        reconstructed=bool(file.stored and file.stored.label and file.stored.label.origin == "reconstructed"),
        tally=tally(found),
        result=_result(watch, found) if shown else None,
    )


def _result(watch: WatchedTest, found: list[tuple[Call, Source]]) -> str:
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
    data = result.model_dump(mode="json", exclude=BULK, exclude_defaults=True)
    return json.dumps(map_strings(data, watch.recorder.file.filters.hide))


def junit_properties(watch: WatchedTest) -> list[tuple[str, object]]:
    found = calls_of(watch.recorder.log.entries())
    calls = [call for call, _ in found]
    return [
        ("urlcontext_statuses", status_summary(calls)),
        ("urlcontext_tool_tokens", number(tool_tokens(calls)).replace(",", "")),
        ("urlcontext_sources", ", ".join(dict.fromkeys(source for _, source in found))),
    ]
