"""Making requests and responses fit to store: with no secret, and no header that changes every time."""

from __future__ import annotations

import copy
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import groupby
from typing import Any
from urllib.parse import urlsplit

from pytest_urlcontext.evidence.redaction import (
    REDACTED,
    SHORTEST_GUESS,
    has_a_credentials_word,
    is_a_credential,
    redact_urls,
)
from pytest_urlcontext.providers.bodies import dumped, rewrite
from pytest_urlcontext.providers.compression import CompressionError, decoded
from pytest_urlcontext.providers.endpoint import SDK_HEADER, endpoint_of
from pytest_urlcontext.providers.json_values import map_strings, objects
from pytest_urlcontext.providers.messages import Headers, Request, Response, header
from pytest_urlcontext.scrubbing.fields import without_credential_fields, without_credentials, without_credentials_in
from pytest_urlcontext.scrubbing.secrets import Secrets

# A gateway can take its credential in a header of any name, so model traffic keeps only what replay needs.
_NEEDED_HEADER = re.compile(
    r"content-type|location|retry-after|anthropic-(beta|version)|x-goog-upload-(url|status)", re.IGNORECASE
)
_VOLATILE_HEADER = re.compile(
    r"date|age|expires|alt-svc|server-timing|cf-ray|traceparent|(x-.*)?(request|trace)-?id|x-goog-user-project",
    re.IGNORECASE,
)
_KEY_PARAMETER = re.compile(r"(?<=[?&]key=)[^&#]+")
_PROJECT_IN_PATH = re.compile(r"(?<=/projects/)[^/]+")
_MODEL_ROLES = ("model", "assistant", "model_output")

_STREAMED_FIELDS = ("text", "partial_json", "thinking")


class Scrubber:
    """Makes exchanges fit to store, and learns their secrets as it goes.

    `request` and `response` are for model traffic, and `other_request` and `other_response` for any other traffic.
    """

    def __init__(self) -> None:
        self.secrets = Secrets()

    def notice(self, request: Request) -> None:
        """Learn the secrets of a model request, before any filter takes them out of sight."""
        self.secrets.note_variables_in(request)
        self.secrets.learn_headers(request.headers)
        parts = urlsplit(request.url)
        self.secrets.learn_projects(_PROJECT_IN_PATH.findall(parts.path))
        for parameter in parts.query.split("&"):
            name, _, value = parameter.partition("=")
            if name == "key" or (len(value) >= SHORTEST_GUESS and _is_for_a_model(request)):
                self.secrets.learn(value)
        if b"=" in request.body or b"@" in request.body:
            self._notice_urls(request.json)

    def _notice_urls(self, value: Any) -> None:
        """Learn the credentials inside the URLs of a JSON value.

        The model's own turns are skipped: its example `?api_key=YOUR_KEY` is no secret of the test's.
        """
        if isinstance(value, str):
            redact_urls(value, self.secrets.learn)
        elif isinstance(value, list):
            for item in value:
                self._notice_urls(item)
        elif isinstance(value, dict):
            role = value.get("role", value.get("type"))
            if role not in _MODEL_ROLES:
                self._notice_urls(list(value.values()))

    def request(self, request: Request) -> Request:
        """Give a model request as it may be stored. A JSON body keeps its very bytes unless it holds a secret."""
        url = _without_account(request.url)
        self.secrets.spare_projects_in(request.body)
        headers = self._needed_headers(request.headers)
        endpoint = endpoint_of(request)
        if endpoint is not None and endpoint.model is None:
            headers |= SDK_HEADER  # behind a gateway, nothing else tells this request from other traffic
        url = self.secrets.scrub(url)
        if request.json is None:
            return Request(request.method, url, headers, self._scrubbed_body(request.body))
        value = without_credentials(request.json, self.secrets)
        value = scrub_across_history(value, self.secrets.scrub)
        value = map_strings(value, self.secrets.scrub)
        if value == request.json:
            return request.with_head(url, headers)
        return Request(request.method, url, headers, dumped(value, indent=2).encode())

    def response(self, response: Response, of_a_call: bool = True) -> Response:
        """Give the response to a model request as it may be stored.

        A response that is not of a call may be a file, so its body keeps its very bytes unless it holds a secret.
        """

        def learn_errors_and_scrub_chunks(values: list[Any]) -> list[Any]:
            # A stream may come as one JSON array of its chunks.
            chunks = values[0] if len(values) == 1 and isinstance(values[0], list) else values
            for chunk in chunks:
                if isinstance(chunk, dict):
                    self.secrets.learn_error(str(chunk.get("error") or ""))
                elif response.code >= 400:
                    self.secrets.learn_error(str(chunk or ""))
            if len(chunks) > 1:
                scrub_across_chunks(chunks, self.secrets.scrub)
            return values

        self.secrets.learn_headers(response.headers)
        body = self._scrubbed_body(response.body, learn_errors_and_scrub_chunks)
        if not of_a_call and body == rewrite(response.body):
            body = response.body
        reason = self.secrets.scrub(response.reason)
        return replace(response, reason=reason, headers=self._needed_headers(response.headers), body=body)

    def other_request(self, request: Request) -> Request:
        """Give a request that is no model traffic as it may be stored.

        vcrpy records such traffic beside ours, and matches it after the same scrubbing.
        """
        self.secrets.note_variables_in(request)
        self.secrets.learn_headers(request.headers)
        for key in _KEY_PARAMETER.findall(request.url):
            self.secrets.learn(key, SHORTEST_GUESS)
        with suppress(CompressionError):  # a request that cannot be decoded must still be sent
            plain = decoded(Response(0, "", request.headers, request.body))
            request = Request(request.method, request.url, plain.headers, plain.body)
        url = self.secrets.scrub(_KEY_PARAMETER.sub(REDACTED, request.url))
        headers = self._other_headers(request.headers, is_secret=has_a_credentials_word)
        return Request(request.method, url, headers, self._other_body(request.body, request.headers))

    def other_response(self, response: Response) -> Response:
        """Give a response that is no model traffic as it may be stored.

        Raises CompressionError: what cannot be read cannot be scrubbed.
        """
        response = decoded(response)
        self.secrets.learn_headers(response.headers)
        headers = self._other_headers(response.headers, is_secret=lambda name: "cookie" in name.lower())
        # An app may look for any other header at replay, so only a credential's value goes.
        headers |= {name: [REDACTED] for name in headers if is_a_credential(name, header(headers, name.lower()))}
        body = self._other_body(response.body, response.headers)
        if body != response.body:
            headers = {name: values for name, values in headers.items() if name.lower() != "content-length"}
        return replace(response, headers=headers, body=body)

    def _other_body(self, body: bytes, headers: Headers) -> bytes:
        """Scrub a body of other traffic. The body keeps its very bytes unless it holds a secret."""
        body = without_credentials_in(body, header(headers, "content-type"))
        scrubbed = self._scrubbed_body(body, lambda values: list(map(without_credential_fields, values)))
        return body if scrubbed == rewrite(body) else scrubbed

    def _scrubbed_body(self, body: bytes, edit: Callable[[list[Any]], list[Any]] = list) -> bytes:
        """Scrub a body and give it the steady layout, after `edit` has had its values as in `rewrite`.

        A binary body is only scrubbed.
        """
        try:
            body.decode()
        except UnicodeDecodeError:
            return self.secrets.scrub(body.decode("latin-1")).encode("latin-1")
        return rewrite(body, lambda values: map_strings(edit(values), self.secrets.scrub))

    def _needed_headers(self, headers: Headers) -> Headers:
        """Scrub the headers of model traffic, and keep only the headers that replay needs."""
        return {
            name.lower(): list(map(self.secrets.scrub, values))
            for name, values in headers.items()
            if _NEEDED_HEADER.fullmatch(name)
        }

    def _other_headers(self, headers: Headers, is_secret: Callable[[str], bool]) -> Headers:
        """Scrub the headers of other traffic, and drop any header that is secret or changes every time."""
        return {
            name: list(map(self.secrets.scrub, values))
            for name, values in headers.items()
            if not is_secret(name) and not _VOLATILE_HEADER.fullmatch(name)
        }


def _is_for_a_model(request: Request) -> bool:
    """Say whether a request's endpoint names a model. An upload's endpoint names none."""
    endpoint = endpoint_of(request)
    return endpoint is not None and bool(endpoint.model)


def _without_account(url: str) -> str:
    """Take the user and password, the cloud project and the `key` parameter out of a model request's URL."""
    parts = urlsplit(url)
    host = parts.netloc.rpartition("@")[2]
    path = _PROJECT_IN_PATH.sub(REDACTED, parts.path)
    query = "&".join(parameter for parameter in parts.query.split("&") if not parameter.startswith("key="))
    return parts._replace(netloc=host, path=path, query=query).geturl()


def scrub_across_chunks(chunks: Iterable[Any], scrub: Callable[[str], str]) -> None:
    """Scrub each text that `chunks` carry in pieces as one whole.

    The chunks are edited in place, and only where scrubbing each piece on its own would miss something.
    """
    # The pieces of one text are in the same field and block, and either all of them are thoughts or none is.
    holders_by_text: dict[tuple[str, str, bool], list[dict[str, Any]]] = defaultdict(list)
    for chunk in chunks:
        block = chunk.get("index") if isinstance(chunk, dict) else None
        for holder in _objects_in(chunk):
            if "endIndex" in holder:  # a grounding segment, which only quotes the text
                continue
            for field in _STREAMED_FIELDS:
                if holder.get(field) and isinstance(holder[field], str):
                    is_a_thought = bool(holder.get("thought"))
                    holders_by_text[field, str(block), is_a_thought].append(holder)
    for (field, _, _), holders in holders_by_text.items():
        pieces = [holder[field] for holder in holders]
        whole = scrub("".join(pieces))
        if whole != "".join(map(scrub, pieces)):
            # One character each and the rest in the last: an SDK may drop an empty piece from its history.
            for index, holder in enumerate(holders):
                holder[field] = whole[index:] if holder is holders[-1] else whole[index : index + 1]


def scrub_across_history(request: Any, scrub: Callable[[str], str]) -> Any:
    """Give a request's JSON with each streamed answer in its history scrubbed as one whole.

    A chat keeps a streamed answer as one model turn for each chunk. `request` itself is left as it is.
    """
    contents = request.get("contents") if isinstance(request, dict) else None
    if not isinstance(contents, list):
        return request
    scrubbed = []
    for by_model, group in groupby(contents, key=_is_a_model_turn):
        turns = list(group)
        if by_model and _count_text_parts(turns) > 1:
            turns = copy.deepcopy(turns)
            scrub_across_chunks(turns, scrub)
        scrubbed += turns
    return request | {"contents": scrubbed}


def _is_a_model_turn(turn: Any) -> bool:
    return isinstance(turn, dict) and turn.get("role") == "model"


def _count_text_parts(turns: list[dict[str, Any]]) -> int:
    return sum("text" in part for turn in turns for part in objects(turn.get("parts")))


def _objects_in(value: Any) -> Iterator[dict[str, Any]]:
    """Give every JSON object in `value`, at any depth."""
    if isinstance(value, dict):
        yield value
        for item in value.values():
            yield from _objects_in(item)
    elif isinstance(value, list):
        for item in value:
            yield from _objects_in(item)
