"""Reading an API's error, and telling whether it is a result or an outage."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress
from email.utils import parsedate_to_datetime
from typing import Any

from pytest_urlcontext.evidence.call import ApiError, ErrorKind
from pytest_urlcontext.providers.json_values import objects
from pytest_urlcontext.providers.messages import Response, header

# For errors inside a 200 stream, which name their kind and give no HTTP code.
_STATUSES_BY_CODE = {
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
# Each of these refusals comes as a 400, like a bad request, and only its message tells them apart.
_REFUSED_ACCOUNT = re.compile(
    r"API[ _]key[ _](not valid|invalid|expired)|credit balance is too low|reached your specified [\w ]*usage limit"
    r"|organization has been disabled|budget has been exceeded",
    re.IGNORECASE,
)
# These come as a 429, and no wait mends them. A model outside the account's tier has the limit 0.
_NOTHING_TO_WAIT_FOR = re.compile(
    r"credits? (are|is|has been|have been) (depleted|exhausted)|spend(ing)? (cap|limit)|\blimit: 0(?![\d.,]*\d)",
    re.IGNORECASE,
)
_ABOUT_ONE_RESOURCE = re.compile(r"\b(File|CachedContent)\b")
_DAILY = re.compile(r"per[ _]?day", re.IGNORECASE)
_AMOUNT = r"(\d{1,9}(?:\.\d{1,12})?) ?(ms|h|m|s)[a-z]*"
_STATED_WAIT = re.compile(rf"(?:retry|try again) (?:in|after) ((?:{_AMOUNT},? ?){{1,3}})", re.IGNORECASE)
_SECONDS_IN = {"ms": 0.001, "s": 1, "m": 60, "h": 3600}
# A wait of this many seconds or more means that the day's quota is spent.
_DAILY_QUOTA_WAIT = 3600


def read_error(events: list[dict[str, Any]], response: Response) -> ApiError | None:
    """Read the first error among a response's events, whichever API sent them. None if they hold no error."""
    error = next((event["error"] for event in events if event.get("error") is not None), None)
    if error is None:
        return None
    if not isinstance(error, dict):
        error = {"message": error}
    for passed_on in objects(error.get("provider_specific_fields")):  # LiteLLM keeps Gemini's own fields there
        error = passed_on | error
    # An error's `code` is an HTTP code in some APIs, and the name of a status in others.
    stated_code = str(error.get("code") or "")
    is_an_http_code = re.fullmatch(r"[45]\d\d", stated_code) is not None
    status = str(error.get("status") or error.get("type") or "")
    if not status and not is_an_http_code:
        status = stated_code
    code: int | None
    if response.code >= 400:
        code = response.code
    elif is_an_http_code:
        code = int(stated_code)
    else:
        code = _code_of(status)
    message = str(error.get("message") or "no message")
    details = objects(error.get("details"))
    wait = stated_wait(response, message, details)
    kind = kind_of(code, status.upper(), message, details, wait)
    return ApiError(kind=kind, code=code, status=status or None, message=message, retry_after=wait)


def _code_of(status: str) -> int | None:
    for code, statuses in _STATUSES_BY_CODE.items():
        if status.lower() in statuses:
            return code
    return None


def stated_wait(response: Response, message: str = "", details: Sequence[dict[str, Any]] = ()) -> float | None:
    """Give the seconds that an error asks a client to wait, or None if it does not say.

    The details, the Retry-After header and the message may each state a wait, and the longest counts.
    """
    retry_after = header(response.headers, "retry-after")
    delays = [str(detail.get("retryDelay", "")) for detail in details]
    waits = []
    for delay in [*delays, retry_after]:
        seconds = re.fullmatch(r"(\d{1,9}(\.\d+)?)s?", delay.strip())
        if seconds:
            waits.append(float(seconds[1]))
    with suppress(ValueError, TypeError, OverflowError):  # the header may be a date
        retry_at = parsedate_to_datetime(retry_after)
        sent_at = parsedate_to_datetime(header(response.headers, "date"))
        waits.append(max((retry_at - sent_at).total_seconds(), 0))
    phrase = _STATED_WAIT.search(message)
    if phrase:
        amounts = re.findall(_AMOUNT, phrase[1].lower())
        waits.append(sum(float(number) * _SECONDS_IN[unit] for number, unit in amounts))
    return max(waits, default=None)


def kind_of(
    code: int | None,
    status: str = "",
    message: str = "",
    details: Sequence[dict[str, Any]] = (),
    wait: float | None = None,
) -> ErrorKind:
    """Say what kind of error this is: `rejected`, which is a result, or an outage. `status` must be in upper case."""
    if code == 429:
        violations = [violation for detail in details for violation in objects(detail.get("violations"))]
        if _NOTHING_TO_WAIT_FOR.search(message) or any(str(each.get("quotaValue")) == "0" for each in violations):
            return "credential"
        # A spent daily quota may also say "retry in 15s", so a short wait proves nothing.
        quotas = [str(violation.get("quotaId")) for violation in violations]
        daily = status == "QUOTA_EXCEEDED" or any(map(_DAILY.search, quotas or [message]))
        if daily or (wait is not None and wait >= _DAILY_QUOTA_WAIT):
            return "daily_quota"
        return "rate_limit"
    reasons = [message, *(str(detail.get("reason")) for detail in details)]
    # Billing, region and permissions are about the account, and say nothing of this request.
    refused = code in (401, 402, 403) or (code == 400 and status == "FAILED_PRECONDITION")
    if (refused and not _ABOUT_ONE_RESOURCE.search(message)) or any(map(_REFUSED_ACCOUNT.search, reasons)):
        return "credential"
    if code is None or code in (408, 499) or code >= 500 or (code == 409 and status == "ABORTED"):
        return "unavailable"
    return "rejected"
