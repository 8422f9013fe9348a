"""Writing a cassette file: whole or not at all, and laid out for a small diff."""

from __future__ import annotations

import json
import os
import uuid
from pathlib import Path
from typing import Any

import yaml

from pytest_urlcontext.cassette.contents import Cassette, CassetteError, Exchange, Label
from pytest_urlcontext.cassette.formats import Notes
from pytest_urlcontext.cassette.loading import MAX_BYTES, parse_cassette
from pytest_urlcontext.wire.apis.endpoint import endpoint_of
from pytest_urlcontext.wire.http.abridgement import Abridgement
from pytest_urlcontext.wire.http.bodies import dumped, rewrite
from pytest_urlcontext.wire.http.json_values import map_strings


class _Dumper(getattr(yaml, "CSafeDumper", yaml.SafeDumper)):  # type: ignore[misc]
    def ignore_aliases(self, data: object) -> bool:
        return True


_Dumper.add_representer(
    str, lambda dumper, text: dumper.represent_scalar("tag:yaml.org,2002:str", text, "|" if "\n" in text else None)
)


def save_cassette(path: Path, name: str, cassette: Cassette) -> None:
    """Raises CassetteError, and then leaves what was at `path` as it was."""
    document: dict[str, Any] = {}
    if cassette.label:
        document["urlcontext"] = cassette.label.model_dump(mode="json", exclude_none=True)
    document["interactions"] = [_interaction(each) | notes_of(each, cassette.label) for each in cassette.exchanges]
    if cassette.metadata:
        document["metadata"] = cassette.metadata
    document["version"] = 1
    try:
        text = json.dumps(document, indent=2) + "\n" if path.suffix == ".json" else _yaml_text(document)
        data = within_limit(text.encode())
        parse_cassette(text, "it")  # a file that we could not read back must not replace one that we can
        write_whole(path, data)
    except (CassetteError, OSError, TypeError, yaml.YAMLError) as error:
        raise CassetteError(f"{name} was not written: {error}") from None


def _yaml_text(document: dict[str, Any]) -> str:
    abridgement = Abridgement()
    short = document | {"interactions": map_strings(document["interactions"], abridgement.shortened)}
    return abridgement.restored(yaml.dump(short, Dumper=_Dumper, sort_keys=False, allow_unicode=True, width=2**20))


def within_limit(data: bytes) -> bytes:
    if len(data) > MAX_BYTES:
        raise CassetteError(f"it would be over the limit of {MAX_BYTES >> 20} MiB")
    return data


def write_whole(path: Path, data: bytes) -> None:
    path = path.resolve()
    path.parent.mkdir(parents=True, exist_ok=True)
    # No reader looks at this suffix, so one that a killed process leaves behind does no harm.
    draft = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _interaction(exchange: Exchange) -> dict[str, Any]:
    request, response = exchange.request, exchange.response
    sent, received = request.body, response.body
    # Other traffic keeps its bytes, which its reader may check against a length or a hash.
    if exchange.endpoint and isinstance(request.json, dict | list):
        sent = dumped(request.json, indent=2).encode()
    if exchange.endpoint and exchange.endpoint.api:
        received = rewrite(received)
    return {
        "request": {
            "method": request.method,
            "uri": request.url,
            "headers": request.headers,
            "body": _readable(sent) or None,
        },
        "response": {
            "status": {"code": response.code, "message": response.reason},
            "headers": response.headers,
            "body": {"string": _readable(received)},
        },
    }


def notes_of(exchange: Exchange, label: Label | None) -> dict[str, Any]:
    """Only what the request and the response do not tell."""
    # A page's age needs the time of its response. Elsewhere that would only be noise in a diff.
    at = exchange.response.received_at
    has_dated_pages = exchange.endpoint and b'"retrieved_at"' in exchange.response.body
    is_newer_than_the_file = at and label and label.date and at.date() > label.date
    notes = Notes(
        requested_urls=exchange.given_urls,
        expected_error=exchange.expected_error,
        teardown=exchange.teardown,
        foreign=exchange.foreign,
        endpoint=None if exchange.endpoint == endpoint_of(exchange.request) else exchange.endpoint,
        recorded_at=at if has_dated_pages or is_newer_than_the_file else None,
    )
    return notes.model_dump(mode="json", exclude_defaults=True)


def _readable(body: bytes) -> str | bytes:
    try:
        return body.decode()
    except UnicodeDecodeError:
        return body
