"""What a request says to the model, in the same terms for every API."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, NamedTuple

from pytest_urlcontext.evidence.passages import json_spellings
from pytest_urlcontext.evidence.urls import extract_bare_urls, extract_urls

_NAMES_THE_TOOL = re.compile(r"""(url_context|urlContext)["']?\s*:""")


class Message(NamedTuple):
    """One message of a request. The role `result` is for the result of a function that the app ran."""

    role: Literal["system", "user", "model", "result"]
    text: str = ""
    functions: tuple[str, ...] = ()
    """The names, ids and signatures of the functions that the model called."""
    result: Any = None
    """What a function gave."""


@dataclass
class Conversation:
    """What one request says: its messages, whether it enables the URL tool, and what it builds on."""

    tool_enabled: bool
    messages: list[Message] = field(default_factory=list)
    continues: str | None = None
    """The token of the hop that this request carries on."""
    follows: str | None = None
    """The id of the response whose history the service keeps."""
    cache: str | None = None
    """The name of the cached content that this request uses."""
    tool_holder: str | None = None
    """The agent, or the response in a thread, whose tools this request has without naming them."""

    @cached_property
    def _turn_start(self) -> int:
        """Where the messages since the model's last answer begin. A call of a function is no answer."""
        start = 0
        model_spoke = False
        called_a_function = False
        for index, message in enumerate(self.messages):
            if message.role == "model":
                model_spoke = True
                if message.functions:
                    called_a_function = True
            elif message.role != "system":
                if message.role == "user" and model_spoke and not called_a_function:
                    start = index
                model_spoke = False
                called_a_function = False
        return start

    @cached_property
    def prompts(self) -> list[str]:
        """The user's messages since the model's last answer."""
        return [message.text for message in self.messages[self._turn_start :] if message.role == "user"]

    @cached_property
    def urls(self) -> tuple[str, ...]:
        """The URLs in the prompts."""
        return _urls_in(self.prompts)

    @cached_property
    def other_urls(self) -> tuple[str, ...]:
        """The request's other URLs: in the system instruction, in turns already answered, or with no scheme."""
        texts = [message.text for message in self.messages if message.role in ("system", "user")]
        found = [url for text in texts for url in extract_bare_urls(_printable(text))]
        if len(texts) > len(self.prompts):  # the prompts alone need no second search
            found = [*_urls_in(texts), *found]
        return tuple(url for url in dict.fromkeys(found) if url not in self.urls)

    @cached_property
    def _latest_messages(self) -> list[Message]:
        """The messages since the model last spoke, whether to answer or to call a function."""
        last = max((index for index, message in enumerate(self.messages) if message.role == "model"), default=-1)
        return self.messages[last + 1 :]

    @property
    def has_a_function_result(self) -> bool:
        """Whether a function's result has come since the model last spoke."""
        return any(message.role == "result" for message in self._latest_messages)

    @property
    def latest_results(self) -> list[Any]:
        """What functions have given since the model last spoke."""
        return [message.result for message in self._latest_messages if message.role == "result"]

    @property
    def ends_with_a_prefill(self) -> bool:
        """Whether the conversation ends in the model's own words, which the model is to continue."""
        return bool(self.messages) and not self._latest_messages

    @property
    def has_new_words(self) -> bool:
        """Whether the user has said anything since the model last spoke."""
        return any(message.role == "user" and message.text.strip() for message in self._latest_messages)

    @property
    def latest_urls(self) -> tuple[str, ...]:
        """The URLs that the user has given since the model last spoke."""
        return _urls_in(message.text for message in self._latest_messages if message.role == "user")

    @property
    def functions(self) -> set[str]:
        """The functions that the model has called since its last answer, identified as in `Message.functions`."""
        return {each for message in self.messages[self._turn_start :] for each in message.functions}


def loosely_read(body: str) -> Conversation:
    """Read a body that is not strict JSON, as a script may send it. All of it counts as the user's words."""
    if not _NAMES_THE_TOOL.search(body):
        return Conversation(tool_enabled=False)
    *_, text = json_spellings(body)
    return Conversation(tool_enabled=True, messages=[Message("user", text)])


def _urls_in(texts: Iterable[str]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(url for text in texts for url in extract_urls(_printable(text))))


def _printable(text: str) -> str:
    """Replace any half of a surrogate pair, which could not be printed or saved."""
    return text if text.isascii() else text.encode(errors="replace").decode()
