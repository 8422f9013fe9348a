"""What a user is told when there is no evidence, and what to do next."""

from __future__ import annotations

from pytest_urlcontext.cassette.safe_yaml import NewerFormatError
from pytest_urlcontext.evidence.call import ApiError
from pytest_urlcontext.evidence.models import Swap
from pytest_urlcontext.providers.messages import Request, header
from pytest_urlcontext.recording.cassette_file import CassetteFile
from pytest_urlcontext.recording.owner import RecorderOwner
from pytest_urlcontext.recording.request_forms import RequestForms
from pytest_urlcontext.scrubbing.secrets import CLAUDE_KEY_VARIABLES, GEMINI_KEY_VARIABLES, PLACEHOLDER
from pytest_urlcontext.transport.mocks import mock_in_place

_LONGEST_ERROR = 400
NO_CREDENTIAL = "its URL's credential was not saved, so it is not asked for until that is given again"


def unusable(file: CassetteFile, owner: RecorderOwner) -> list[str]:
    """Say why the cassette cannot be used, if it is damaged or too old. Gives no lines if it can be used."""
    if file.damage:
        is_whole = isinstance(file.damage.__cause__, NewerFormatError)
        advice = "" if is_whole else ": restore it, or delete it and record again"
        return [f"The cassette {file.damage}.", f"It was left as it is{advice}."]
    if file.too_old_extra:
        return [
            f"The cassette {file.too_old_extra}.",
            "It is an extra file of the vcr marker, which this test never writes: record its own test again.",
        ]
    if file.too_old:
        return [f"The cassette {file.too_old}. Record it again with:", f"  {owner.record_command()}"]
    return []


def miss(file: CassetteFile, forms: RequestForms, owner: RecorderOwner) -> list[str]:
    """Say why a request has no stored response, and how to record one."""
    from pytest_urlcontext.cassette.misses import explain_miss

    command = f"  {owner.record_command()}"
    if file.exists:
        why = explain_miss(file.matcher, forms.stored, forms.filtered)
        return [
            f"This request is not in {file.name}.",
            *why,
            "If the change is meant, record the test again with:",
            command,
        ]
    lost = owner.lost_cassette(forms.stored)
    if lost:
        return [f"No cassette at {file.name}.", *lost, "Or record it anew with:", command]
    lines = [f"No cassette at {file.name}. Record it with:", command]
    mock = mock_in_place()
    if mock:
        lines.append(
            f"The request was not handed to {mock}: a mock's answer is no evidence. url_context_stub scripts answers."
        )
    return lines


def no_key(request: Request) -> str | None:
    """Say which variable to set before a request can go live, if it has a placeholder for its key."""
    if PLACEHOLDER not in f"{request.url} {request.headers}":
        return None
    if header(request.headers, "anthropic-version"):
        return f"A live call needs a key: set {CLAUDE_KEY_VARIABLES[0]} before pytest starts."
    return (
        f"A live call needs a key: set {GEMINI_KEY_VARIABLES[0]} before pytest starts "
        "(for Vertex AI, GOOGLE_CLOUD_PROJECT and default credentials)."
    )


def cannot_verify(recorder: str, trying: bool) -> ApiError:
    """Give the outage of a request that had to be live, but that a recorder of the suite's own answers."""
    option = "--urlcontext-try" if trying else "--urlcontext-verify"
    message = f"{recorder} answers this test's calls, so {option} has no live run to compare"
    return ApiError(kind="unavailable", message=message)


def other_service(swap: Swap) -> str:
    """Say that an app's request cannot be tried on a model of another service."""
    return (
        f"--urlcontext-try {swap} cannot take this request: the app wrote it for another service's API. "
        "Only url_context's own calls can move between Gemini and Claude."
    )


def stale(recorder: str, difference: str) -> list[str]:
    """Say that a recorder of the suite's own has replayed the response to a different request."""
    return [
        f"{recorder} replayed the response to another request: {difference} differs from the recorded one.",
        "If the change is meant, delete that cassette and record it again.",
    ]


def outage_line(error: ApiError) -> str:
    """Describe an outage in one line, cut short if it is long."""
    words = " ".join(str(error).split())
    if len(words) > _LONGEST_ERROR:
        words = words[:_LONGEST_ERROR] + "..."
    return f"Inconclusive: {words}"


def outage(error: ApiError, file: CassetteFile, owner: RecorderOwner, answered_by: str | None) -> list[str]:
    """Describe an outage, and what follows from it. `answered_by` names the suite's own recorder, if that answered."""
    lines = [outage_line(error)]
    if answered_by:
        return [*lines, f"This is not a result, and nothing was judged. The cassette is {answered_by}'s to keep."]
    if not file.live:
        return [*lines, f"That is stored in {file.name}. Record again with:", f"  {owner.record_command()}"]
    advice = advice_on(error)
    if advice:
        lines.append(advice)
    return [*lines, "This is not a result: nothing was judged, and no cassette was changed."]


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
