"""Reading and changing the model that a request names."""

from __future__ import annotations

import json
import re
from urllib.parse import quote, urlsplit

from pytest_urlcontext.evidence.models import short_name
from pytest_urlcontext.wire.apis.model_request import ModelRequest
from pytest_urlcontext.wire.http.json_values import string
from pytest_urlcontext.wire.http.messages import Request

_PATH_WITH_A_MODEL = re.compile(r"(?P<before>.*)/(?P<kind>models|tunedModels|endpoints)/.+(?P<verb>(?::|%3[Aa])\w+)")


def model_of(request: ModelRequest) -> str | None:
    """Give the model that a request is for. None if there is none, as for an upload or a managed agent."""
    in_body = string(request.body, "model")
    if request.makes_a_cache:
        return None if in_body is None else short_name(in_body)
    if request.endpoint.api == "interactions" and in_body is None:
        return None
    return request.endpoint.model


def with_model(request: Request, model: str) -> Request:
    """Give the same request for another model, named in the path, the body or both."""
    parts = urlsplit(request.url)
    url = parts._replace(path=_path_with_model(parts.path, model)).geturl()
    in_body = string(request.json, "model")
    if in_body is None:
        return request.with_head(url, request.headers)
    # A gateway's provider and a cloud project stay, unless the new name brings its own.
    prefix = "" if "/" in model else in_body.removesuffix(short_name(in_body))
    body = json.dumps(request.json | {"model": prefix + model}).encode()
    return Request(request.method, url, request.headers, body)


def _path_with_model(path: str, model: str) -> str:
    found = _PATH_WITH_A_MODEL.fullmatch(path)
    if found is None:
        return path
    kind = "publishers/google/models" if found["kind"] == "endpoints" else "models"
    return f"{found['before']}/{kind}/{quote(short_name(model), safe='@')}{found['verb']}"
