"""Real responses, served from loopback to the real SDKs."""

import shutil

import pytest

from tests.support import corpus

pytestmark = corpus.needed

SOURCE = """
    from contextlib import suppress
    {marker}
    def test_it(url_context, url_context_calls):
        for turn in range({turns}):
            {send}
        seen = [
            {{"error": call.error.code}} if call.error and not call.retrievals else {{
                "retrievals": [[each.url, each.status] for each in call.retrievals],
                "tool_tokens": call.usage.tool_tokens,
            }}
            for call in url_context_calls
        ]
        assert seen == {calls}
"""
CLAUDE = (
    "import anthropic; list(anthropic.Anthropic().messages.create(model='m', max_tokens=9, stream={stream}, "
    "messages=[dict(role='user', content=f'Turn {{turn}}')]))"
)


@pytest.mark.parametrize("entry", [pytest.param(entry, id=entry["file"]) for entry in corpus.INDEX])
def test_each_file_gives_its_indexed_values_live_and_replayed(project, entry):
    name, calls = entry["file"], entry["calls"]
    project.service.queue = corpus.replies(name)
    stream = "event-stream" in project.service.queue[0].content_type
    api = "interactions" if "google-search" in name else "generate_content"
    send, marker = f"url_context.ask(f'Turn {{turn}}', stream={stream}, api='{api}')", ""
    if "anthropic" in name:
        pytest.importorskip("anthropic")
        send = CLAUDE.format(stream=stream)
    if "error" in calls[0]:
        marker, send = f"@expect_api_error({calls[0]['error']}, match='.')", f"with suppress(Exception): {send}"
    if "web-fetch-tool.error" in name:  # its error code is `unavailable`, which is an outage
        marker = "@expect_api_error(503)"
    project.write(SOURCE.format(marker=marker, turns=len(calls), send=send, calls=calls))
    project.both(passed=1)


def test_a_real_vcrpy_cassette_of_sdk_2_replays(project):
    (project.path / "cassettes/test_it").mkdir(parents=True)
    shutil.copy(corpus.FOLDER / "chatlas/test_google_web_fetch.yaml", project.path / "cassettes/test_it/test_it.yaml")
    project.write("""
        import json, pathlib, yaml
        from google import genai
        @expect_status("SUCCESS")
        @expect_tool_tokens(1355 + 1479, rel=0)
        def test_it():
            recorded = yaml.safe_load(pathlib.Path("cassettes/test_it/test_it.yaml").read_text("utf-8"))
            client = genai.Client()
            for each in recorded["interactions"]:
                contents = json.loads(each["request"]["body"])["contents"]
                config = {"tools": [{"url_context": {}}], "temperature": 0}
                assert list(client.models.generate_content_stream(model="gemini-3.5-flash", contents=contents, config=config))
    """)
    project.replay().assert_outcomes(passed=1, warnings=0)
