"""Making a cassette of a file's data, in whichever layout its recorder wrote it."""

from __future__ import annotations

import datetime
import json
from dataclasses import replace
from typing import Any
from urllib.parse import urlsplit

from pydantic import BaseModel, ConfigDict, field_validator, model_validator

from pytest_urlcontext.cassette.contents import Cassette, Exchange, Label
from pytest_urlcontext.providers.compression import MOST_INFLATED, decoded
from pytest_urlcontext.providers.endpoint import Endpoint, endpoint_by_shape, endpoint_of
from pytest_urlcontext.providers.messages import Headers, Request, Response, headers_of, sent_at


class _Stored(BaseModel):
    """A part of a file. Its validator is built only if it is read by itself."""

    model_config = ConfigDict(defer_build=True)


class _Message(_Stored):
    """What a stored request and a stored response have in common."""

    model_config = ConfigDict(coerce_numbers_to_str=True)

    headers: dict[str, list[str] | str] | None = None
    body: str | bytes | None = None

    @model_validator(mode="before")
    @classmethod
    def _in_one_layout(cls, data: Any) -> Any:
        """Put the body and the status in one place and one form, whichever recorder wrote them."""
        if not isinstance(data, dict):
            return data
        body = _body_in(data)
        if isinstance(body, dict | list):
            body = json.dumps(body, default=repr)
        status = data.get("status", {"code": data.get("status_code")})
        if not isinstance(status, dict):
            status = {"code": status}
        return {**data, "body": body, "status": status}

    def content(self) -> bytes:
        if isinstance(self.body, str):
            return self.body.encode(errors="replace")
        return self.body or b""

    def header_lists(self) -> Headers:
        return headers_of((self.headers or {}).items())


class _Request(_Message):
    method: str
    uri: str

    @field_validator("uri")
    @classmethod
    def _must_parse(cls, uri: str) -> str:
        urlsplit(uri)
        return uri


class _Status(_Stored):
    code: int
    message: str | None = None


class _Response(_Message):
    status: _Status


class Notes(_Stored):
    """The keys that we add to an interaction, for what its request and its response do not tell."""

    requested_urls: tuple[str, ...] | None = None
    expected_error: bool = False
    teardown: bool = False
    foreign: bool = False
    tests: tuple[str, ...] = ()
    endpoint: Endpoint | None = None
    recorded_at: datetime.datetime | None = None


class _Interaction(Notes):
    request: _Request
    response: _Response


class _File(_Stored):
    urlcontext: Label | None = None
    interactions: list[_Interaction]
    metadata: dict[str, object] | None = None


def _body_in(message: dict[str, Any]) -> Any:
    """Find the body of a stored request or response.

    Besides the layout of today's vcrpy there are its older one for httpx, a body kept as parsed JSON,
    and cassetter's two.
    """
    body = message.get("body", message.get("parsed_body", message.get("content")))
    if isinstance(body, dict) and body.keys() == {"string"}:
        return body["string"]
    if "body_type" in message:
        return _cassetter_body(message["body_type"], message.get("body_content"))
    if isinstance(body, dict) and "body" in message and "type" in body and body.keys() <= {"type", "content"}:
        if body["type"] == "json":
            return json.dumps(body.get("content"), default=repr)
        return _cassetter_body(body["type"], body.get("content"))
    return body


def _cassetter_body(kind: object, content: Any) -> Any:
    return bytes.fromhex(str(content)) if kind == "binary" else content


def cassette_of(document: dict[str, Any]) -> Cassette:
    """Make a cassette of a file's plain data. Raises ValueError, which may be pydantic's ValidationError."""
    file = _File.model_validate(_with_notes_in_place(document))
    exchanges = []
    room_to_inflate = MOST_INFLATED
    for each in file.interactions:
        request = Request(each.request.method, each.request.uri, each.request.header_lists(), each.request.content())
        status = each.response.status
        stored = Response(status.code, status.message or "", each.response.header_lists(), each.response.content())
        response = decoded(stored, room_to_inflate)
        room_to_inflate -= len(response.body) - len(stored.body)
        exchanges.append(exchange_of(request, response, each, file.urlcontext))
    return Cassette(exchanges, file.urlcontext, file.metadata or {})


def _with_notes_in_place(document: dict[str, Any]) -> dict[str, Any]:
    """Give the document with any notes that its label keeps added to their interactions."""
    notes = notes_in(document.get("urlcontext"))
    interactions = document.get("interactions")
    if not (isinstance(notes, list) and isinstance(interactions, list)):
        return document
    if len(notes) != len(interactions) or not all(isinstance(each, dict) for each in [*notes, *interactions]):
        raise ValueError("its `urlcontext.notes` do not fit its interactions")
    noted = [interaction | its_notes for interaction, its_notes in zip(interactions, notes, strict=True)]
    return document | {"interactions": noted}


def notes_in(label: object) -> Any:
    """Give the notes that a label keeps for the interactions, or None.

    They are kept there when a suite's serializer writes the file, since it expects nothing more in an interaction.
    """
    return label.get("notes") if isinstance(label, dict) else None


def exchange_of(request: Request, response: Response, notes: Notes, label: Label | None) -> Exchange:
    """Make an exchange of a stored request and response, working out its endpoint and its time where no note tells."""
    foreign = notes.foreign or label is None
    endpoint = notes.endpoint or endpoint_of(request)
    if endpoint is None and foreign:
        endpoint = endpoint_by_shape(request, response)
    received_at = notes.recorded_at or sent_at(response)
    if received_at is None and not foreign and label and label.date:
        received_at = datetime.datetime.combine(label.date, datetime.time.max)  # an age is then never too low
    if received_at and received_at.tzinfo is None:
        received_at = received_at.replace(tzinfo=datetime.UTC)
    response = replace(response, received_at=received_at)
    return Exchange(
        request, response, endpoint, notes.requested_urls, notes.expected_error, notes.teardown, foreign, notes.tests
    )
