"""Writing down what became of each request, whoever answered it."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

from pytest_urlcontext.evidence.call import ApiError
from pytest_urlcontext.evidence.result import Source
from pytest_urlcontext.providers.bodies import without_encoding_headers, without_retry_wait
from pytest_urlcontext.providers.hop import Hop, Origin, read_hop
from pytest_urlcontext.providers.messages import Request, Response
from pytest_urlcontext.recording import explanations
from pytest_urlcontext.recording.log import CallLog, LogEntry
from pytest_urlcontext.recording.own_call import OWN_CALL
from pytest_urlcontext.recording.owner import RecorderOwner
from pytest_urlcontext.recording.problems import Problems
from pytest_urlcontext.recording.request_forms import RequestForms
from pytest_urlcontext.recording.trial import why_not_tried

__tracebackhide__ = True


@dataclass
class Ledger:
    """One owner's log and problems, and the steps by which an answerer adds to them.

    `fixture` is the name of the owner's cassette, if the owner is a shared fixture.
    """

    owner: RecorderOwner
    fixture: str | None
    log: CallLog = field(default_factory=CallLog)
    problems: Problems = field(default_factory=Problems)

    def open(self, forms: RequestForms, source: Source) -> LogEntry:
        """Enter a request that is about to be answered."""
        entry = LogEntry(forms.judged, source)
        self.log.open(entry)
        own_call = OWN_CALL.get()
        if own_call and forms.judged.is_call:
            own_call.entries.append(entry)
        return entry

    def settle(
        self,
        entry: LogEntry,
        response: Response,
        from_the_suite: bool = False,
        recorded_for: tuple[Request, ...] = (),
        origin: Origin | None = None,
    ) -> None:
        """Enter the scrubbed response.

        `from_the_suite` is whether it is from a recording made without us. The last two are as in `Hop`.
        """
        hop = read_hop(entry.request, response, entry.source == "scripted", self.fixture)
        hop = replace(hop, recorded_for=recorded_for, origin=origin)
        if OWN_CALL.get() is not None:
            from_the_suite = False
        not_tried = why_not_tried(hop, self.owner.file.model_versions) if entry.request.in_place_of else None
        if not_tried:
            hop = replace(hop, error=not_tried, began=False)
        elif hop.error and (hop.scripted or self.owner.expects(hop.error, from_the_suite)):
            hop = hop.expected()
        entry.hop = hop
        self.log.close(entry)

    def fail(self, entry: LogEntry, error: ApiError) -> None:
        """Enter the outage of a request that got no response."""
        message = self.owner.file.scrubber.secrets.scrub(error.message)
        entry.exchange = None
        entry.hop = Hop(entry.request, error=error.model_copy(update={"message": message}), fixture=self.fixture)
        self.log.close(entry)

    def refuse(self, *lines: str) -> BaseException:
        """Note why a request cannot be answered, and give the exception to raise."""
        self.problems.refusals.append(lines)
        return self.owner.failure(*lines)

    def halt(self, error: ApiError) -> BaseException:
        """Give the exception to raise for an outage that the log already holds."""
        return self.owner.failure(explanations.outage_line(error))


def for_the_app(response: Response) -> Response:
    """Make a replayed or scripted response fit to hand over. A client that retries its error will not sleep."""
    response = replace(response, headers=without_encoding_headers(response.headers))
    return without_retry_wait(response) if response.code >= 400 else response
