"""Putting a request's body into one spelling, so that two requests which say the same are equal."""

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
# The keys directly below these fields are the user's own, and each holds a schema in the API's terms.
_USER_NAMED = frozenset({"properties", "defs", "$defs"})


def canonical_body(request: Request, endpoint: Endpoint) -> Any:
    """Give a request's body in one spelling, and without the model. A body that is not JSON is given as a hash."""
    if request.json is None:
        return hashlib.sha256(_without_boundary(request)).hexdigest()
    if not isinstance(request.json, dict):
        return request.json
    body = _canonical(request.json, respell_keys=endpoint.api in ("generate_content", None))
    if endpoint.model:
        body.pop("model", None)
    # SDK versions differ in whether they send these two fields when the fields say nothing.
    return {key: value for key, value in body.items() if value or key not in ("generationConfig", "stream")}


def _without_boundary(request: Request) -> bytes:
    """Give a request's body without any multipart boundary, which is new each time."""
    boundary = _BOUNDARY.search(header(request.headers, "content-type"))
    if boundary is None:
        return request.body
    return request.body.replace(b"--" + boundary[1].encode(), b"--")


def digest_of(value: Any) -> str:
    """Give a short hash of a JSON value, whatever the order of its keys."""
    return hashlib.sha256(json_text(value, sort_keys=True).encode()).hexdigest()[:24]


def _canonical(value: Any, respell_keys: bool) -> Any:
    """Give `value` with no cloud project in its resource names, and with its whole numbers as integers.

    With `respell_keys`, the API's own field names are also put into camel case.
    """
    if isinstance(value, str):
        return _PROJECT_AND_LOCATION.sub("", value) if value.startswith("projects/") else value
    if isinstance(value, list):
        return [_canonical(item, respell_keys) for item in value]
    if isinstance(value, float) and value.is_integer():
        return int(value)
    if not isinstance(value, dict):
        return value
    result = {}
    for key, item in value.items():
        name = _camel_case(key) if respell_keys else key
        if respell_keys and name in _USER_NAMED and isinstance(item, dict):
            result[name] = {own_name: _canonical(schema, respell_keys=True) for own_name, schema in item.items()}
        else:
            result[name] = _canonical(item, respell_keys and name not in _USER_DATA)
    return result


@lru_cache(maxsize=1024)
def _camel_case(name: str) -> str:
    return re.sub(r"(?<=[a-z0-9])_([a-z])", lambda match: match[1].upper(), name)
