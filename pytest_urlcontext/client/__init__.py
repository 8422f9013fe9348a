"""What the `url_context` fixture hands out, and the credentials that a replay stands on."""

DEFAULT_MODEL = "gemini-3.8-flash"
