"""Credentials that a model request carries in its body."""

import importlib
import re

import pytest

from pytest_urlcontext.scrubbing.fields import without_credentials
from pytest_urlcontext.scrubbing.secrets import Secrets
from tests.support.replies import A, gemini
from tests.support.sdk_types import paths

SUSPECT = re.compile(
    r"authori|secret|passw|credential|header|cookie|bearer|(?<![a-z])key|[a-z]Key|[tT]oken(?![sC_])|^env$|^transform$"
)
# Each has been looked at: it is a setting, the name of something, or a value that the service itself hands out.
HARMLESS = {
    *(
        "continuationToken",
        "continuation_token",
        "widget_context_token",
        "kmsKeyName",
        "key",
        "hold_key",
        "apiKeyConfig",
    ),
}
REQUEST_TYPES = {
    "google.genai.types.Tool": ("tools",),
    "google.genai.types.Content": ("contents",),
    "google.genai.types.GenerationConfig": ("generationConfig",),
    "google.genai.types.ToolConfig": ("toolConfig",),
    "google.genai.interactions.CreateModelInteraction": (),
    "google.genai.interactions.CreateAgentInteraction": (),
    "anthropic.types.beta.message_create_params.MessageCreateParamsBase": (),
    "anthropic.types.message_create_params.MessageCreateParamsBase": (),
}


@pytest.mark.parametrize("name", REQUEST_TYPES)
def test_every_field_of_the_sdks_that_is_named_like_a_credential_is_scrubbed(name):
    module, _, attribute = name.rpartition(".")
    pytest.importorskip(module.partition(".")[0])
    if (kind := getattr(importlib.import_module(module), attribute, None)) is None:
        pytest.skip(f"this version of the SDK has no {attribute}")
    found = {(*REQUEST_TYPES[name], *path) for path in paths(kind)}
    leaks = []
    for path in (path for path in found if SUSPECT.search(path[-1]) and path[-1] not in HARMLESS):
        body = "a-secret-value"
        for field in reversed(path):
            body = {field: body}
        leaks += [".".join(path)] * ("a-secret-value" in str(without_credentials(body, Secrets())))
    assert (len(found) > 5, leaks) == (True, [])


def test_the_users_own_arguments_and_schemas_are_left_alone():
    own = {"api_key": "colour", "headers": {"Accept": "text"}, "password": {"type": "string"}}
    body = {
        "contents": [{"parts": [{"functionCall": {"args": own}}, {"functionResponse": {"response": own}}]}],
        "messages": [{"content": [{"type": "tool_use", "input": own}]}],
        "input": [{"type": "function_call", "arguments": own}, {"type": "function_result", "result": own}],
        "tools": [{"functionDeclarations": [{"parameters": own}]}, {"input_schema": own}, {"parameters": own}],
        "generationConfig": {"responseJsonSchema": own},
    }
    assert without_credentials(body, Secrets()) is body


SOURCE = """
    import os, httpx
    @expect_status("SUCCESS")
    def test_it():
        token = os.environ.get("TRACKER")
        tools = [{"urlContext": {}}, {"mcpServers": [{"streamableHttpTransport": {"headers": {"X-Any": token}}}]}]
        body = {"contents": [{"parts": [{"text": os.environ.get("PROMPT", A)}]}], "tools": tools + [{"exaAiSearch": {"apiKey": token}}]}
        httpx.post(os.environ["GOOGLE_GEMINI_BASE_URL"] + "/v1/models/m:generateContent", json=body)
"""


def test_a_value_is_neither_stored_nor_matched_nor_shown_even_from_an_old_cassette(project, monkeypatch):
    key = "AQ.Ab8" + "x" * 47
    project.service.always(gemini(A, text=f"It holds first-token-0123 and {key}."))
    project.write(SOURCE)
    monkeypatch.setenv("TRACKER", "first-token-0123")
    project.record().assert_outcomes(passed=1)
    text = project.cassette().read_text()
    assert ("first-token" in text, key in text, text.count('"REDACTED"')) == (False, False, 2)
    monkeypatch.delenv("TRACKER")
    project.replay().assert_outcomes(passed=1)
    project.cassette().write_text(text.replace('"REDACTED"', '"stored-in-clear"'))
    project.replay().assert_outcomes(passed=1)
    monkeypatch.setenv("PROMPT", "Another")
    result = project.replay()
    assert (result.ret, "stored-in-clear" in result.stdout.str()) == (1, False)
