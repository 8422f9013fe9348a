"""Requests and responses as they may be stored: no secret, and no header that changes every time."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any
from urllib.parse import urlsplit

from pytest_urlcontext.evidence.redaction import REDACTED
from pytest_urlcontext.recording.bodies import for_decoded_body, inflate, rewrite
from pytest_urlcontext.recording.safe_yaml import MAX_BYTES
from pytest_urlcontext.recording.secrets import CREDENTIAL_HEADER, Secrets
from pytest_urlcontext.wire.endpoint import SDK_HEADER, endpoint_of
from pytest_urlcontext.wire.exchange import Exchange, Headers, Request, Response, header

# A gateway can take its credential in a header of any name, so model traffic keeps only what replay needs.
_NEEDED_HEADER = re.compile(r"content-type|x-goog-upload-(url|status)", re.IGNORECASE)
_VOLATILE_HEADER = re.compile(
    r"date|age|expires|alt-svc|server-timing|cf-ray|traceparent|(x-.*)?(request|trace)-?id|x-goog-user-project",
    re.IGNORECASE,
)
# Narrower than for requests: an app may need a response's `x-next-page-token` at replay.
_GRANTING_HEADER = re.compile(r"cookie|authorization|api-?key|(auth|access|session)-?token|secret", re.IGNORECASE)
_KEY_PARAMETER = re.compile(r"(?<=[?&]key=)[^&#]+")
_PROJECT_IN_PATH = re.compile(r"(?<=/projects/)[^/]+")
_STREAMED_TEXT = ("text", "partial_json", "thinking")


class Scrubber:
    def __init__(self) -> None:
        self.secrets = Secrets()

    def exchange(self, exchange: Exchange) -> Exchange:
        if endpoint_of(exchange.request) is None:
            return Exchange(self.other_request(exchange.request), self._other_response(exchange.response))
        self.notice(exchange.request)
        return replace(exchange, request=self.request(exchange.request), response=self.response(exchange.response))

    def notice(self, request: Request) -> None:
        """Learn the secrets of a model request, before any filter takes them out of sight."""
        self.secrets.learn_headers(request.headers)
        self.secrets.learn_api_url(request.url)

    def request(self, request: Request) -> Request:
        parts = urlsplit(request.url)
        query = "&".join(each for each in parts.query.split("&") if not each.startswith("key="))
        url = parts._replace(
            netloc=parts.netloc.rpartition("@")[2], path=_PROJECT_IN_PATH.sub(REDACTED, parts.path), query=query
        ).geturl()
        self.secrets.spare_projects_in(request.body.decode(errors="replace"))
        headers = self._needed(request.headers)
        if (endpoint := endpoint_of(request)) and endpoint.model is None:
            headers |= SDK_HEADER  # behind a gateway, nothing else tells this from other traffic
        return Request(request.method, self.secrets.scrub(url), headers, self._body(request))

    def response(self, response: Response) -> Response:
        self._notice_grants(response)
        if b'"error"' in response.body or response.code >= 400:
            self.secrets.learn_error(response.body.decode(errors="replace").replace("\\u003d", "="))
        body = self._rewritten(response.body)
        return Response(response.code, self.secrets.scrub(response.reason), self._needed(response.headers), body)

    def other_request(self, request: Request) -> Request:
        """For traffic that vcrpy records beside ours, and matches after the same scrubbing."""
        self.secrets.learn_headers(request.headers)
        if len(keys := _KEY_PARAMETER.findall(request.url)) == 1 and any(map(str.isdigit, keys[0])):
            self.secrets.learn(keys[0])
        url = self.secrets.scrub(_KEY_PARAMETER.sub(REDACTED, request.url))
        return Request(request.method, url, self._without(CREDENTIAL_HEADER, request.headers), self._body(request))

    def _other_response(self, response: Response) -> Response:
        if header(response.headers, "content-encoding").lower() in ("gzip", "deflate"):
            decoded = inflate(response.body, MAX_BYTES)
            response = replace(response, headers=for_decoded_body(response.headers), body=decoded)
        self._notice_grants(response)
        headers, body = self._without(_GRANTING_HEADER, response.headers), self._rewritten(response.body)
        if body == rewrite(response.body):
            return replace(response, headers=headers)
        headers = {name: values for name, values in headers.items() if name.lower() != "content-length"}
        return replace(response, headers=headers, body=body)

    def _notice_grants(self, response: Response) -> None:
        self.secrets.learn_headers({k: v for k, v in response.headers.items() if _GRANTING_HEADER.search(k)})

    def _body(self, request: Request) -> bytes:
        if request.json is not None and map_strings(request.json, self.secrets.scrub) == request.json:
            return request.body
        return self._rewritten(request.body)

    def _rewritten(self, body: bytes) -> bytes:
        def edit(values: list[Any]) -> list[Any]:
            self._join_split_secrets(values)
            # The first pass learns the credentials in URLs, which an earlier string may quote bare.
            return [map_strings(each, self.secrets.scrub) for each in map_strings(values, self.secrets.scrub)]

        try:
            body.decode()
        except UnicodeDecodeError:
            return self.secrets.scrub(body.decode("latin-1")).encode("latin-1")
        return rewrite(body, edit)

    def _join_split_secrets(self, values: list[Any]) -> None:
        """Where a stream's chunks cut a secret in two, move their text into the first, to be scrubbed whole."""
        runs: dict[tuple[str, str], list[dict[str, Any]]] = defaultdict(list)
        for value in values:
            block = value.get("index") if isinstance(value, dict) else None
            for holder in _objects_in(value):
                for key in _STREAMED_TEXT:
                    if isinstance(holder.get(key), str) and not holder.keys() & {"endIndex", "startIndex"}:
                        runs[key, f"{block} {holder.get('thought')}"].append(holder)
        for (key, _), holders in runs.items():
            whole = "".join(holder[key] for holder in holders)
            if self.secrets.scrub(whole) != "".join(self.secrets.scrub(holder[key]) for holder in holders):
                first = next(holder for holder in holders if holder[key])
                for holder in holders:
                    holder[key] = whole if holder is first else ""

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


def map_strings(value: Any, scrub: Callable[[str], str]) -> Any:
    if isinstance(value, str):
        return scrub(value)
    if isinstance(value, list):
        return [map_strings(item, scrub) for item in value]
    if isinstance(value, dict):
        return {key if key.isalpha() else scrub(key): map_strings(item, scrub) for key, item in value.items()}
    return value


def _objects_in(value: Any) -> Iterator[dict[str, Any]]:
    if isinstance(value, dict):
        yield value
    if isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _objects_in(item)
