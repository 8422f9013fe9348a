"""Turning a request as the app sent it into the `ModelRequest` that is judged, matched and stored."""

from __future__ import annotations

from dataclasses import replace
from urllib.parse import unquote

from pytest_urlcontext.evidence.models import hidden_name
from pytest_urlcontext.evidence.urls import is_in_doubt
from pytest_urlcontext.providers.endpoint import Endpoint, endpoint_of
from pytest_urlcontext.providers.messages import Request
from pytest_urlcontext.providers.request import ModelRequest
from pytest_urlcontext.recording.file import CassetteFile


class UnrecordableError(Exception):
    """A request cannot be recorded. The message says why, and what to do."""


def scrubbed_request(
    request: Request,
    endpoint: Endpoint,
    file: CassetteFile,
    in_place_of: str | None,
    given_urls: tuple[str, ...] | None,
) -> ModelRequest:
    """Run the suite's hooks and our scrubbing on a request. Raises UnrecordableError.

    `in_place_of` is as in `ModelRequest`. `given_urls` are those that `url_context` was given for this request.
    """
    if endpoint.api and not request.body:
        raise UnrecordableError("A model request's body is empty, or is a stream that cannot be recorded.")
    scrubber = file.scrubber
    scrubber.notice(request)
    allowed = file.filters.request(request)
    filtered = allowed or request
    scrubbed = scrubber.request(filtered)
    if endpoint.model is None:  # its verb is its path, which scrubbing may have changed
        endpoint = endpoint_of(scrubbed) or replace(endpoint, verb=scrubber.secrets.scrub(endpoint.verb))
    judged = ModelRequest(
        scrubbed,
        endpoint,
        None,
        in_place_of,
        unscrubbed=filtered,
        storable=allowed is not None,
        clean_of=scrubber.secrets.known,
    )
    if given_urls is not None and judged.is_call:
        urls = tuple(map(scrubber.secrets.scrub, given_urls))
        if urls != judged.urls or any(map(is_in_doubt, urls)):  # the prompt alone does not tell them
            judged = replace(judged, given_urls=urls)
    if scrubbed.body != filtered.body and _url_count(filtered, endpoint) > _url_count(scrubbed, endpoint):
        raise UnrecordableError(
            "Two URLs of one request differ only in a credential. Once that is scrubbed their statuses "
            "could not be told apart, so ask for them in separate requests."
        )

    stored = judged
    if filtered.url != request.url:
        stored = replace(judged, endpoint=_concealed(endpoint, scrubbed))
    if filtered.body != request.body and endpoint.api:
        whole = replace(judged, http=scrubber.request(request))
        if _hides_evidence(judged, whole):
            judged = whole
            stored = replace(stored, given_urls=None)
    if endpoint.api and request.json is None:
        judged = replace(judged, is_loose=True)
    return judged if judged is stored else replace(judged, concealed=stored)


def _url_count(request: Request, endpoint: Endpoint) -> int:
    return len(ModelRequest(request, endpoint).urls)


def _hides_evidence(filtered: ModelRequest, whole: ModelRequest) -> bool:
    """Say whether a hook has taken out of a request something that a verdict needs.

    A URL that a hook took out of the stored request must still be read.
    """
    loses_the_tool = whole.conversation.tool_enabled and not filtered.conversation.tool_enabled
    loses_a_url = len(filtered.conversation.urls) < len(whole.conversation.urls)
    return loses_the_tool or loses_a_url or filtered.streamed != whole.streamed


def _concealed(endpoint: Endpoint, stored: Request) -> Endpoint:
    """Give what may be noted of an endpoint whose URI a hook has changed. A hidden model still counts, by its hash."""
    if endpoint.model is None:
        return endpoint_of(stored) or Endpoint(None, None, "hidden")
    body_names_the_model = isinstance(stored.json, dict) and endpoint.model in str(stored.json.get("model"))
    if body_names_the_model or endpoint.model in unquote(stored.url):
        return endpoint
    return replace(endpoint, model=hidden_name(endpoint.model))
