"""The end of a recording: whether it replaces the cassette."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from pytest_urlcontext.cassette.contents import Label
from pytest_urlcontext.live import clock
from pytest_urlcontext.recording.log import LogEntry
from pytest_urlcontext.recording.recorder import Recorder


class Ending(NamedTuple):
    """The requests after the first `in_body` came in a teardown."""

    in_body: int
    broke_off: bool = False
    teardown_to_come: bool = False
    """Until a shared fixture's teardown has gone well, the stored one stands."""


def keep(recorder: Recorder, test: str | None, model: str | None, ending: Ending) -> str | None:
    """Write the cassette, if there is anything new, or say why the old one stays. Raises CassetteError."""
    file, vcr, broke_off = recorder.file, recorder.vcr, ending.broke_off
    if not file.writes:
        return None
    entries = recorder.log.entries()[: ending.in_body if ending.teardown_to_come else None]
    made = [(each.exchange, place >= ending.in_body) for place, each in enumerate(entries) if each.exchange]
    teardown = {id(exchange) for exchange, is_late in made if is_late}
    exchanges = [exchange for exchange, _ in made]
    new = [
        replace(each, teardown=id(each) in teardown) for each in (vcr.among_the_rest(exchanges) if vcr else exchanges)
    ]
    if not new:
        return None
    if file.stored and broke_off and not file.provisional:
        return "the test's body did not run to its end"
    if file.mode == "rewrite" and _is_newly_rejected(recorder, entries):
        return "a request that it holds an answer to was rejected; delete the file if that is meant"
    if ending.teardown_to_come and file.stored and file.mode == "rewrite":
        new += [each for each in file.stored.exchanges if each.teardown]
    label = Label(
        origin="recorded",
        date=clock.now().date(),
        sdk=recorder.service.sdk,
        test=test,
        model=model,
        ignore=tuple(each.pattern for each in file.ignored.patterns) or None,
        broke_off=broke_off or None,
    )
    file.save(new, label, vcr.metadata if vcr else file.metadata)
    for entry in entries:
        entry.source = "recorded" if entry.exchange else entry.source
    return None


def _is_newly_rejected(recorder: Recorder, entries: Sequence[LogEntry]) -> bool:
    """A rejection that the test did not ask for may be the account's fault, in words that we do not know."""
    return any(
        entry.exchange and recorder.file.had_accepted(entry.exchange.model_request)
        for entry in entries
        if entry.error and entry.error.kind == "rejected" and not entry.error.expected
    )
