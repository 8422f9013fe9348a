"""API errors, and which of them are results."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

from pytest_urlcontext.evidence.call import ApiError, ErrorKind
from pytest_urlcontext.wire.exchange import Response
from pytest_urlcontext.wire.shapes import objects

# For errors inside a 200 stream, which name their kind and give no HTTP code.
_CODES = {
    400: ("invalid_argument", "invalid_request", "invalid_request_error", "bad_request"),
    401: ("unauthenticated", "authentication_error"),
    403: ("permission_denied", "permission_error"),
    404: ("not_found", "not_found_error"),
    429: ("resource_exhausted", "too_many_requests", "rate_limit_exceeded", "rate_limit_error"),
    503: ("unavailable", "service_unavailable"),
    529: ("overloaded_error",),
}
_BAD_KEY = re.compile(r"API[ _]key[ _](not valid|invalid|expired)", re.IGNORECASE)
_ONE_RESOURCE = re.compile(r"\b(File|CachedContent)\b")
_DAILY = re.compile(r"per[ _]?day", re.IGNORECASE)


def read_error(events: list[dict[str, Any]], response: Response) -> ApiError | None:
    """The error in a response of any of the APIs, if it holds one."""
    error = next((event["error"] for event in events if event.get("error") is not None), None)
    if error is None:
        return None
    if not isinstance(error, dict):
        error = {"message": error}
    stated = str(error.get("code") or "")
    numeric = re.fullmatch(r"[45]\d\d", stated)
    status = str(error.get("status") or error.get("type") or ("" if numeric else stated)) or None
    named = next((code for code, names in _CODES.items() if (status or "").lower() in names), None)
    code = response.code if response.code >= 400 else int(stated) if numeric else named
    message = str(error.get("message") or "no message")
    details = objects(error.get("details"))
    delay = re.search(r"\d+(\.\d+)?", " ".join(str(each.get("retryDelay", "")) for each in details))
    return ApiError(
        kind=kind_of(code, (status or "").upper(), message, details),
        code=code,
        status=status,
        message=message,
        retry_after=float(delay[0]) if delay else None,
    )


def kind_of(code: int | None, status: str = "", message: str = "", details: Sequence[dict[str, Any]] = ()) -> ErrorKind:
    if code == 429:
        # A spent daily quota also says "retry in 15s", so only the quota's name tells them apart.
        quotas = [str(one.get("quotaId")) for each in details for one in objects(each.get("violations"))]
        return "daily_quota" if any(map(_DAILY.search, quotas or [message])) else "rate_limit"
    reasons = [message, *(str(each.get("reason")) for each in details)]
    # Billing, region and permissions are about the account, and say nothing of this request.
    refused = code in (401, 402, 403) or (code == 400 and status == "FAILED_PRECONDITION")
    if (refused and not _ONE_RESOURCE.search(message)) or any(map(_BAD_KEY.search, reasons)):
        return "credential"
    if code is None or code in (408, 499) or code >= 500:
        return "unavailable"
    return "rejected"
