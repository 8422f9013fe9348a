"""The exception with which we fail a test."""

from __future__ import annotations

import pytest

from pytest_urlcontext.evidence.call import ApiError
from pytest_urlcontext.report.text import excerpt, visible


def failure(*lines: str) -> BaseException:
    """Not an Exception, so that no client wraps it, retries it or sleeps on it."""
    return pytest.fail.Exception("\n".join(map(visible, lines)), pytrace=False)


def outage_line(error: ApiError) -> str:
    return f"Inconclusive: {excerpt(str(error), 400)}"
