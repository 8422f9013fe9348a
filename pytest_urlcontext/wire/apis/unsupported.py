"""Model APIs that have no reader here, so that a failure can name them."""

from __future__ import annotations

import re

_APIS = {
    "an OpenAI-style API": r"/(chat/completions|v1/completions|v1/responses|openai/responses)$",
    "Vertex AI's :rawPredict": r":(rawPredict|streamRawPredict)$",
    "Bedrock": r"/model/.+/(invoke|converse)(-with-response-stream|-stream)?$",
    "a batch": r":batchGenerateContent$|/messages/batches$",
}
_PATTERNS = {name: re.compile(pattern) for name, pattern in _APIS.items()}


def unsupported_api(url: str) -> str | None:
    path = url.partition("?")[0]
    return next((name for name, pattern in _PATTERNS.items() if pattern.search(path)), None)
