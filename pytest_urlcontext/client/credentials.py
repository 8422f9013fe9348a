"""Placeholders for the credentials that a replay does not need."""

from __future__ import annotations

import datetime
import logging
import os
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import google.auth
import google.auth.credentials

from pytest_urlcontext.scrubbing.secrets import CLAUDE_KEY_VARIABLES, GEMINI_KEY_VARIABLES, PLACEHOLDER

_ENVIRON = os.environ
Environment: Any = os._Environ
"""The class of `os.environ`."""
_SDK_LOG = logging.getLogger("google_genai._api_client")


_STANDING_IN: dict[str, str | None] = {}
"""The variables that hold a placeholder of ours at present, each with the value that it had."""


def lacking_keys(value_of: Callable[[str], str | None] = os.getenv) -> list[str]:
    """Give the variables that a placeholder would have to stand in for."""
    lacking = [] if any(map(value_of, GEMINI_KEY_VARIABLES)) else list(GEMINI_KEY_VARIABLES)
    if not any(map(value_of, CLAUDE_KEY_VARIABLES)):
        lacking.append(CLAUDE_KEY_VARIABLES[0])
    return lacking


@contextmanager
def placeholders(variables: Iterable[str] = ()) -> Iterator[None]:
    """Stand in for the keys that are not set, for any of `variables` that is not, and for Google's default credentials.

    A real key that is loaded meanwhile takes its placeholder's place, and stays.
    """
    lacking = [*lacking_keys(), *(name for name in variables if not os.environ.get(name))]
    before = {name: os.environ.get(name) for name in lacking}
    _put_placeholders(before)
    try:
        with environment_as(_YieldingEnvironment), placeholder_credentials():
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
        if _holds_a_placeholder(name):
            del os.environ[name]
            if value is not None:
                os.environ[name] = value


def _holds_a_placeholder(name: str) -> bool:
    return bool(Environment.get(_ENVIRON, name) == PLACEHOLDER)


class _YieldingEnvironment(Environment):  # type: ignore[misc]
    """The environment, in which a placeholder gives way to whoever would load the real key."""

    def __contains__(self, name: object) -> bool:
        return super().__contains__(name) and not (self._stands_in(name) and is_asked_by_dotenv())

    def get(self, name: str, default: Any = None) -> Any:
        """Give a variable, but no placeholder for one of Gemini's two once the other has a key: the SDK might prefer it."""
        if name in GEMINI_KEY_VARIABLES and self._stands_in(name):
            others = (Environment.get(self, other) for other in GEMINI_KEY_VARIABLES)
            if any(value and value != PLACEHOLDER for value in others):
                return default
        return super().get(name, default)

    def setdefault(self, name: str, value: str) -> str:
        if self._stands_in(name):
            self[name] = value
        return str(super().setdefault(name, value))

    def _stands_in(self, name: object) -> bool:
        return name in _STANDING_IN and _holds_a_placeholder(str(name))


def is_asked_by_dotenv() -> bool:
    """Say whether python-dotenv is the caller's caller. It asks if a variable is set, and loads it only if not."""
    return str(sys._getframe(2).f_globals.get("__name__")).startswith("dotenv")


@contextmanager
def environment_as(kind: type) -> Iterator[None]:
    """Have the process's one environment object behave as `kind`, which reaches those who have imported it by name."""
    before = type(_ENVIRON)
    _ENVIRON.__class__ = kind
    try:
        yield
    finally:
        _ENVIRON.__class__ = before


@contextmanager
def placeholder_credentials(on_use: Callable[[], None] = lambda: None) -> Iterator[None]:
    """Stand in for Google's default credentials, whose look-up would probe the cloud metadata address."""

    def default(*args: Any, **kwargs: Any) -> tuple[Any, str]:
        on_use()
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
