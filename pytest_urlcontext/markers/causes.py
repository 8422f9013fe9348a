"""The likely causes of a failure. They are only hints: the service and its docs are known to disagree."""

from __future__ import annotations

import ipaddress
from collections.abc import Collection, Iterator, Sequence
from urllib.parse import urlsplit

from pytest_urlcontext.evidence.call import Call
from pytest_urlcontext.evidence.result import NO_REASON
from pytest_urlcontext.evidence.status import Status
from pytest_urlcontext.evidence.turn import Turn, pages_read_instead, turns_of
from pytest_urlcontext.evidence.urls import normalise

_NO_CALL = (
    "the test made no model call over HTTP that we can see. A mocked client, a cached answer, urllib, the Live API's "
    "WebSocket and gRPC cannot be seen. Another process's calls are seen only through url_context_gateway"
)
# The fewest tool tokens that a failed fetch has been seen to cost.
_FAILED_FETCH_TOKENS = 110
_RULED_OUT_DOMAINS = {
    "localhost": ("localhost",),
    "a private network": ("local", "internal", "lan", "home.arpa"),
    "a tunnel": (
        "ngrok.io",
        "ngrok.app",
        "ngrok.dev",
        "ngrok-free.app",
        "ngrok-free.dev",
        "pinggy.io",
        "pinggy.link",
        "trycloudflare.com",
        "loca.lt",
    ),
    "YouTube": ("youtube.com", "youtu.be"),
    "Google Workspace": ("docs.google.com", "drive.google.com", "sheets.google.com", "slides.google.com"),
    "Cloud Storage": ("storage.googleapis.com", "storage.cloud.google.com"),
}
_MEDIA_SUFFIXES = (".aac", ".avi", ".flac", ".m4a", ".mkv", ".mov", ".mp3", ".mp4", ".mpeg", ".ogg", ".wav", ".webm")
_SEARCH_REDIRECT = "/grounding-api-redirect/"


def likely_causes(calls: Sequence[Call], unseen: Sequence[str] = (), read_before: Collection[str] = ()) -> list[str]:
    """Give the likely causes of a test's failure, each once.

    `unseen` names the ways by which the test called a model, and which give no evidence. `read_before` are the pages
    that the test's earlier tries read.
    """
    causes = [f"a call went to {way}, which gives this plugin no evidence" for way in unseen]
    if not calls:
        return causes or [_NO_CALL]
    if not any(call.tool_enabled for call in calls):
        causes.append("no request enabled the tool: add {'url_context': {}} (Claude: web_fetch) to its tools")
    turns = turns_of(calls)
    read = {*read_before, *(url for turn in turns for url in turn.read_urls)}
    for turn in turns:
        causes += causes_of(turn, read)
    return list(dict.fromkeys(causes))


def causes_of(turn: Turn, read_at_times: Collection[str] = ()) -> Iterator[str]:
    """Give the likely causes of whatever went wrong in one turn."""
    call = turn.last
    if call.error:
        if call.error.code == 404 and (call.model or "").endswith("-latest") and call.api_version == "v1":
            yield f"{call.model} is an alias, and aliases exist only on v1beta: set api_version, or name a model"
        elif call.error.code == 404:
            yield f"the model {call.model} is unknown or retired; --urlcontext-model names another"
        return
    if any(pair.status == Status.NOT_REPORTED for pair in turn.pairs):
        yield _why_not_reported(turn)
    read_elsewhere = pages_read_instead(turn)
    for pair in turn.pairs:
        if not pair.status.known:
            yield f"{pair.status} is a status that this version does not know"
        if pair in read_elsewhere:
            other = read_elsewhere[pair].url
            advice = f"If that is the same page, add read_as={other!r} to expect_status or expect_cited"
            yield f"{pair.url} was {pair.status}, and {other} was read. {advice}"
        elif call.api != "claude" and pair.url and pair.status != Status.SUCCESS:
            kind = ruled_out(pair.url)
            if kind:
                yield f"the tool's docs rule out {kind}: {pair.url}"
            elif pair.status == Status.ERROR and normalise(pair.url) not in read_at_times:
                yield str(NO_REASON)
    if _is_undercounted(turn):
        yield (
            f"{turn.tool_tokens} tool tokens are fewer than a failed fetch costs, "
            "so the count does not measure the page that was read"
        )
    if any(_SEARCH_REDIRECT in url for each in turn.calls for url in each.citations):
        yield "Google Search cites its results by redirect links, which hide the pages' own URLs"


def _is_undercounted(turn: Turn) -> bool:
    """Say whether the turn read a page for fewer tool tokens than a failed fetch costs."""
    return bool(turn.read_urls) and turn.tool_tokens is not None and turn.tool_tokens < _FAILED_FETCH_TOKENS


def _why_not_reported(turn: Turn) -> str:
    call = turn.last
    if call.finish_reason in ("MAX_TOKENS", "length"):
        return f"the answer hit {call.finish_reason}, which can cut off the URL metadata; raise max_output_tokens"
    if call.finish_reason is None and not call.text:
        return "the response has no candidates, and so no URL metadata"
    if call.finish_reason not in (None, "STOP", "stop", "completed", "end_turn"):
        return f"the answer ended with {call.finish_reason} before it reported on every URL"
    if any(pair.requested is None for pair in turn.pairs):
        return "the service reported other URLs than those requested, perhaps after a redirect"
    if call.api == "generate_content":
        return "the model skipped a URL, or the metadata left it out; --urlcontext-tool-parts may show it"
    if call.api == "litellm":
        return "the model skipped a URL, or the gateway dropped the tool or did not pass its metadata on"
    return "the model did not try every URL"


def ruled_out(url: str) -> str | None:
    """Name the kind of URL that `url` is, if the tool's docs say that this kind cannot be read."""
    if "://" not in url:
        return "a URL with no scheme"
    try:
        parts = urlsplit(url)
    except ValueError:
        return "a malformed URL"
    host = parts.hostname or ""
    if parts.scheme == "gs":
        return "Cloud Storage"
    for kind, domains in _RULED_OUT_DOMAINS.items():
        if any(f".{host}".endswith(f".{domain}") for domain in domains):
            return kind
    try:
        address = ipaddress.ip_address(host)
    except ValueError:
        address = None
    if address is not None and not address.is_global:
        return "localhost" if address.is_loopback else "a private network"
    return "audio and video" if parts.path.lower().endswith(_MEDIA_SUFFIXES) else None
