"""Writing a cassette file: whole or not at all, and laid out for a small diff."""

from __future__ import annotations

import hashlib
import json
import os
import tempfile
import uuid
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import yaml

from pytest_urlcontext.cassette.contents import Cassette, CassetteError, Exchange, Label
from pytest_urlcontext.cassette.formats import Notes
from pytest_urlcontext.cassette.loading import MAX_BYTES, parse_cassette
from pytest_urlcontext.providers.bodies import dumped, rewrite
from pytest_urlcontext.providers.endpoint import endpoint_of
from pytest_urlcontext.providers.json_values import Abridgement, map_strings


class _Dumper(getattr(yaml, "CSafeDumper", yaml.SafeDumper)):  # type: ignore[misc]
    """A safe dumper that writes a repeated value out in full, and not as an alias."""

    def ignore_aliases(self, data: object) -> bool:
        return True


def _represent_text(dumper: _Dumper, text: str) -> Any:
    """Write a text of several lines as a block."""
    style = "|" if "\n" in text else None
    return dumper.represent_scalar("tag:yaml.org,2002:str", text, style)


_Dumper.add_representer(str, _represent_text)


def save_cassette(path: Path, name: str, cassette: Cassette) -> None:
    """Write a cassette as YAML, or as JSON if `path` ends in .json.

    `name` is how to call the file in a message. Raises CassetteError, and then leaves what was at `path` as it was.
    """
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
    """Write the document as YAML, keeping the bulk of any inline file away from the slow dumper."""
    abridgement = Abridgement()
    abridged = document | {"interactions": map_strings(document["interactions"], abridgement.shortened)}
    text = yaml.dump(abridged, Dumper=_Dumper, sort_keys=False, allow_unicode=True, width=2**20)
    return abridgement.restored(text)


def within_limit(data: bytes) -> bytes:
    """Give `data` back, or raise CassetteError if it is too large to be loaded again."""
    if len(data) > MAX_BYTES:
        raise CassetteError(
            f"it would be over the limit of {MAX_BYTES >> 20} MiB. Upload a large file, or send a smaller one"
        )
    return data


def write_whole(path: Path, data: bytes) -> None:
    """Write a file whole or not at all, by way of a draft that then takes its place."""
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


def lock_on(path: Path) -> AbstractContextManager[object]:
    """Give a lock to hold from reading a file to writing it again, which every process of this machine heeds."""
    from filelock import FileLock

    name = hashlib.sha256(os.fsencode(path.resolve())).hexdigest()[:16]
    return FileLock(Path(tempfile.gettempdir(), f"urlcontext-{name}.lock"))


def _interaction(exchange: Exchange) -> dict[str, Any]:
    """Lay out an exchange as an entry of a VCR file's `interactions`."""
    request, response = exchange.request, exchange.response
    sent = request.body
    received = response.body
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
            "body": _text_or_bytes(sent) or None,
        },
        "response": {
            "status": {"code": response.code, "message": response.reason},
            "headers": response.headers,
            "body": {"string": _text_or_bytes(received)},
        },
    }


def notes_of(exchange: Exchange, label: Label | None) -> dict[str, Any]:
    """Give the notes to store with an exchange: only what its request and its response do not tell."""
    # A page's age needs the time of its response. Elsewhere that would only be noise in a diff.
    received_at = exchange.response.received_at
    has_dated_pages = exchange.endpoint and b'"retrieved_at"' in exchange.response.body
    is_newer_than_the_file = received_at and label and label.date and received_at.date() > label.date
    notes = Notes(
        requested_urls=exchange.given_urls,
        expected_error=exchange.expected_error,
        teardown=exchange.teardown,
        foreign=exchange.foreign,
        tests=exchange.tests,
        endpoint=None if exchange.endpoint == endpoint_of(exchange.request) else exchange.endpoint,
        recorded_at=received_at if has_dated_pages or is_newer_than_the_file else None,
    )
    return notes.model_dump(mode="json", exclude_defaults=True)


def _text_or_bytes(body: bytes) -> str | bytes:
    try:
        return body.decode()
    except UnicodeDecodeError:
        return body
