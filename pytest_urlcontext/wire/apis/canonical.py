"""A request's body by value, in one spelling: what makes two requests the same."""

from __future__ import annotations

import hashlib
import re
from functools import lru_cache
from typing import Any

from pytest_urlcontext.wire.apis.endpoint import Endpoint
from pytest_urlcontext.wire.http.abridgement import json_text
from pytest_urlcontext.wire.http.messages import Request, header

_BOUNDARY = re.compile(r'^multipart/.*boundary="?([^";]+)', re.IGNORECASE)
_PROJECT_AND_LOCATION = re.compile(r"^projects/[^/]+/locations/[^/]+/")
# The keys below these fields are the user's own, so their spelling counts.
_USER_DATA = frozenset(
    {"args", "response", "labels", "default", "example", "partMetadata"}
    | {"responseJsonSchema", "parametersJsonSchema"}
)
_USER_NAMED = frozenset({"properties", "defs", "$defs"})


def canonical_body(request: Request, endpoint: Endpoint) -> Any:
    """It leaves out the model."""
    if not isinstance(request.json, dict):
        return hashlib.sha256(_without_boundary(request)).hexdigest() if request.json is None else request.json
    body = _canonical(request.json, api_fields=endpoint.api in ("generate_content", None))
    if endpoint.model:
        body.pop("model", None)
    # SDK versions differ in whether they send these when they say nothing.
    return {key: value for key, value in body.items() if value or key not in ("generationConfig", "stream")}


def _without_boundary(request: Request) -> bytes:
    """A multipart body has a new one each time."""
    boundary = _BOUNDARY.search(header(request.headers, "content-type"))
    return request.body.replace(b"--" + boundary[1].encode(), b"--") if boundary else request.body


def digest_of(value: Any) -> str:
    return hashlib.sha256(json_text(value, sort_keys=True).encode()).hexdigest()[:24]


def _canonical(value: Any, api_fields: bool) -> Any:
    if isinstance(value, str):
        return _PROJECT_AND_LOCATION.sub("", value) if value.startswith("projects/") else value
    if isinstance(value, list):
        return [_canonical(item, api_fields) for item in value]
    if isinstance(value, float) and value.is_integer():
        return int(value)
    if not isinstance(value, dict):
        return value
    result = {}
    for key, item in value.items():
        name = _camel(key) if api_fields else key
        if api_fields and name in _USER_NAMED and isinstance(item, dict):
            result[name] = {own: _canonical(schema, True) for own, schema in item.items()}
        else:
            result[name] = _canonical(item, api_fields and name not in _USER_DATA)
    return result


@lru_cache(maxsize=1024)
def _camel(name: str) -> str:
    return re.sub(r"(?<=[a-z0-9])_([a-z])", lambda match: match[1].upper(), name)
