"""From a file's data to a cassette, in whichever layout its recorder wrote it."""

from __future__ import annotations

import datetime
import json
from dataclasses import replace
from typing import Any
from urllib.parse import urlsplit

from pydantic import BaseModel, ConfigDict, field_validator, model_validator

from pytest_urlcontext.cassette.contents import Cassette, Exchange, Label
from pytest_urlcontext.wire.apis.endpoint import Endpoint, endpoint_by_shape, endpoint_of
from pytest_urlcontext.wire.http.compression import MOST_INFLATED, decoded
from pytest_urlcontext.wire.http.messages import Headers, Request, Response, headers_of, sent_at


class _Message(BaseModel):
    model_config = ConfigDict(coerce_numbers_to_str=True)

    headers: dict[str, list[str] | str] | None = None
    body: str | bytes | None = None

    @model_validator(mode="before")
    @classmethod
    def _one_layout(cls, data: Any) -> Any:
        """Besides today's vcrpy: its older layout for httpx, a body kept as parsed JSON, and cassetter's two."""
        if not isinstance(data, dict):
            return data
        body = data.get("body", data.get("parsed_body", data.get("content")))
        if isinstance(body, dict) and body.keys() == {"string"}:
            body = body["string"]
        elif "body_type" in data:
            body = _typed(data["body_type"], data.get("body_content"))
        elif isinstance(body, dict) and "body" in data and "type" in body and body.keys() <= {"type", "content"}:
            is_a_value = body["type"] == "json"
            body = (
                json.dumps(body.get("content"), default=repr)
                if is_a_value
                else _typed(body["type"], body.get("content"))
            )
        if isinstance(body, dict | list):
            body = json.dumps(body, default=repr)
        status = data.get("status", {"code": data.get("status_code")})
        return {**data, "body": body, "status": status if isinstance(status, dict) else {"code": status}}

    def content(self) -> bytes:
        return self.body.encode(errors="replace") if isinstance(self.body, str) else self.body or b""

    def header_lists(self) -> Headers:
        return headers_of((self.headers or {}).items())


class _Request(_Message):
    method: str
    uri: str

    @field_validator("uri")
    @classmethod
    def _parses(cls, uri: str) -> str:
        urlsplit(uri)
        return uri


class _Status(BaseModel):
    code: int
    message: str | None = None


class _Response(_Message):
    status: _Status


class Notes(BaseModel):
    """What we add to an interaction."""

    requested_urls: tuple[str, ...] | None = None
    expected_error: bool = False
    teardown: bool = False
    foreign: bool = False
    endpoint: Endpoint | None = None
    recorded_at: datetime.datetime | None = None


class _Interaction(Notes):
    request: _Request
    response: _Response


class _File(BaseModel):
    urlcontext: Label | None = None
    interactions: list[_Interaction]
    metadata: dict[str, object] | None = None


def _typed(kind: object, content: Any) -> Any:
    return bytes.fromhex(str(content)) if kind == "binary" else content


def cassette_of(document: dict[str, Any]) -> Cassette:
    """Raises ValueError, or pydantic's kind of it."""
    label = document.get("urlcontext")
    if isinstance(notes := notes_in(label), list) and isinstance(interactions := document.get("interactions"), list):
        if len(notes) != len(interactions) or not all(isinstance(each, dict) for each in [*notes, *interactions]):
            raise ValueError("its `urlcontext.notes` do not fit its interactions")
        document = document | {"interactions": [a | b for a, b in zip(interactions, notes, strict=True)]}
    file = _File.model_validate(document)
    exchanges = []
    room = MOST_INFLATED
    for each in file.interactions:
        request = Request(each.request.method, each.request.uri, each.request.header_lists(), each.request.content())
        status, stored = each.response.status, each.response.content()
        response = decoded(Response(status.code, status.message or "", each.response.header_lists(), stored), room)
        room -= len(response.body) - len(stored)
        exchanges.append(exchange_of(request, response, each, file.urlcontext))
    return Cassette(exchanges, file.urlcontext, file.metadata or {})


def notes_in(label: object) -> Any:
    """A suite's serializer expects nothing more in an interaction, so there the notes are kept in the label."""
    return label.get("notes") if isinstance(label, dict) else None


def exchange_of(request: Request, response: Response, notes: Notes, label: Label | None) -> Exchange:
    foreign = notes.foreign or label is None
    endpoint = notes.endpoint or endpoint_of(request) or (endpoint_by_shape(request, response) if foreign else None)
    received_at = notes.recorded_at or sent_at(response)
    if received_at is None and not foreign and label and label.date:
        received_at = datetime.datetime.combine(label.date, datetime.time.max)  # an age is then never too low
    if received_at and received_at.tzinfo is None:
        received_at = received_at.replace(tzinfo=datetime.UTC)
    response = replace(response, received_at=received_at)
    return Exchange(request, response, endpoint, notes.requested_urls, notes.expected_error, notes.teardown, foreign)
