import pytest

from tests.support import replies
from tests.support.calls import call
from tests.support.replies import A, error, gemini, quota, sse, text_chunk
from tests.support.service import Reply


@pytest.mark.parametrize(
    ("reply", "kind"),
    [
        (replies.TOO_MANY, "rejected"),
        (error(404, "NOT_FOUND"), "rejected"),
        (replies.BAD_KEY, "credential"),
        (error(403, "PERMISSION_DENIED"), "credential"),
        (Reply({"error": {"code": "invalid_request", "message": "API key not valid."}}, 400), "credential"),
        (error(402, "RESOURCE_EXHAUSTED"), "credential"),
        (error(400, "FAILED_PRECONDITION", "Not in your region."), "credential"),
        (error(403, "PERMISSION_DENIED", "You may not read the File abc."), "rejected"),
        (quota("Minute"), "rate_limit"),
        (quota(), "rate_limit"),
        (quota("Day", delay="15s"), "daily_quota"),
        (quota("Minute", "Day"), "daily_quota"),
        (error(408, "TIMEOUT"), "unavailable"),
        (replies.OVERLOADED, "unavailable"),
        (Reply("<html>Bad gateway</html>", 502), "unavailable"),
        (Reply("<html>Not found</html>", 404), "unreadable"),
        (Reply([replies.TOO_MANY.body], 400), "rejected"),
        (sse(text_chunk("An"), replies.OVERLOADED.body), "unavailable"),
        (Reply(sse(text_chunk("An")).body + '{\n "error": {\n  "code": 400\n }\n}\n'), "rejected"),
        (sse({"type": "error", "error": {"type": "overloaded_error"}}), "unavailable"),
        (sse({"event_type": "error", "error": {"code": "resource_exhausted"}}), "rate_limit"),
    ],
)
def test_kinds_of_error(reply, kind):
    made = call(reply, A, stream=True)
    assert (made.error.kind, made.inconclusive) == (kind, kind != "rejected")
    assert made.billed_tool_tokens == (0 if kind == "rejected" and not made.text else None)


def test_the_delay_is_read():
    assert call(quota("Minute", delay="3.5s"), A).error.retry_after == 3.5


@pytest.mark.parametrize("api", ["gemini", "interactions", "claude"])
@pytest.mark.parametrize("stream", [False, True])
@pytest.mark.parametrize(
    "body", [b"", b"<html>", b"{}", b"[1]", b"null", b'{"candi', b"\xff\x00", b"[" * 99999], ids=range(8)
)
def test_a_body_that_cannot_be_read_says_how_it_starts(api, stream, body):
    made = call(Reply(body), A, api=api, stream=stream)
    assert made.inconclusive
    assert made.error.message.endswith(f"It starts {body[:120].decode(errors='replace')!r}")


def test_a_changed_shape_names_the_field():
    body = gemini(A)
    body["candidates"][0]["urlContextMetadata"] = {"urlMetadata": {"retrievedUrl": A}}
    assert "its shape has changed (candidates.0.urlContextMetadata.urlMetadata:" in call(body, A).error.message


@pytest.mark.parametrize(
    ("api", "events"),
    [
        ("gemini", [gemini(A, finish=None), gemini()]),
        ("interactions", replies.interaction_events(replies.interaction((A, "SUCCESS")))),
        ("claude", replies.claude_events(replies.claude(*replies.claude_blocks(A)))),
    ],
)
def test_a_stream_cut_at_any_byte_is_inconclusive(api, events):
    body = sse(*events).body.rstrip()
    assert call(Reply(body), A, api=api, stream=True).status_of(A) == "SUCCESS"
    assert all(call(Reply(body[:end]), A, api=api, stream=True).inconclusive for end in range(len(body)))
