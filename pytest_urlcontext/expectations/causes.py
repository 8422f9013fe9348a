"""Likely causes of a failure. Hints only: the service and its docs are known to disagree."""

from __future__ import annotations

import ipaddress
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING
from urllib.parse import urlsplit

from pytest_urlcontext.evidence.status import Status

if TYPE_CHECKING:
    from pytest_urlcontext.evidence.call import Call

_NO_CALL = (
    "the test made no model call over HTTP. A mocked client, a cached answer, the Live API's WebSocket and gRPC "
    "cannot be seen, and calls made by a fixture of wider scope than a function belong to no test"
)
_DOMAINS = {
    "localhost": ("localhost",),
    "a private network": ("local", "internal", "lan", "home.arpa"),
    "a tunnel": (
        *("ngrok.io", "ngrok.app", "ngrok.dev", "ngrok-free.app", "ngrok-free.dev"),
        *("pinggy.io", "pinggy.link", "trycloudflare.com", "loca.lt"),
    ),
    "YouTube": ("youtube.com", "youtu.be"),
    "Google Workspace": ("docs.google.com", "drive.google.com", "sheets.google.com", "slides.google.com"),
    "Cloud Storage": ("storage.googleapis.com", "storage.cloud.google.com"),
}
_MEDIA = (".aac", ".avi", ".flac", ".m4a", ".mkv", ".mov", ".mp3", ".mp4", ".mpeg", ".ogg", ".wav", ".webm")
_SEARCH_REDIRECT = "/grounding-api-redirect/"


def likely_causes(calls: Sequence[Call]) -> list[str]:
    if not calls:
        return [_NO_CALL]
    causes = [cause for call in calls for cause in _causes(call)]
    if not any(call.tool_enabled for call in calls):
        causes.insert(0, "no request enabled the tool: add {'url_context': {}} (Claude: web_fetch) to its tools")
    return list(dict.fromkeys(causes))


def _causes(call: Call) -> Iterator[str]:
    if call.error:
        if call.error.code == 404:
            yield f"the model {call.model} is unknown or retired; --urlcontext-model names another"
        return
    if any(pair.status == Status.NOT_REPORTED for pair in call.pairs):
        yield _why_not_reported(call)
    for pair in call.pairs:
        if not pair.status.known:
            yield f"{pair.status} is a status that this version does not know"
        if call.api != "claude" and pair.url and pair.status != Status.SUCCESS and (why := ruled_out(pair.url)):
            yield f"the tool's docs rule out {why}: {pair.url}"
    if any(_SEARCH_REDIRECT in url for url in call.citations):
        yield "Google Search cites its results by redirect links, which hide the pages' own URLs"


def _why_not_reported(call: Call) -> str:
    if call.finish_reason == "MAX_TOKENS":
        return "the answer hit MAX_TOKENS, which can cut off the URL metadata; raise max_output_tokens"
    if call.finish_reason is None and not call.text:
        return "the response has no candidates, and so no URL metadata"
    if call.finish_reason not in (None, "STOP", "completed", "end_turn"):
        return f"the answer ended with {call.finish_reason} before it reported on every URL"
    if any(pair.requested is None for pair in call.pairs):
        return "the service reported other URLs than those requested, perhaps after a redirect"
    if call.api == "generate_content":
        return "the model skipped a URL, or the metadata left it out; --urlcontext-tool-parts may show it"
    return "the model did not try every URL"


def ruled_out(url: str) -> str | None:
    """The kind of URL that `url` is, if the tool's docs say that it cannot be read."""
    if "://" not in url:
        return "a URL with no scheme"
    try:
        parts = urlsplit(url)
    except ValueError:
        return "a malformed URL"
    host = parts.hostname or ""
    if parts.scheme == "gs":
        return "Cloud Storage"
    for kind, domains in _DOMAINS.items():
        if any(f".{host}".endswith(f".{domain}") for domain in domains):
            return kind
    try:
        address = ipaddress.ip_address(host)
    except ValueError:
        address = None
    if address is not None and not address.is_global:
        return "localhost" if address.is_loopback else "a private network"
    return "audio and video" if parts.path.lower().endswith(_MEDIA) else None
