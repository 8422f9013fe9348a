"""The end of a recording: whether it replaces the cassette."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from pytest_urlcontext.cassette.contents import Exchange, Label
from pytest_urlcontext.recording import clock
from pytest_urlcontext.recording.log import LogEntry
from pytest_urlcontext.recording.recorder import Recorder


class Ending(NamedTuple):
    """How a test or a shared fixture ended.

    The requests after the first `in_body` came in a teardown. `broke_off` is whether the body did not run to its end.
    """

    in_body: int
    broke_off: bool = False
    teardown_to_come: bool = False
    """Whether a shared fixture has yet to be torn down. Until that has gone well, the stored teardown stands."""


def write_cassette(recorder: Recorder, test: str | None, model: str | None, ending: Ending) -> str | None:
    """Write the cassette if there is anything new, or give the reason why the old cassette stays.

    `test` and `model` go in its label. Raises CassetteError.
    """
    file = recorder.file
    if not file.writes:
        return None
    entries = recorder.log.entries()
    if ending.teardown_to_come:
        entries = entries[: ending.in_body]
    new = _new_exchanges(recorder, entries, ending.in_body)
    if not new:
        return None
    if file.stored and ending.broke_off and not file.provisional:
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
        variables=tuple(sorted(file.scrubber.secrets.variables_used)) or None,
        broke_off=ending.broke_off or None,
    )
    metadata = recorder.vcr.metadata if recorder.vcr else file.metadata
    file.save(new, label, metadata)
    for entry in entries:
        if entry.exchange:
            entry.source = "recorded"
    return None


def _new_exchanges(recorder: Recorder, entries: Sequence[LogEntry], in_body: int) -> list[Exchange]:
    """Give what this run has to store, with vcrpy's other traffic, and with the teardown's exchanges marked."""
    exchanges = [entry.exchange for entry in entries if entry.exchange]
    teardown_ids = {id(entry.exchange) for entry in entries[in_body:] if entry.exchange}
    if recorder.vcr:
        exchanges = recorder.vcr.among_the_rest(exchanges)
    return [replace(each, teardown=id(each) in teardown_ids) for each in exchanges]


def _is_newly_rejected(recorder: Recorder, entries: Sequence[LogEntry]) -> bool:
    """Say whether the service has rejected a request that the stored cassette holds an answer to.

    A rejection that the test did not ask for may be the account's fault, in words that we do not know.
    """
    return any(
        entry.exchange and recorder.file.had_accepted(entry.exchange.model_request)
        for entry in entries
        if entry.error and entry.error.kind == "rejected" and not entry.error.expected
    )
