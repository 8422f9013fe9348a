"""Keeping a model's credential out of the file of a recorder of the suite's own."""

from __future__ import annotations

import copy
import re
from typing import Any

from pytest_urlcontext.evidence.redaction import REDACTED, is_named_like_a_credential
from pytest_urlcontext.providers.endpoint import may_be_model_traffic
from pytest_urlcontext.providers.messages import Request
from pytest_urlcontext.scrubbing import oauth
from pytest_urlcontext.scrubbing.secrets import Secrets
from pytest_urlcontext.transport.mocks import SuiteRecorder
from pytest_urlcontext.transport.routes import is_a_models_address

_KEY_PARAMETER = re.compile(r"(?<=[?&]key=)[^&#]+")


def keep_credentials_out(recorder: SuiteRecorder) -> None:
    """Have a cassette of vcrpy's store no credential of a model. vcrpy stores them by default, and cassetter does not."""
    cassette = recorder.cassette
    if not hasattr(cassette, "_save") or "_save" in vars(cassette):
        return
    secrets = Secrets()
    suites_hook, save = cassette._before_record_request, cassette._save

    def without_credentials(request: Any) -> Any:
        if request is None or not (may_be_model_traffic(request.uri) or is_a_models_address(request.uri)):
            return request
        request = copy.deepcopy(request)
        for name in filter(is_named_like_a_credential, list(request.headers)):
            secrets.learn_headers({name: [str(request.headers[name])]})
            request.headers[name] = REDACTED
        for key in _KEY_PARAMETER.findall(request.uri):
            secrets.learn(key)
        request.uri = _KEY_PARAMETER.sub(REDACTED, request.uri)
        return request

    def save_without_credentials(*args: Any, **kwargs: Any) -> Any:
        cassette.data[:] = [(without_credentials(request), response) for request, response in cassette.data]
        for request, response in cassette.data:
            _take_out_of_the_bodies(request, response, secrets)
        return save(*args, **kwargs)

    # Both sides of a match lose the key alike, so a file that has one in its URIs goes on replaying.
    cassette.data[:] = [(without_credentials(request), response) for request, response in cassette.data]
    cassette._before_record_request = lambda request: without_credentials(suites_hook(request))
    cassette._save = save_without_credentials


def _take_out_of_the_bodies(request: Any, response: dict[str, Any], secrets: Secrets) -> None:
    """Replace a model's token exchange by a placeholder's, and redact a credential that an error echoes."""
    sent = request.body.encode() if isinstance(request.body, str) else request.body
    ours = Request(
        request.method,
        request.uri,
        {name: [str(value)] for name, value in request.headers.items()},
        sent if isinstance(sent, bytes) else b"",
    )
    body = response.get("body", {}).get("string")
    if oauth.is_token_exchange(ours) and oauth.is_for_a_model(ours):
        request.body = f"grant_type={REDACTED}"
        new_body = oauth.placeholder_token().body
    elif may_be_model_traffic(request.uri) and isinstance(body, bytes) and response["status"]["code"] >= 400:
        new_body = secrets.scrub(body.decode("latin-1")).encode("latin-1")
    else:
        return
    if new_body != body:
        response["body"]["string"] = new_body
        about_the_old_body = ("content-length", "content-encoding")
        response["headers"] = {
            name: each for name, each in response["headers"].items() if name.lower() not in about_the_old_body
        }
