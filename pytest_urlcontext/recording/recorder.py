"""Choosing who answers a model request: the stub, the cassette, the service, or a recorder of the suite's own."""

from __future__ import annotations

from collections.abc import Awaitable, Callable
from contextlib import AbstractContextManager
from functools import partial
from typing import TYPE_CHECKING, NamedTuple
from urllib.parse import urljoin, urlsplit

from pytest_urlcontext.evidence.call import ApiError
from pytest_urlcontext.evidence.models import Swap, is_claude
from pytest_urlcontext.providers.endpoint import Endpoint, endpoint_of, may_be_model_traffic, unsupported_api
from pytest_urlcontext.providers.hop import read_hop
from pytest_urlcontext.providers.messages import Request, Response, header
from pytest_urlcontext.providers.request import ModelRequest, for_model, model_of
from pytest_urlcontext.real_disk import real_disk
from pytest_urlcontext.recording import explanations
from pytest_urlcontext.recording.answerers.cassette import CassetteAnswerer
from pytest_urlcontext.recording.answerers.ledger import Ledger
from pytest_urlcontext.recording.answerers.service import ServiceAnswerer
from pytest_urlcontext.recording.answerers.stub import Script, StubAnswerer
from pytest_urlcontext.recording.answerers.suite_recorder import SuiteAnswerer
from pytest_urlcontext.recording.cassette_file import CassetteFile
from pytest_urlcontext.recording.own_call import OWN_CALL
from pytest_urlcontext.recording.owner import RecorderOwner
from pytest_urlcontext.recording.request_forms import RequestForms, UnrecordableError, request_forms
from pytest_urlcontext.scrubbing import oauth
from pytest_urlcontext.transport.interception import Received
from pytest_urlcontext.transport.mocks import SuiteRecorder

if TYPE_CHECKING:
    from pytest_urlcontext.recording.sending import LiveRequest
    from pytest_urlcontext.recording.trial import Trial
    from pytest_urlcontext.vcr_compat.vcr_cassette import VcrCassette

__tracebackhide__ = True


class _Outgoing(NamedTuple):
    """A model request as it is to be answered. The last two fields are set if --urlcontext-try has taken it."""

    request: Request
    endpoint: Endpoint
    in_place_of: str | None = None
    swap: Swap | None = None


class Recorder:
    """Receives the model requests of one test, shared fixture or command, and chooses who answers each.

    A script answers if there is one. Otherwise the cassette is tried, and then the service if the mode allows.
    What became of each request is in `log`, and what stood in its way is in `problems`.

    `fixture` is the name of the owner's cassette, if the owner is a shared fixture. `strict` is --urlcontext-strict.
    With a `trial`, the live requests that it takes are rewritten for the new model before anything else sees them.
    """

    def __init__(
        self, owner: RecorderOwner, fixture: str | None = None, strict: bool = False, trial: Trial | None = None
    ) -> None:
        self._trial = trial
        self._ledger = Ledger(owner, fixture)
        self.owner = owner
        self.log = self._ledger.log
        self.problems = self._ledger.problems
        self.vcr: VcrCassette | None = None
        """The cassette of the `vcr` fixture, in a test that is marked `vcr`."""
        self.stub: StubAnswerer | None = None
        self.cassette = CassetteAnswerer(self._ledger, strict)
        self.service = ServiceAnswerer(self._ledger)
        self.suite = SuiteAnswerer(self._ledger, strict)
        self._redirects: set[str] = set()

    @property
    def file(self) -> CassetteFile:
        return self.owner.file

    @property
    def offline(self) -> bool:
        """Whether no request will reach the service."""
        return self.stub is not None or not self.file.live

    @property
    def vcr_cassette(self) -> object:
        return self.vcr.cassette if self.vcr else None

    def follow_script(self, script: Script) -> None:
        """Have `script` answer all later requests, in place of the cassette and the service."""
        self.stub = StubAnswerer(self._ledger, script)

    def model_to_try(self, model: str) -> str | None:
        """Give the model that `url_context` is to ask in place of `model`, if the run tries one."""
        if self._trial is None or self.offline:
            return None
        swap = self._trial.swap_for_own_call(model)
        return swap.new if swap else None

    def missing_evidence(self) -> list[str]:
        """Say why there is no evidence to judge, which xfail does not excuse. Empty if there is evidence."""
        why_unusable = explanations.unusable(self.file, self.owner)
        if why_unusable:
            return why_unusable
        if self.problems.refusals:
            return list(self.problems.refusals[0])
        error = self.log.outage()
        return explanations.outage(error, self.file, self.owner, self.suite.name) if error else []

    def halt(self, error: ApiError) -> BaseException:
        """Give the exception to raise for an outage that the log already holds."""
        return self._ledger.halt(error)

    # What the patched HTTP libraries call: see `intercept.interception.Handler`.

    def refuse(self, *lines: str) -> BaseException:
        return self._ledger.refuse(*lines)

    def why_unsendable(self, request: Request) -> str | None:
        return explanations.no_key(request)

    def note_unseen(self, way: str) -> None:
        self.problems.note_unseen(way)

    def looks_at(self, url: str) -> bool:
        api = unsupported_api(url)
        if api:
            self.note_unseen(api)
        return may_be_model_traffic(url) or oauth.may_be_token_exchange(url) or self._is_a_redirect(url)

    def claims(self, request: Request) -> bool:
        return self._endpoint(request) is not None

    def respond(self, request: Request, send: Callable[[Request], Response]) -> Response | None:
        outgoing = self._outgoing(request)
        if outgoing is None:
            return self._placeholder_token(request)
        answer = self._answer(outgoing)
        response = answer if isinstance(answer, Response) else answer.send(partial(send, outgoing.request))
        self._learn_from(outgoing, response)
        return response

    async def respond_async(self, request: Request, send: Callable[[Request], Awaitable[Response]]) -> Response | None:
        outgoing = self._outgoing(request)
        if outgoing is None:
            return self._placeholder_token(request)
        answer = self._answer(outgoing)
        response = answer if isinstance(answer, Response) else await answer.send_async(partial(send, outgoing.request))
        self._learn_from(outgoing, response)
        return response

    def observing(
        self, request: Request, recorder: SuiteRecorder
    ) -> AbstractContextManager[Callable[[Received], None]]:
        outgoing = self._outgoing(request)
        assert outgoing is not None
        is_tried = outgoing.in_place_of is not None
        must_be_live = is_tried if self._trial else self.file.mode == "verify"
        return self.suite.observing(self._forms(outgoing), request, recorder, must_be_live)

    @real_disk()
    def _answer(self, outgoing: _Outgoing) -> Response | LiveRequest:
        forms = self._forms(outgoing)
        if self.stub:
            return self.stub.answer(forms)
        replayed = self.cassette.answer(forms)
        if replayed is not None:
            return replayed
        return self.service.answer(forms, outgoing.request, self.vcr)

    def _outgoing(self, request: Request) -> _Outgoing | None:
        """Give the request, rewritten if --urlcontext-try swaps its model. None if it is not model traffic."""
        endpoint = self._endpoint(request)
        if endpoint is None:
            return None
        if self._trial is None or self.offline:
            return _Outgoing(request, endpoint)
        own_call = OWN_CALL.get()
        if own_call and own_call.in_place_of:  # `url_context` has asked the new model by itself
            return _Outgoing(request, endpoint, own_call.in_place_of)
        asked = ModelRequest(request, endpoint)
        swap = self._trial.swap_for(asked)
        if swap is None:
            return _Outgoing(request, endpoint)
        if swap.old and endpoint.api != "litellm" and is_claude(swap.old) != is_claude(swap.new):
            raise self.refuse(explanations.other_service(swap))
        swapped = for_model(request, swap.new)
        return _Outgoing(swapped, endpoint_of(swapped) or endpoint, model_of(asked), swap)

    def _learn_from(self, outgoing: _Outgoing, response: Response) -> None:
        """Learn from a response what later requests depend on."""
        self._note_redirect(outgoing.request, response)
        if self._trial and outgoing.swap:
            hop = read_hop(ModelRequest(outgoing.request, outgoing.endpoint), response)
            self._trial.note(outgoing.swap, hop)

    def _placeholder_token(self, request: Request) -> Response | None:
        """Answer an OAuth token exchange that an offline run does not need. Other requests get None."""
        is_ours = (self.vcr is not None or oauth.is_for_a_model(request)) and oauth.is_token_exchange(request)
        left_to_vcrpy = self.vcr is not None and self.vcr.plays_tokens
        if is_ours and self.offline and not left_to_vcrpy:
            return oauth.placeholder_token()
        return None

    def _forms(self, outgoing: _Outgoing) -> RequestForms:
        """Give the forms in which a request is judged, matched and stored, or refuse it if it cannot be recorded."""
        request, endpoint = outgoing.request, outgoing.endpoint
        if endpoint.api == "litellm":  # by its URL alone, it looked like any other chat completion
            mistaken_for = unsupported_api(request.url)
            self.problems.unseen = [way for way in self.problems.unseen if way != mistaken_for]
        try:
            return request_forms(request, endpoint, self.file, outgoing.in_place_of)
        except UnrecordableError as error:
            raise self.refuse(str(error)) from None

    def _endpoint(self, request: Request) -> Endpoint | None:
        """Give the endpoint of model traffic, and None for any other request."""
        endpoint = endpoint_of(request)
        if endpoint is None and self._is_a_redirect(request.url):
            return Endpoint(None, None, urlsplit(request.url).path)
        return endpoint

    def _is_a_redirect(self, url: str) -> bool:
        return bool(self._redirects) and urlsplit(url).path in self._redirects

    def _note_redirect(self, request: Request, response: Response) -> None:
        """Note the URL at which an upload or a download continues. What the app sends there is model traffic too."""
        name = "location" if 300 <= response.code < 400 else "x-goog-upload-url"
        location = header(response.headers, name)
        if location:
            self._redirects.add(urlsplit(urljoin(request.url, location)).path)
