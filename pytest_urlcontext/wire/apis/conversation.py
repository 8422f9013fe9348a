"""What a request says to the model, in the same terms for every API."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, NamedTuple

from pytest_urlcontext.evidence.urls import extract_bare_urls, extract_urls


class Message(NamedTuple):
    """`result` is a function's. `functions` are the names, ids and signatures of the functions that the model called."""

    role: Literal["system", "user", "model", "result"]
    text: str = ""
    functions: tuple[str, ...] = ()


@dataclass
class Conversation:
    tool_enabled: bool
    messages: list[Message] = field(default_factory=list)
    continues: str | None = None
    """The token of the hop that this request carries on."""
    follows: str | None = None
    """The id of the response whose history the service keeps."""
    cache: str | None = None

    @cached_property
    def _start(self) -> int:
        """Where the messages since the model's last answer begin. A call of a function is no answer."""
        start, spoke, calls_a_function = 0, False, False
        for place, message in enumerate(self.messages):
            if message.role == "model":
                spoke, calls_a_function = True, calls_a_function or bool(message.functions)
            elif message.role != "system":
                if spoke and message.role == "user" and not calls_a_function:
                    start = place
                spoke = calls_a_function = False
        return start

    @cached_property
    def prompts(self) -> list[str]:
        """The user's messages since the model's last answer."""
        return [message.text for message in self.messages[self._start :] if message.role == "user"]

    @cached_property
    def urls(self) -> tuple[str, ...]:
        return _urls(self.prompts)

    @cached_property
    def other_urls(self) -> tuple[str, ...]:
        texts = [message.text for message in self.messages if message.role in ("system", "user")]
        bare = [url for text in texts for url in extract_bare_urls(_printable(text))]
        found = [*_urls(texts), *bare] if len(texts) > len(self.prompts) else bare
        return tuple(url for url in dict.fromkeys(found) if url not in self.urls)

    @cached_property
    def _latest(self) -> list[Message]:
        """What is new since the model last spoke."""
        last = max((place for place, message in enumerate(self.messages) if message.role == "model"), default=-1)
        return self.messages[last + 1 :]

    @property
    def hands_back_a_result(self) -> bool:
        return any(message.role == "result" for message in self._latest)

    @property
    def has_the_model_go_on(self) -> bool:
        """Whether it ends in the model's own words, which the model is to continue."""
        return bool(self.messages) and not self._latest

    @property
    def latest_urls(self) -> tuple[str, ...]:
        return _urls(message.text for message in self._latest if message.role == "user")

    @property
    def functions(self) -> set[str]:
        return {each for message in self.messages[self._start :] for each in message.functions}


def _urls(texts: Iterable[str]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(url for text in texts for url in extract_urls(_printable(text))))


def _printable(text: str) -> str:
    """Half of a surrogate pair could not be printed or saved."""
    return text if text.isascii() else text.encode(errors="replace").decode()
