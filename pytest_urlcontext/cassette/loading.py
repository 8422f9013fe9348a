"""Reading a cassette file, as people really have them."""

from __future__ import annotations

import json
import os
import re
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from pydantic import BaseModel, ConfigDict, ValidationError, field_validator, model_validator

from pytest_urlcontext.cassette import safe_yaml
from pytest_urlcontext.cassette.contents import FORMAT, Cassette, CassetteError, Label
from pytest_urlcontext.cassette.safe_yaml import MAX_BYTES, BadYamlError
from pytest_urlcontext.wire.bodies import for_decoded_body, inflate
from pytest_urlcontext.wire.exchange import Exchange, Headers, Request, Response, header, parse_json

_CONFLICT = re.compile(r"^(<{7}|>{7})( |\r?$)", re.MULTILINE)
_LFS_POINTER = "version https://git-lfs"
_CASSETTE_KEY = re.compile(r"""^[{\s]{0,8}["']?(interactions|urlcontext)["']?\s*:""", re.MULTILINE)


class _Message(BaseModel):
    model_config = ConfigDict(coerce_numbers_to_str=True)

    headers: dict[str, list[str] | str] | None = None
    body: str | bytes | None = None

    @model_validator(mode="before")
    @classmethod
    def _one_layout(cls, data: Any) -> Any:
        """Besides today's vcrpy: its older layout for httpx, and a body kept as parsed JSON."""
        if not isinstance(data, dict):
            return data
        body = data.get("body", data.get("parsed_body", data.get("content")))
        if isinstance(body, dict) and body.keys() == {"string"}:
            body = body["string"]
        if isinstance(body, dict | list):
            body = json.dumps(body, default=repr)
        status = data.get("status", {"code": data.get("status_code")})
        return {**data, "body": body, "status": status}

    def content(self) -> bytes:
        return self.body.encode(errors="replace") if isinstance(self.body, str) else self.body or b""

    def header_lists(self) -> Headers:
        return {name: [each] if isinstance(each, str) else each for name, each in (self.headers or {}).items()}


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


class _Interaction(BaseModel):
    request: _Request
    response: _Response
    requested_urls: tuple[str, ...] | None = None
    expected_error: bool = False
    teardown: bool = False


class _File(BaseModel):
    urlcontext: Label | None = None
    interactions: list[_Interaction]
    metadata: dict[str, object] | None = None


def read_text(path: Path, name: str) -> str:
    """Raises CassetteError, or FileNotFoundError. `name` is how to call the file in a message."""
    try:
        with open(path, "rb") as file:
            data = file.read(min(os.fstat(file.fileno()).st_size or MAX_BYTES, MAX_BYTES) + 1)
        if len(data) > MAX_BYTES:
            raise BadYamlError(f"is over the limit of {MAX_BYTES >> 20} MiB")
        return safe_yaml.decode(data)
    except FileNotFoundError:
        raise
    except OSError as error:
        raise CassetteError(f"{name} cannot be read: {error.strerror}") from None
    except BadYamlError as error:
        raise CassetteError(f"{name} {error}") from None


def load_cassette(path: Path, name: str) -> Cassette | None:
    """None if there is no such file. Raises CassetteError."""
    try:
        return parse_cassette(read_text(path, name), name)
    except FileNotFoundError:
        return None


def may_be_cassette(text: str) -> bool:
    """Whether `text` is a cassette or what is left of one, rather than some other file."""
    return not text.strip() or text.startswith(_LFS_POINTER) or _CASSETTE_KEY.search(text) is not None


def parse_cassette(text: str, name: str) -> Cassette:
    try:
        return _cassette(_document(text))
    except BadYamlError as error:
        raise CassetteError(f"{name} {error}") from None
    except ValidationError as error:
        first = error.errors()[0]
        place = ".".join(map(str, first["loc"]))
        raise CassetteError(f"{name} is not a whole cassette: {place}: {first['msg']}") from None
    except ValueError as error:
        raise CassetteError(f"{name} cannot be used: {error}") from None


def _document(text: str) -> dict[str, Any]:
    if not text.strip():
        raise BadYamlError("is empty")
    if text.startswith(_LFS_POINTER):
        raise BadYamlError("is a Git LFS pointer; run `git lfs pull`")
    if ("<<<<<<<" in text or ">>>>>>>" in text) and (conflict := _CONFLICT.search(text)):
        raise BadYamlError(f"has a merge conflict at line {text.count(chr(10), 0, conflict.start()) + 1}")
    # JSON is nearly YAML, but for the way that it writes an emoji.
    document = parse_json(text) if text.startswith("{") and "\\ud" in text else None
    document = document or safe_yaml.load(text)
    if not isinstance(document, dict) or not document.keys() & {"interactions", "urlcontext"}:
        raise BadYamlError("is not a VCR cassette: it has no `interactions`")
    label = document.get("urlcontext")
    if isinstance(label, dict) and str(label.get("format", FORMAT)) != str(FORMAT):
        raise BadYamlError(
            f"has format {label['format']!r}, and this version reads format {FORMAT}; upgrade pytest-urlcontext"
        )
    # A file that stops inside a block scalar is still valid YAML. Every writer puts `version` last.
    if document.get("version") is None:
        raise BadYamlError("is cut off: it lacks its closing `version: 1`")
    return document


def _cassette(document: dict[str, Any]) -> Cassette:
    file = _File.model_validate(document)
    exchanges = []
    room = MAX_BYTES
    for each in file.interactions:
        request = Request(each.request.method, each.request.uri, each.request.header_lists(), each.request.content())
        headers, body = each.response.header_lists(), each.response.content()
        if header(headers, "content-encoding").lower() in ("gzip", "deflate"):
            headers, body = for_decoded_body(headers), inflate(body, room)
            room -= len(body)
        response = Response(each.response.status.code, each.response.status.message or "", headers, body)
        exchanges.append(Exchange(request, response, each.requested_urls, each.expected_error, each.teardown))
    return Cassette(exchanges, file.urlcontext, file.metadata or {})
