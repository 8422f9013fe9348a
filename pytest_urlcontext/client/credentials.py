"""Which credentials the environment holds, and placeholders for those that a replay does not need."""

from __future__ import annotations

import datetime
import logging
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import google.auth
import google.auth.credentials

from pytest_urlcontext.scrubbing.secrets import CLAUDE_KEY_VARIABLES, GEMINI_KEY_VARIABLES, PLACEHOLDER, lacking_keys

VERTEX_VARIABLES = ("GOOGLE_GENAI_USE_VERTEXAI", "GOOGLE_GENAI_USE_ENTERPRISE")
_SDK_LOG = logging.getLogger("google_genai._api_client")


_STANDING_IN: dict[str, str | None] = {}
"""The variables that hold a placeholder of ours at present, each with the value that it had."""


def has_gemini_key() -> bool:
    return any(map(os.environ.get, GEMINI_KEY_VARIABLES))


def has_claude_key() -> bool:
    return any(map(os.environ.get, CLAUDE_KEY_VARIABLES))


def has_any_credential() -> bool:
    """Say whether the environment shows a credential for Gemini, Claude or Google Cloud."""
    others = (*CLAUDE_KEY_VARIABLES, "GOOGLE_CLOUD_PROJECT", "GOOGLE_APPLICATION_CREDENTIALS")
    return has_gemini_key() or any(map(os.environ.get, others))


def uses_vertex() -> bool:
    return any(os.environ.get(name, "").lower() in ("1", "true") for name in VERTEX_VARIABLES)


@contextmanager
def placeholders(variables: Iterable[str] = ()) -> Iterator[None]:
    """Stand in for the keys that are not set, for any of `variables` that is not, and for Google's default credentials.

    A real key that is assigned meanwhile takes its placeholder's place, and stays.
    """
    before = {name: os.environ.get(name) for name in lacking_keys(variables)}
    _put_placeholders(before)
    try:
        with placeholder_credentials():
            yield
    finally:
        _take_placeholders(before)


@contextmanager
def no_placeholders() -> Iterator[None]:
    """Take the placeholders out of the environment, for as long as the context lasts."""
    before = dict(_STANDING_IN)
    _take_placeholders(before)
    try:
        yield
    finally:
        still_lacking = {*lacking_keys(), *(before.keys() - set(GEMINI_KEY_VARIABLES))}
        _put_placeholders(
            {name: value for name, value in before.items() if name in still_lacking and not os.getenv(name)}
        )


def _put_placeholders(before: dict[str, str | None]) -> None:
    _STANDING_IN.update(before)
    os.environ.update(dict.fromkeys(before, PLACEHOLDER))


def _take_placeholders(before: dict[str, str | None]) -> None:
    for name, value in before.items():
        _STANDING_IN.pop(name, None)
        if os.environ.get(name) == PLACEHOLDER:
            del os.environ[name]
            if value is not None:
                os.environ[name] = value


@contextmanager
def placeholder_credentials() -> Iterator[None]:
    """Stand in for Google's default credentials, whose look-up would probe the cloud metadata address."""

    def default(*args: Any, **kwargs: Any) -> tuple[Any, str]:
        project = os.environ.get("GOOGLE_CLOUD_PROJECT") or PLACEHOLDER
        return _PlaceholderCredentials(lambda: google.auth.default(*args, **kwargs)[0]), project

    real_default = google.auth.default
    google.auth.default = default
    log_filter = partial(_not_about_both_keys)  # an object of its own, since these contexts nest
    _SDK_LOG.addFilter(log_filter)
    try:
        yield
    finally:
        _SDK_LOG.removeFilter(log_filter)
        if google.auth.default is default:
            google.auth.default = real_default


def _not_about_both_keys(record: logging.LogRecord) -> bool:
    """Filter out the SDK's warning that both of Gemini's key variables are set. We set both, as apps read either."""
    return not str(record.msg).startswith("Both GOOGLE_API_KEY and GEMINI_API_KEY")


class _PlaceholderCredentials(google.auth.credentials.Credentials):
    """Google credentials with a placeholder for their token.

    A client may outlive its test, so they take on the real credentials' token when a later test goes live.
    """

    def __init__(self, find_default: Callable[[], Any]) -> None:
        super().__init__()  # type: ignore[no-untyped-call]
        self._find_default = find_default

    def refresh(self, request: Any) -> None:
        default = self._find_default()
        if isinstance(default, _PlaceholderCredentials):
            self.token = PLACEHOLDER
            self.expiry = datetime.datetime(2000, 1, 1)  # long past, so that the next request refreshes again
        else:
            default.refresh(request)
            self.token = default.token
            self.expiry = default.expiry
            self._quota_project_id = default.quota_project_id
