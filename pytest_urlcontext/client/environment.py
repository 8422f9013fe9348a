"""Which credentials the environment holds."""

from __future__ import annotations

import os

from pytest_urlcontext.scrubbing.secrets import CLAUDE_KEY_VARIABLES, GEMINI_KEY_VARIABLES

VERTEX_VARIABLES = ("GOOGLE_GENAI_USE_VERTEXAI", "GOOGLE_GENAI_USE_ENTERPRISE")


def has_gemini_key() -> bool:
    return any(map(os.environ.get, GEMINI_KEY_VARIABLES))


def has_claude_key() -> bool:
    return any(map(os.environ.get, CLAUDE_KEY_VARIABLES))


def has_any_credential() -> bool:
    """Say whether the environment shows a credential for Gemini, Claude or Google Cloud."""
    others = (*CLAUDE_KEY_VARIABLES, "GOOGLE_CLOUD_PROJECT", "GOOGLE_APPLICATION_CREDENTIALS")
    return has_gemini_key() or any(map(os.environ.get, others))


def uses_vertex() -> bool:
    return any(os.environ.get(name, "").lower() in ("1", "true") for name in VERTEX_VARIABLES)
