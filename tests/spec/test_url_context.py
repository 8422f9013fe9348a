"""What the URL context tool does, whatever its docs say.

The cases and figures are the Agent Ecosystem Testing study's (see study.json). The cassettes hold its run r5,
and the expected token counts are those of its run r4.
"""

from pytest_urlcontext import expect_api_error, expect_retrieved, expect_status, expect_tool_tokens, max_tool_tokens

PAGES = [
    f"https://ai.google.dev/gemini-api/docs/{name}"
    for name in (
        *("url-context", "google-search", "function-calling", "code-execution", "long-context", "text-generation"),
        *("image-understanding", "audio", "video-understanding", "document-processing", "structured-output"),
        *("thinking", "embeddings", "caching", "files", "tokens", "safety-settings", "rate-limits", "pricing"),
        *("models", "quickstart"),
    )
]


def tool_share(call):
    return call.usage.tool_tokens / call.usage.total_tokens


def reported_order(call):
    return [retrieval.url for retrieval in call.retrievals]


@expect_status("SUCCESS")
@expect_tool_tokens(3_099, rel=0.01)
def test_1_a_page_is_read_and_is_most_of_the_bill(url_context):
    call = url_context.fetch(PAGES[0])
    assert tool_share(call) > 0.94


@expect_status("ERROR")
@max_tool_tokens(250)
def test_2_this_pdf_fails_though_pdf_is_supported(url_context):
    url_context.fetch("https://www.w3.org/WAI/WCAG21/wcag21.pdf")


@expect_retrieved(5)
@expect_tool_tokens(27_508, rel=0.01)
def test_3_five_pages_come_back_in_another_order(url_context):
    call = url_context.fetch(PAGES[:5])
    assert reported_order(call) != PAGES[:5]
    assert tool_share(call) > 0.98


@expect_retrieved(20)
@expect_tool_tokens(111_326, rel=0.01)
def test_4_twenty_pages_are_all_read(url_context):
    call = url_context.fetch(PAGES[:20])
    assert reported_order(call) != PAGES[:20]
    assert tool_share(call) > 0.98


@expect_api_error(400, "INVALID_ARGUMENT", match="21 > 20")
@max_tool_tokens(0)
def test_5_twenty_one_are_rejected_before_any_is_read(url_context):
    url_context.fetch(PAGES[:21])


@expect_status("SUCCESS")
def test_6_youtube_is_read_though_it_is_unsupported(url_context):
    url_context.fetch("https://www.youtube.com/watch?v=dQw4w9WgXcQ")


@expect_status("ERROR")
@max_tool_tokens(250)
def test_7_a_google_doc_fails_in_a_request_that_completes(url_context):
    call = url_context.fetch("https://docs.google.com/document/d/1BxiMVs0XRA5nFMdKvBdBZjgmUUqptlbs74OgVE2upms/edit")
    assert call.finish_reason == "STOP"


@expect_status("ERROR")
@max_tool_tokens(250)
def test_8_a_json_endpoint_can_fail(url_context):
    """It was read in runs r1 and r2, hours earlier. If this test fails live, it is being read again."""
    url_context.fetch("https://api.github.com/repos/agent-ecosystem/agent-docs-spec")
