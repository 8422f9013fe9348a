"""Answering from a cassette."""

from __future__ import annotations

import json
from dataclasses import replace

from pytest_urlcontext.cassette.matcher import Match, redacted_like
from pytest_urlcontext.providers.bodies import without_encoding_headers
from pytest_urlcontext.providers.compression import CompressionError, decoded
from pytest_urlcontext.providers.hop import Origin
from pytest_urlcontext.providers.messages import Response
from pytest_urlcontext.recording import explanations
from pytest_urlcontext.recording.answerers.ledger import Ledger, for_the_app
from pytest_urlcontext.recording.own_call import OWN_CALL
from pytest_urlcontext.recording.request_forms import RequestForms

__tracebackhide__ = True


class CassetteAnswerer:
    """Replays the owner's cassette. With `strict`, a request that has drifted from the stored one is a miss."""

    def __init__(self, ledger: Ledger, strict: bool) -> None:
        self._ledger = ledger
        self._strict = strict

    def answer(self, forms: RequestForms) -> Response | None:
        """Give the stored response, or None if there is none and the request may go to the service."""
        owner = self._ledger.owner
        problems = self._ledger.problems
        file = owner.file
        why_unusable = explanations.unusable(file, owner)
        if why_unusable:
            raise self._ledger.refuse(*why_unusable)
        # A repeated sample would be no evidence.
        repeat = bool(file.filters.setting("allow_playback_repeats")) and OWN_CALL.get() is None
        match = file.matcher.take(forms.stored, forms.filtered, repeat, self._strict)
        if match is None and file.lacking_variables:
            forms, match = self._take_ignoring_secrets(forms, repeat)
        if match:
            if match.drifted:
                problems.drifted = True
            return self._replay(forms, match.position)
        if file.live:
            return None
        problems.lacked_a_cassette = not file.exists
        raise self._ledger.refuse(*explanations.miss(file, forms, owner))

    def _take_ignoring_secrets(self, forms: RequestForms, repeat: bool) -> tuple[RequestForms, Match | None]:
        """Look for a stored request that differs only where a secret was scrubbed, and give the request in that form."""
        file = self._ledger.owner.file
        request = forms.stored.http
        for stored in file.matcher.current.values():
            urls: dict[str, str] = {}
            body = redacted_like(stored.http.json, request.json, urls)
            if body == request.json:
                continue
            http = replace(request, body=json.dumps(body).encode())
            redacted = replace(forms.stored, http=http, given_urls=stored.given_urls)
            match = file.matcher.take(redacted, http, repeat, strict=True)
            if match:
                file.stand_ins.update(urls)
                return forms._replace(judged=redacted, stored=redacted), match
        return forms, None

    def _replay(self, forms: RequestForms, index: int) -> Response:
        """Enter a stored response in the log, and give it as the app is to get it."""
        file = self._ledger.owner.file
        exchange = file.matcher.exchanges[index]
        try:
            response = decoded(exchange.response)
        except CompressionError as error:
            raise self._ledger.refuse(f"A response in {file.name} cannot be used: {error}.") from None
        judged = response
        if exchange.foreign or file.scrubber.secrets.any_variable_is_in(response.body):
            judged = file.scrubber.response(response, forms.judged.is_call)
        from_the_suite = exchange.foreign and file.matcher.suite is not None
        entry = self._ledger.open(forms, "replayed")
        self._ledger.settle(
            entry, judged, from_the_suite, recorded_for=(exchange.request,), origin=Origin(file.path, (index,))
        )
        if from_the_suite:  # the app gets it as it does without us
            return replace(response, headers=without_encoding_headers(response.headers))
        return for_the_app(judged if exchange.foreign else response)
