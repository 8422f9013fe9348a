"""API errors, and which of them are results."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress
from email.utils import parsedate_to_datetime
from typing import Any

from pytest_urlcontext.evidence.call import ApiError, ErrorKind
from pytest_urlcontext.wire.http.json_values import objects
from pytest_urlcontext.wire.http.messages import Response, header

# For errors inside a 200 stream, which name their kind and give no HTTP code.
_CODES = {
    400: (
        *("invalid_argument", "invalid_request", "invalid_request_error", "bad_request", "parameter_unknown"),
        *("failed_precondition", "safety", "recitation", "language", "prohibited_content", "spii", "blocklist"),
        *("image_safety", "image_prohibited_content", "image_recitation", "content_blocked"),
    ),
    401: ("unauthenticated", "authentication", "authentication_error"),
    402: ("payment_required", "billing_error"),
    403: ("permission_denied", "permission_error"),
    404: ("not_found", "model_not_found", "not_found_error"),
    409: ("aborted",),
    429: ("resource_exhausted", "too_many_requests", "rate_limit_exceeded", "rate_limit_error", "quota_exceeded"),
    500: ("api_error",),
    503: ("unavailable", "service_unavailable"),
    504: ("deadline_exceeded",),
    529: ("overloaded_error",),
}
# Each of these comes as a 400, like a bad request, and only its message tells.
_REFUSED_ACCOUNT = re.compile(
    r"API[ _]key[ _](not valid|invalid|expired)|credit balance is too low|reached your specified [\w ]*usage limit"
    r"|organization has been disabled|budget has been exceeded",
    re.IGNORECASE,
)
_ONE_RESOURCE = re.compile(r"\b(File|CachedContent)\b")
_DAILY = re.compile(r"per[ _]?day", re.IGNORECASE)
_AMOUNT = r"(\d{1,9}(?:\.\d{1,12})?) ?(ms|h|m|s)[a-z]*"
_STATED_WAIT = re.compile(rf"(?:retry|try again) (?:in|after) ((?:{_AMOUNT},? ?){{1,3}})", re.IGNORECASE)
_SECONDS = {"ms": 0.001, "s": 1, "m": 60, "h": 3600}
_A_SPENT_DAY = 3600


def read_error(events: list[dict[str, Any]], response: Response) -> ApiError | None:
    """The error in a response of any of the APIs, if it holds one."""
    error = next((event["error"] for event in events if event.get("error") is not None), None)
    if error is None:
        return None
    if not isinstance(error, dict):
        error = {"message": error}
    for passed_on in objects(error.get("provider_specific_fields")):  # LiteLLM keeps Gemini's own fields there
        error = passed_on | error
    stated = str(error.get("code") or "")
    numeric = re.fullmatch(r"[45]\d\d", stated)
    status = str(error.get("status") or error.get("type") or ("" if numeric else stated)) or None
    named = next((code for code, names in _CODES.items() if (status or "").lower() in names), None)
    code = response.code if response.code >= 400 else int(stated) if numeric else named
    message = str(error.get("message") or "no message")
    details = objects(error.get("details"))
    wait = stated_wait(response, message, details)
    kind = kind_of(code, (status or "").upper(), message, details, wait)
    return ApiError(kind=kind, code=code, status=status, message=message, retry_after=wait)


def stated_wait(response: Response, message: str = "", details: Sequence[dict[str, Any]] = ()) -> float | None:
    """In seconds: the longest of those in the details, the Retry-After header and the message."""
    given = [str(each.get("retryDelay", "")) for each in details] + [header(response.headers, "retry-after")]
    waits = [float(number[1]) for each in given if (number := re.fullmatch(r"(\d{1,9}(\.\d+)?)s?", each.strip()))]
    with suppress(ValueError, TypeError):  # the header may be a date
        moment, now = parsedate_to_datetime(given[-1]), parsedate_to_datetime(header(response.headers, "date"))
        waits.append(max((moment - now).total_seconds(), 0))
    if phrase := _STATED_WAIT.search(message):
        waits.append(sum(float(n) * _SECONDS[unit] for n, unit in re.findall(_AMOUNT, phrase[1].lower())))
    return max(waits, default=None)


def kind_of(
    code: int | None,
    status: str = "",
    message: str = "",
    details: Sequence[dict[str, Any]] = (),
    wait: float | None = None,
) -> ErrorKind:
    if code == 429:
        # A spent daily quota may also say "retry in 15s", so a short wait proves nothing.
        quotas = [str(one.get("quotaId")) for each in details for one in objects(each.get("violations"))]
        daily = status == "QUOTA_EXCEEDED" or any(map(_DAILY.search, quotas or [message]))
        return "daily_quota" if daily or (wait or 0) >= _A_SPENT_DAY else "rate_limit"
    reasons = [message, *(str(each.get("reason")) for each in details)]
    # Billing, region and permissions are about the account, and say nothing of this request.
    refused = code in (401, 402, 403) or (code == 400 and status == "FAILED_PRECONDITION")
    if (refused and not _ONE_RESOURCE.search(message)) or any(map(_REFUSED_ACCOUNT.search, reasons)):
        return "credential"
    if code is None or code in (408, 499) or code >= 500 or (code == 409 and status == "ABORTED"):
        return "unavailable"
    return "rejected"
