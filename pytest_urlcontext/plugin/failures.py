"""The exception with which we fail a test."""

from __future__ import annotations

import pytest

from pytest_urlcontext.report.text import visible


def failure(*lines: str) -> BaseException:
    """Make the exception that fails a test with these lines, and no traceback.

    It is not an `Exception`, so that no client wraps it, retries it or sleeps on it.
    """
    return pytest.fail.Exception("\n".join(map(visible, lines)), pytrace=False)
