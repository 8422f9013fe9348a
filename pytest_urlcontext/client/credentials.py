"""Placeholders for the credentials that a replay does not need."""

from __future__ import annotations

import datetime
import logging
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import google.auth
import google.auth.credentials

from pytest_urlcontext.client.environment import has_claude_key, has_gemini_key
from pytest_urlcontext.scrubbing.secrets import CLAUDE_KEY_VARIABLES, GEMINI_KEY_VARIABLES, PLACEHOLDER

_SDK_LOG = logging.getLogger("google_genai._api_client")


@contextmanager
def placeholders() -> Iterator[None]:
    """Stand in for the keys that are not set, and for Google's default credentials."""
    missing = [] if has_gemini_key() else list(GEMINI_KEY_VARIABLES)
    if not has_claude_key():
        missing.append(CLAUDE_KEY_VARIABLES[0])
    before = {name: os.environ.get(name) for name in missing}
    os.environ.update(dict.fromkeys(missing, PLACEHOLDER))
    real_default = google.auth.default
    google.auth.default = _placeholder_default
    _SDK_LOG.addFilter(_not_about_both_keys)
    try:
        yield
    finally:
        _SDK_LOG.removeFilter(_not_about_both_keys)
        if google.auth.default is _placeholder_default:
            google.auth.default = real_default
        for name, value in before.items():
            if os.environ.get(name) == PLACEHOLDER:
                del os.environ[name]
                if value is not None:
                    os.environ[name] = value


def _not_about_both_keys(record: logging.LogRecord) -> bool:
    """Filter out the SDK's warning that both of Gemini's key variables are set. We set both, as apps read either."""
    return not str(record.msg).startswith("Both GOOGLE_API_KEY and GEMINI_API_KEY")


def _placeholder_default(*args: Any, **kwargs: Any) -> tuple[Any, str]:
    """Stand in for `google.auth.default`, which would probe the cloud metadata address."""
    project = os.environ.get("GOOGLE_CLOUD_PROJECT") or PLACEHOLDER
    return _PlaceholderCredentials(lambda: google.auth.default(*args, **kwargs)[0]), project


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
