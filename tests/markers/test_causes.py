"""The likely causes that a failure lists."""

import pytest

from pytest_urlcontext import ApiError, Call, Retrieval, Usage
from pytest_urlcontext.markers.causes import likely_causes, ruled_out
from tests.support.replies import A, B, C

VIDEO = "https://youtu.be/x"


def got(url, status):
    return {"retrievals": [Retrieval(url=url, status=status)]}


def failed(code, **fields):
    return {"error": ApiError(kind="rejected", code=code, message="No."), "requested_urls": [A], **fields}


def assert_start(causes, starts):
    assert len(causes) == len(starts)
    assert [cause[: len(start)] for cause, start in zip(causes, starts, strict=True)] == starts


@pytest.mark.parametrize(
    ("calls", "unseen", "starts"),
    [
        ([], [], ["the test made no model call over HTTP"]),
        ([], ["gRPC"], ["a call went to gRPC, which gives this plugin no evidence"]),
        ([Call(tool_enabled=False)], ["gRPC"], ["a call went to gRPC", "no request enabled the tool"]),
        ([Call(tool_enabled=False), Call()], [], []),
    ],
)
def test_a_test_with_no_evidence(calls, unseen, starts):
    assert_start(likely_causes(calls, unseen), starts)


@pytest.mark.parametrize(
    ("fields", "starts"),
    [
        (got(A, "NEW"), ["NEW is a status that this version does not know"]),
        (got(A, "PAYWALL"), []),
        (got(None, "ERROR"), []),
        (got(VIDEO, "SUCCESS"), []),
        (got(VIDEO, "ERROR"), [f"the tool's docs rule out YouTube: {VIDEO}"]),
        (got(VIDEO, "UNSAFE"), [f"the tool's docs rule out YouTube: {VIDEO}"]),
        (got(A, "PAYWALL") | {"usage": Usage(tool_tokens=5)}, []),
        (
            {"citations": [A, "https://g.test/grounding-api-redirect/x"]},
            ["Google Search cites its results by redirect"],
        ),
        ({"citations": [A]}, []),
        (failed(400, model="m-latest", api_version="v1"), []),
        (failed(413, model="m"), []),
        (failed(404, model="m", api_version="v1"), ["the model m is unknown or retired"]),
    ],
)
def test_what_went_wrong_in_a_turn(fields, starts):
    assert_start(likely_causes([Call(**fields)] * 2), starts)


@pytest.mark.parametrize(
    ("fields", "start"),
    [
        ({"finish_reason": "MAX_TOKENS"}, "the answer hit MAX_TOKENS"),
        ({"finish_reason": "length"}, "the answer hit length"),
        *(({"finish_reason": reason}, "the model skipped a URL") for reason in ("stop", "completed", "end_turn")),
        ({"finish_reason": None}, "the response has no candidates"),
        ({"finish_reason": "SAFETY"}, "the answer ended with SAFETY"),
        ({"finish_reason": None, "text": "So."}, "the model skipped a URL, or the metadata left it out"),
        (got(B, "PAYWALL"), "the model skipped a URL, or the metadata left it out"),
        (got(C, "PAYWALL"), "the service reported other URLs than those requested"),
        ({"api": "litellm"}, "the model skipped a URL, or the gateway dropped the tool"),
        ({"api": "claude"}, "the model did not try every URL"),
    ],
)
def test_why_a_url_was_not_reported(fields, start):
    assert_start(likely_causes([Call(**{"requested_urls": [A, B], "finish_reason": "STOP"} | fields)]), [start])


@pytest.mark.parametrize(
    ("url", "kind"), [("http://[x", "a malformed URL"), ("http://8.8.8.8/", None), ("file:///a", None)]
)
def test_odd_hosts(url, kind):
    assert ruled_out(url) == kind


@pytest.mark.parametrize(
    ("kind", "domains"),
    [
        ("a private network", "local internal lan home.arpa"),
        ("a tunnel", "ngrok.io ngrok.app ngrok.dev ngrok-free.app ngrok-free.dev"),
        ("a tunnel", "pinggy.io pinggy.link trycloudflare.com loca.lt"),
        ("Google Workspace", "docs.google.com drive.google.com sheets.google.com slides.google.com"),
        ("Cloud Storage", "storage.googleapis.com storage.cloud.google.com"),
    ],
)
def test_a_domain_is_ruled_out_with_its_subdomains_and_not_its_look_alikes(kind, domains):
    for domain in domains.split():
        assert [ruled_out(f"https://{start}{domain}/a") for start in ("", "my.", "my")] == [kind, kind, None]


@pytest.mark.parametrize(
    "suffix", ["aac", "avi", "flac", "m4a", "mkv", "mov", "mp3", "mp4", "mpeg", "ogg", "wav", "webm"]
)
def test_audio_and_video_are_known_by_the_end_of_the_path(suffix):
    assert (ruled_out(f"{A}.{suffix}?t=1"), ruled_out(f"{A}?file=a.{suffix}")) == ("audio and video", None)
