"""What a user is told when there is no evidence, and what to do next."""

from __future__ import annotations

from collections.abc import Sequence

from pytest_urlcontext.evidence.call import ApiError
from pytest_urlcontext.evidence.result import Problem
from pytest_urlcontext.providers.request import ModelRequest
from pytest_urlcontext.recording.file import CassetteFile
from pytest_urlcontext.report.text import excerpt
from pytest_urlcontext.transport.mocks import SuiteRecorder, mock_in_place

NO_CREDENTIAL = "its URL's credential was not saved, so it is not asked for until that is given again"


def miss(file: CassetteFile, request: ModelRequest) -> Problem:
    """Say why a request has no stored response."""
    from pytest_urlcontext.cassette.misses import explain_miss

    if file.exists:
        why = explain_miss(file.matcher, request)
        lines = (f"This request is not in {file.name}.", *why, "If the change is intended, record the test again with:")
        return Problem(lines=lines, option="--urlcontext-update")
    mock = mock_in_place()
    about_a_mock = (
        f"The request was not handed to {mock}: a mock's answer is no evidence. url_context_stub scripts answers."
    )
    lines = (*([about_a_mock] if mock else ()), f"No cassette at {file.name}. Record it with:")
    return Problem(lines=lines, option="--record-mode=once")


def cannot_verify(recorder: str, trying: bool) -> ApiError:
    """Give the outage of a request that had to be live, but that a recorder of the suite's own answers."""
    option = "--urlcontext-try" if trying else "--urlcontext-verify"
    message = f"{recorder} answers this test's calls, so {option} has no live run to compare"
    return ApiError(kind="unavailable", message=message)


def stale(recorder: SuiteRecorder, difference: str, diff: Sequence[str]) -> tuple[str, ...]:
    """Say that a recorder of the suite's own has replayed the response to a different request."""
    return (
        f"{recorder.name} replayed the response to another request: {difference} differs from the recorded one.",
        *diff,
        f"If the change is intended, delete {recorder.path or 'that cassette'} and record it again.",
    )


def outage_line(error: ApiError) -> str:
    return f"Inconclusive: {excerpt(str(error), 400)}"


def outage(error: ApiError, file: CassetteFile, answered_by: str | None) -> Problem:
    """Describe an outage, and what follows from it. `answered_by` names the suite's own recorder, if that answered."""
    first = outage_line(error)
    if answered_by:
        last = f"This is not a result, and no marker was checked. The cassette is {answered_by}'s to keep."
        return Problem(lines=(first, last), outage=error)
    if not file.policy.send:
        return Problem(
            lines=(first, f"That is stored in {file.name}. Record again with:"),
            outage=error,
            option="--urlcontext-update",
        )
    last = "This is not a result: no marker was checked, and no cassette was changed."
    return Problem(lines=tuple(filter(None, (first, advice_on(error), last))), outage=error)


def advice_on(error: ApiError) -> str | None:
    """Say what follows from a live outage, or what mends it, if there is anything to say."""
    if error.kind == "credential" and error.code in (402, 429):
        return (
            "The account has no credit, or no quota for this model, so no more live requests are made with this key "
            "for it. Waiting will not help: see to the account's billing, or name another model."
        )
    if error.kind == "credential":
        return "The credential was refused, so no more live requests are made with it for this model."
    if error.kind == "daily_quota":
        return "The daily quota is spent, so no more live requests are made with this key for this model."
    if error.kind == "rate_limit":
        return "The rate limit was hit; --urlcontext-rpm keeps a run below it."
    if error.kind == "unreadable" and error.code == 403:
        return "That is not the API's own error: a firewall or a proxy on the way blocked the request."
    return None
