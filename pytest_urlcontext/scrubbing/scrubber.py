"""Requests and responses as they may be stored: no secret, and no header that changes every time."""

from __future__ import annotations

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any
from urllib.parse import urlsplit

from pytest_urlcontext.evidence.redaction import REDACTED, redact_urls
from pytest_urlcontext.scrubbing.fields import without_credentials
from pytest_urlcontext.scrubbing.fragments import scrub_across_chunks, scrub_across_history
from pytest_urlcontext.scrubbing.secrets import SHORTEST_GUESS, Secrets
from pytest_urlcontext.wire.apis.endpoint import SDK_HEADER, endpoint_of
from pytest_urlcontext.wire.http.bodies import dumped, rewrite
from pytest_urlcontext.wire.http.compression import CompressionError, decoded
from pytest_urlcontext.wire.http.json_values import map_strings
from pytest_urlcontext.wire.http.messages import Headers, Request, Response, header

# A gateway can take its credential in a header of any name, so model traffic keeps only what replay needs.
_NEEDED_HEADER = re.compile(
    r"content-type|location|retry-after|anthropic-(beta|version)|x-goog-upload-(url|status)", re.IGNORECASE
)
_VOLATILE_HEADER = re.compile(
    r"date|age|expires|alt-svc|server-timing|cf-ray|traceparent|(x-.*)?(request|trace)-?id|x-goog-user-project",
    re.IGNORECASE,
)
_CREDENTIAL_HEADER = re.compile(r"auth|key|token|secret|cookie|passw|credential|signature|appcheck", re.IGNORECASE)
# Narrower than for requests: an app may need a response's `x-next-page-token` at replay.
_GRANTING_HEADER = re.compile(r"cookie|authorization|api-?key|(auth|access|session)-?token|secret", re.IGNORECASE)
_CREDENTIAL_FIELD = re.compile(
    r"(access|refresh|id|authorization)_?token|api_?key|client_?secret|password", re.IGNORECASE
)
_KEY_PARAMETER = re.compile(r"(?<=[?&]key=)[^&#]+")
_PROJECT_IN_PATH = re.compile(r"(?<=/projects/)[^/]+")


class Scrubber:
    def __init__(self) -> None:
        self.secrets = Secrets()

    def notice(self, request: Request) -> None:
        """Learn the secrets of a model request, before any filter takes them out of sight."""
        self.secrets.learn_headers(request.headers)
        parts = urlsplit(request.url)
        self.secrets.learn_projects(_PROJECT_IN_PATH.findall(parts.path))
        for name, _, value in (each.partition("=") for each in parts.query.split("&") if each):
            if name == "key" or (len(value) >= SHORTEST_GUESS and (found := endpoint_of(request)) and found.model):
                self.secrets.learn(value)
        if b"=" in request.body or b"@" in request.body:
            self._notice_urls(request.json)

    def _notice_urls(self, value: Any) -> None:
        """Not in the model's own turns: its example `?api_key=YOUR_KEY` is no secret of the test's."""
        if isinstance(value, str):
            redact_urls(value, self.secrets.learn)
        elif isinstance(value, list):
            for item in value:
                self._notice_urls(item)
        elif isinstance(value, dict) and value.get("role", value.get("type")) not in (
            "model",
            "assistant",
            "model_output",
        ):
            self._notice_urls(list(value.values()))

    def request(self, request: Request) -> Request:
        parts = urlsplit(request.url)
        query = "&".join(each for each in parts.query.split("&") if not each.startswith("key="))
        url = parts._replace(
            netloc=parts.netloc.rpartition("@")[2], path=_PROJECT_IN_PATH.sub(REDACTED, parts.path), query=query
        ).geturl()
        self.secrets.spare_projects_in(request.body)
        headers = self._needed(request.headers)
        if (endpoint := endpoint_of(request)) and endpoint.model is None:
            headers |= SDK_HEADER  # behind a gateway, nothing else tells this from other traffic
        url = self.secrets.scrub(url)
        if request.json is None:
            return Request(request.method, url, headers, self._rewritten(request.body))
        value = scrub_across_history(without_credentials(request.json, self.secrets), self.secrets.scrub)
        value = map_strings(value, self.secrets.scrub)
        if value == request.json:
            return request.with_head(url, headers)
        return Request(request.method, url, headers, dumped(value, indent=2).encode())

    def response(self, response: Response, of_a_call: bool = True) -> Response:
        """One that is not of a call may be a file, and keeps its very bytes unless it holds a secret."""

        def edit(values: list[Any]) -> list[Any]:
            chunks = values[0] if len(values) == 1 and isinstance(values[0], list) else values
            for chunk in chunks:
                error = chunk.get("error") if isinstance(chunk, dict) else response.code >= 400 and chunk
                self.secrets.learn_error(str(error or ""))
            if len(chunks) > 1:
                scrub_across_chunks(chunks, self.secrets.scrub)
            return values

        self._notice_grants(response)
        body = self._rewritten(response.body, edit)
        if not of_a_call and body == rewrite(response.body):
            body = response.body
        return replace(
            response, reason=self.secrets.scrub(response.reason), headers=self._needed(response.headers), body=body
        )

    def other_request(self, request: Request) -> Request:
        """For traffic that vcrpy records beside ours, and matches after the same scrubbing."""
        self.secrets.learn_headers(request.headers)
        for key in _KEY_PARAMETER.findall(request.url):
            self.secrets.learn(key, SHORTEST_GUESS)
        with suppress(CompressionError):  # it must still be sent
            plain = decoded(Response(0, "", request.headers, request.body))
            request = Request(request.method, request.url, plain.headers, plain.body)
        body = request.body
        if "x-www-form-urlencoded" in header(request.headers, "content-type"):
            body = redact_urls(f"?{body.decode('latin-1')}")[1:].encode("latin-1")
        url = self.secrets.scrub(_KEY_PARAMETER.sub(REDACTED, request.url))
        return Request(request.method, url, self._without(_CREDENTIAL_HEADER, request.headers), self._other_body(body))

    def other_response(self, response: Response) -> Response:
        """Raises CompressionError: what cannot be read cannot be scrubbed."""
        response = decoded(response)
        self._notice_grants(response)
        headers, body = self._without(_GRANTING_HEADER, response.headers), self._other_body(response.body)
        if body != response.body:
            headers = {name: values for name, values in headers.items() if name.lower() != "content-length"}
        return replace(response, headers=headers, body=body)

    def _other_body(self, body: bytes) -> bytes:
        """It keeps its very bytes unless it holds a secret."""
        scrubbed = self._rewritten(body, lambda values: list(map(_without_credential_fields, values)))
        return body if scrubbed == rewrite(body) else scrubbed

    def _notice_grants(self, response: Response) -> None:
        self.secrets.learn_headers({k: v for k, v in response.headers.items() if _GRANTING_HEADER.search(k)})

    def _rewritten(self, body: bytes, edit: Callable[[list[Any]], list[Any]] = list) -> bytes:
        try:
            body.decode()
        except UnicodeDecodeError:
            return self.secrets.scrub(body.decode("latin-1")).encode("latin-1")
        return rewrite(body, lambda values: map_strings(edit(values), self.secrets.scrub))

    def _needed(self, headers: Headers) -> Headers:
        return {
            name.lower(): list(map(self.secrets.scrub, values))
            for name, values in headers.items()
            if _NEEDED_HEADER.fullmatch(name)
        }

    def _without(self, secret: re.Pattern[str], headers: Headers) -> Headers:
        return {
            name: list(map(self.secrets.scrub, values))
            for name, values in headers.items()
            if not secret.search(name) and not _VOLATILE_HEADER.fullmatch(name)
        }


def _without_credential_fields(value: Any) -> Any:
    if isinstance(value, dict):
        return {
            key: REDACTED
            if isinstance(item, str) and _CREDENTIAL_FIELD.fullmatch(key)
            else _without_credential_fields(item)
            for key, item in value.items()
        }
    return list(map(_without_credential_fields, value)) if isinstance(value, list) else value
