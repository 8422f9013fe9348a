"""Model APIs that have no reader here, so that a failure can name them."""

from __future__ import annotations

import re

_PATHS_BY_API = {
    "an OpenAI-style API": re.compile(r"/(chat/completions|v1/completions|v1/responses|openai/responses)$"),
    "Vertex AI's :rawPredict": re.compile(r":(rawPredict|streamRawPredict)$"),
    "Bedrock": re.compile(r"/model/.+/(invoke|converse)(-with-response-stream|-stream)?$"),
    "a batch": re.compile(r":batchGenerateContent$|/messages/batches$"),
}


def unsupported_api(url: str) -> str | None:
    """Name the unsupported API that `url` belongs to, in words for a message. None for any other URL."""
    path = url.partition("?")[0]
    for name, pattern in _PATHS_BY_API.items():
        if pattern.search(path):
            return name
    return None
