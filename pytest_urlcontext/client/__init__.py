"""The object that the `url_context` fixture gives, its SDK clients, and the placeholder credentials of a replay."""

DEFAULT_MODEL = "gemini-3.8-flash"
