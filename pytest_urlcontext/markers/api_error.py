"""The check that a call was rejected."""

from __future__ import annotations

import re
from collections.abc import Hashable, Sequence

from pytest_urlcontext.evidence.call import ApiError, Call
from pytest_urlcontext.evidence.turn import Turn
from pytest_urlcontext.markers.expectation import Expectation, error_code

# The attributes in which clients keep the HTTP code, on an exception or on its response.
_CODE_ATTRIBUTES = ("code", "status_code", "status")


class ExpectApiError(Expectation):
    """The check that a call was rejected with this code, and with this status and message if they are given."""

    def __init__(self, code: int, status: str | None = None, match: str | re.Pattern[str] | None = None) -> None:
        if not isinstance(status, str | None):
            raise ValueError(f"status must be a name such as 'INVALID_ARGUMENT', not {status!r}")
        try:
            self.match = None if match is None else re.compile(match)
        except (re.error, TypeError) as error:
            raise ValueError(f"match must be a regular expression: {error}") from None
        self.code = error_code(code)
        self.status = status

    @property
    def subject(self) -> Hashable:
        return self.code

    def asks_for(self, error: ApiError) -> bool:
        """Say whether `error` is the error that the marker expects."""
        # A bad key is a 400 too, and must not pass for the rejection that a bare 400 is waiting for.
        matches_by_chance = (
            error.kind == "credential"
            and self.code == 400
            and self.match is None
            and self.status != "FAILED_PRECONDITION"
        )
        return (
            error.code == self.code
            and error.kind != "unreadable"
            and not matches_by_chance
            and (self.status is None or self.status.upper() == (error.status or "").upper())
            and (self.match is None or self.match.search(error.message) is not None)
        )

    def verdict(self, calls: Sequence[Call]) -> str | None:
        """Say what is wrong, or give None. For this check an outage is evidence, and each call counts for itself."""
        if not calls:
            return super().verdict(calls)
        return self.check([Turn([call]) for call in calls])

    def check(self, turns: Sequence[Turn]) -> str | None:
        errors = [turn.error for turn in turns if turn.error]
        if any(map(self.asks_for, errors)):
            return None
        return f"the error was {errors[0]}" if errors else "no call was rejected"

    def excuses(self, exception: Exception, calls: Sequence[Call]) -> bool:
        return self.verdict(calls) is None and self.explains(exception)

    def explains(self, exception: BaseException, wrappers: tuple[int, ...] = ()) -> bool:
        """Say whether `exception` is a client's report of this error, or an app's wrapping of such a report.

        `wrappers` are the ids of the exceptions that led to this one, since a chain of causes may be a circle.
        """
        if id(exception) in wrappers:
            return False
        wrappers = (*wrappers, id(exception))
        if isinstance(exception, BaseExceptionGroup):
            return all(self.explains(each, wrappers) for each in exception.exceptions)
        carriers = (exception, getattr(exception, "response", None))
        if any(getattr(each, name, None) == self.code for each in carriers for name in _CODE_ATTRIBUTES):
            return True
        inner = exception.__cause__
        # A built-in exception that merely happened in a handler is a bug there, or a failed assertion.
        if inner is None and type(exception).__module__ != "builtins":
            inner = exception.__context__
        return inner is not None and self.explains(inner, wrappers)
