"""Answering from the live service."""

from __future__ import annotations

import re
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING
from urllib.parse import parse_qsl, urlsplit

from pytest_urlcontext.cassette.contents import Exchange
from pytest_urlcontext.cassette.masking import MaskedRequest
from pytest_urlcontext.evidence.call import ApiError
from pytest_urlcontext.evidence.redaction import REDACTED
from pytest_urlcontext.providers.messages import Request, Response, header
from pytest_urlcontext.providers.request import digest_of, model_of
from pytest_urlcontext.recording import clock, explanations
from pytest_urlcontext.recording.answerers.ledger import Ledger
from pytest_urlcontext.recording.log import LogEntry
from pytest_urlcontext.recording.own_call import OWN_CALL
from pytest_urlcontext.recording.request_forms import RequestForms
from pytest_urlcontext.recording.sending import Refusals

if TYPE_CHECKING:
    from pytest_urlcontext.recording.quota import SentOnce
    from pytest_urlcontext.recording.sending import LiveRequest
    from pytest_urlcontext.vcr_compat.vcr_cassette import VcrCassette

__tracebackhide__ = True

_SDK = re.compile(r"google-genai-sdk/\S+|Anthropic/\S+ \S+|^\S+")
_KEY_HEADERS = ("x-goog-api-key", "x-api-key", "authorization")


class ServiceAnswerer:
    """Has a request sent for real, and makes of its response an exchange that may be stored."""

    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self.sent_once: SentOnce | None = None
        """The responses that other xdist workers have paid for, if the owner is a shared fixture."""
        self.sdk: str | None = None
        """The client library that made the first request, for the cassette's label."""
        self._refusals = Refusals()

    def answer(self, forms: RequestForms, request: Request, vcr: VcrCassette | None) -> Response | LiveRequest:
        """Give the request to send, or the response if another worker has it already.

        The exchange is entered in `vcr` too, if there is such a cassette.
        """
        from pytest_urlcontext.recording.sending import LiveRequest

        ledger = self._ledger
        no_key = explanations.no_key(request)
        if no_key:
            raise ledger.refuse(no_key)
        if not self.sdk:
            self.sdk = _sdk_of(request)
        quota = ledger.owner.quota()
        entry = ledger.open(forms, "live")
        own_call = OWN_CALL.get()
        if own_call and any(REDACTED in url for url in own_call.urls or ()):
            error = ApiError(kind="unavailable", message=explanations.NO_CREDENTIAL)
            ledger.fail(entry, error)
            raise ledger.halt(error)
        response = self.sent_once.find(self._sent_once_key(forms)) if self.sent_once else None
        if response:
            self._keep(entry, forms, vcr, response, storable=True)
            return response
        api_key = _api_key_of(request)
        return LiveRequest(
            model=model_of(forms.judged) or "",
            api_key=api_key,
            paced=forms.judged.is_call,
            patient=own_call is not None,
            quota=quota,
            settle=partial(self._receive, entry, forms, vcr),
            halt=ledger.halt,
            announce=ledger.owner.announce,
            scrub=ledger.owner.file.scrubber.response,
            may_hand_over=partial(self._refusals.count, forms.judged.key, api_key),
        )

    def _sent_once_key(self, forms: RequestForms) -> str:
        """Give the digest by which every worker knows a request."""
        return digest_of(MaskedRequest(forms.stored, self._ledger.owner.file.ignored).key)

    def _receive(
        self, entry: LogEntry, forms: RequestForms, vcr: VcrCassette | None, outcome: Response | ApiError
    ) -> ApiError | None:
        """Enter how one try ended, and give the outage if it was one."""
        if isinstance(outcome, ApiError):
            self._ledger.fail(entry, outcome)
        else:
            file = self._ledger.owner.file
            outcome = replace(outcome, received_at=clock.now())
            filtered = file.filters.response(outcome)
            # Verdicts come from what is stored, so that they are the same live and replayed.
            response = file.scrubber.response(filtered or outcome, forms.judged.is_call)
            self._keep(entry, forms, vcr, response, storable=filtered is not None)
            if self.sent_once and entry.exchange and not entry.inconclusive:
                self.sent_once.keep(self._sent_once_key(forms), response)
        if entry.inconclusive:
            return entry.error
        self._refusals.forget(forms.judged.key)
        return None

    def _keep(
        self, entry: LogEntry, forms: RequestForms, vcr: VcrCassette | None, response: Response, storable: bool
    ) -> None:
        """Enter a scrubbed response, and make the exchange to store unless a hook of the suite keeps it out."""
        self._ledger.settle(entry, response)
        entry.exchange = None
        if not (storable and forms.storable):
            return
        stored = forms.stored
        error = entry.error
        expected = error is not None and error.expected and error.kind != "rejected"
        entry.exchange = Exchange(
            stored.http, response, stored.endpoint, stored.given_urls, expected, clean_of=forms.clean_of
        )
        if vcr and not entry.inconclusive:
            vcr.enter(entry.exchange)


def _sdk_of(request: Request) -> str | None:
    found = _SDK.search(header(request.headers, "user-agent").replace("Async", ""))
    return found[0] if found else None


def _api_key_of(request: Request) -> str:
    for name in _KEY_HEADERS:
        key = header(request.headers, name)
        if key:
            return key
    return dict(parse_qsl(urlsplit(request.url).query)).get("key", "")
