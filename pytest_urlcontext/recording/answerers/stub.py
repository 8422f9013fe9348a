"""Answering from a test's script."""

from __future__ import annotations

from collections.abc import Callable

from pytest_urlcontext.providers.messages import Response
from pytest_urlcontext.providers.request import ModelRequest
from pytest_urlcontext.recording.answerers.ledger import Ledger, for_the_app
from pytest_urlcontext.recording.request_forms import RequestForms

__tracebackhide__ = True

Script = Callable[[ModelRequest], Response]
"""Gives the response to a request, or raises LookupError with the lines of a message."""


class StubAnswerer:
    """Answers every request from the script of `url_context_stub`."""

    def __init__(self, ledger: Ledger, script: Script) -> None:
        self._ledger = ledger
        self._script = script

    def answer(self, forms: RequestForms) -> Response:
        """Give the scripted response, or refuse a request for which the script has none."""
        try:
            response = self._script(forms.judged)
        except LookupError as lack:
            raise self._ledger.refuse(*lack.args) from None
        entry = self._ledger.open(forms, "scripted")
        self._ledger.settle(entry, response)
        return for_the_app(response)
