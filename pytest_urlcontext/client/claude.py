"""Asking Claude, through the anthropic package."""

from __future__ import annotations

import inspect
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from pytest_urlcontext.client.credentials import has_claude_key
from pytest_urlcontext.providers.request import WEB_FETCH
from pytest_urlcontext.scrubbing.secrets import PLACEHOLDER

if TYPE_CHECKING:
    from anthropic import Anthropic

    from pytest_urlcontext.client.gemini import Options

__tracebackhide__ = True

MOST_PAUSES = 20
"""The most times that a paused turn is continued."""
NO_PACKAGE = (
    "Claude is asked through the anthropic package: pip install anthropic, or our extra 'pytest-urlcontext[claude]'"
)

# This is part of every user's cassettes, so it never changes.
_MAX_TOKENS = 8192


class PausedError(Exception):
    """Claude was still pausing its turn after `MOST_PAUSES` continuations."""


def build_client(timeout_ms: float | None, offline: bool = False) -> Anthropic:
    """Build a client from the environment. Raises ImportError, which says what to install."""
    try:
        import anthropic
    except ImportError:
        raise ImportError(NO_PACKAGE) from None
    options: dict[str, Any] = {"max_retries": 0}  # the recording retries
    if timeout_ms:
        options["timeout"] = timeout_ms / 1000
    if has_claude_key() or not offline:
        client = anthropic.Anthropic(**options)
        if client.api_key or client.auth_token or getattr(client, "credentials", None):
            return client
        client.close()
    # What is recorded still replays; a request that must go live is refused, with the variable's name.
    return anthropic.Anthropic(**options, api_key=PLACEHOLDER)


def has_a_credential() -> bool:
    """Say whether the SDK finds a key, a profile or a workload identity."""
    if has_claude_key():
        return True
    with build_client(None) as client:
        return client.api_key != PLACEHOLDER


class ClaudeTurn:
    """One prompt for Claude, and the requests that it takes to finish the turn."""

    def __init__(self, client: Anthropic, model: str, text: str, options: Options) -> None:
        self._client = client
        self._stream = options.get("stream", False)
        self._prompt = {"role": "user", "content": text}
        self._arguments: dict[str, Any] = _arguments(client, model, options) | {"messages": [self._prompt]}
        self._content_so_far: list[Any] = []

    def send(self) -> None:
        """Send the prompt, and continue the turn each time that Claude pauses it.

        Raises PausedError, and whatever the SDK raises.
        """
        message: Any
        for _ in range(MOST_PAUSES + 1):
            if self._stream:
                with self._client.messages.stream(**self._arguments) as stream:
                    message = stream.get_final_message()
            else:
                message = self._client.messages.create(**self._arguments)
            if not _is_paused(message):
                return
            self._prepare_continuation(message)
        raise PausedError

    async def send_async(self) -> None:
        """Do as `send` does, with an awaitable copy of the client.

        The copy lasts for one turn, since its connections belong to one event loop.
        """
        from anthropic import AsyncAnthropic

        message: Any
        names = ("api_key", "auth_token", "base_url", "timeout", "max_retries", "default_headers", "default_query")
        settings = {name: getattr(self._client, name) for name in names}
        if getattr(self._client, "credentials", None):  # the copy would close them, so it finds its own
            del settings["default_headers"]
        async with AsyncAnthropic(**settings) as client:
            for _ in range(MOST_PAUSES + 1):
                if self._stream:
                    async with client.messages.stream(**self._arguments) as stream:
                        message = await stream.get_final_message()
                else:
                    message = await client.messages.create(**self._arguments)
                if not _is_paused(message):
                    return
                self._prepare_continuation(message)
        raise PausedError

    def _prepare_continuation(self, paused: Any) -> None:
        """Have the next request hand back all that Claude has done in the turn, up to the `paused` message."""
        self._content_so_far = [*self._content_so_far, *paused.content]
        self._arguments["messages"] = [self._prompt, {"role": "assistant", "content": self._content_so_far}]


def _is_paused(message: Any) -> bool:
    return getattr(message, "stop_reason", None) == "pause_turn"


def _arguments(client: Anthropic, model: str, options: Options) -> dict[str, Any]:
    """Give the arguments of `messages.create`, all but the messages. Web fetch is added if the tools lack it.

    Raises ValueError or TypeError for options that Claude cannot take.
    """
    for name in ("google_search", "api"):
        if options.get(name):
            raise ValueError(f"{name}= is an option for Gemini, and {model} is Claude, which lacks it")
    config = options.get("config") or {}
    if not isinstance(config, Mapping):
        raise TypeError(f"for {model}, config must be a dict of arguments for anthropic's messages.create()")
    allowed = inspect.signature(client.messages.create).parameters.keys() - {"model", "messages", "stream"}
    unknown = config.keys() - allowed
    if unknown:
        raise ValueError(
            f"Claude lacks the option {min(unknown)!r}: for {model}, config takes {', '.join(sorted(allowed))}"
        )
    tools = list(config.get("tools") or ())
    if not all(isinstance(tool, Mapping) and ("name" in tool or "type" in tool) for tool in tools):
        raise ValueError(f"for {model}, the tools in config must be in Claude's form, each with a name or a type")
    if not any(str(tool.get("type")).startswith("web_fetch") for tool in tools):
        tools.insert(0, WEB_FETCH)
    return {"model": model, "max_tokens": _MAX_TOKENS, **config, "tools": tools}
