"""Whatever the SDKs' own types allow, the readers read."""

import importlib
import random

import pytest

from tests.support.calls import asking, call, calls, request
from tests.support.replies import A, claude, claude_blocks, claude_events, gemini, interaction, interaction_events, sse
from tests.support.sdk_types import example

ROUNDS = 150


def examples(name):
    module, _, attribute = name.rpartition(".")
    pytest.importorskip(module.partition(".")[0])
    if (kind := getattr(importlib.import_module(module), attribute, None)) is None:
        pytest.skip(f"this version of the SDK has no {attribute}")
    chance = random.Random(name)
    return (example(kind, chance) for _ in range(ROUNDS))


def is_read(made):
    return made.error is None or made.error.message.startswith("Claude's tool was down")


@pytest.mark.parametrize(
    ("api", "kind", "events"),
    [
        ("gemini", "google.genai.types.GenerateContentResponse", lambda whole: [whole, gemini()]),
        ("claude", "anthropic.types.beta.BetaMessage", claude_events),
        ("claude", "anthropic.types.Message", claude_events),
    ],
)
def test_responses(api, kind, events):
    for whole in examples(kind):
        whole = {"modelVersion": "m", "stop_reason": None} | whole
        assert is_read(call(whole, A, api=api))
        assert is_read(call(sse(*events(whole)), A, api=api, stream=True))


def test_an_interactions_steps():
    for step in examples("google.genai.interactions.Step"):
        whole = interaction((A, "SUCCESS"))
        whole["steps"].insert(0, step)
        events = interaction_events(interaction((A, "SUCCESS")))
        events.insert(1, {"event_type": "step.start", "index": 9, "step": step})
        assert call(whole, A, api="interactions").status_of(A) == "SUCCESS"
        assert call(sse(*events), A, api="interactions", stream=True).status_of(A) == "SUCCESS"


def test_an_interactions_deltas():
    for event in examples("google.genai.interactions.StepDelta"):
        events = interaction_events(interaction((A, "SUCCESS")))
        events.insert(1, event | {"event_type": "step.delta", "index": 9})
        assert call(sse(*events), A, api="interactions", stream=True).status_of(A) == "SUCCESS"


@pytest.mark.parametrize(
    ("api", "field", "kind", "reply"),
    [
        ("gemini", "contents", "google.genai.types.Content", gemini(A)),
        ("interactions", "input", "google.genai.interactions.Step", interaction((A, "SUCCESS"))),
        (
            "claude",
            "messages",
            "anthropic.types.beta.BetaMessageParam",
            claude(*claude_blocks(A), citations=[{"document_index": 0}]),
        ),
    ],
)
def test_requests(api, field, kind, reply):
    plain = asking([A], api)
    last = [{"role": "user", "content": A}] if api == "interactions" else plain.json[field]
    for message in examples(kind):
        (made,) = calls((reply, request(plain.json | {field: [message, *last]}, plain.url, host="")))
        assert (made.error, made.requested_urls, made.status_of(A)) == (None, (A,), "SUCCESS")
