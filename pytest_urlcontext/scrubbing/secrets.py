"""The secrets that one test has shown, and their removal from text."""

from __future__ import annotations

import base64
import copy
import os
import re
import threading
from collections.abc import Iterable
from contextlib import suppress
from urllib.parse import quote, unquote

from pytest_urlcontext.evidence.redaction import REDACTED, redact_urls
from pytest_urlcontext.wire.http.messages import Headers

PLACEHOLDER = "urlcontext-placeholder"
"""Stands in for a key, a token and a project where none is needed."""

GEMINI_KEY_VARIABLES = ("GEMINI_API_KEY", "GOOGLE_API_KEY")
CLAUDE_KEY_VARIABLES = ("ANTHROPIC_API_KEY", "ANTHROPIC_AUTH_TOKEN")

# By its last word, so that `x-portkey-provider: anthropic` makes no secret of that name.
_CREDENTIAL_NAME = re.compile(
    r"(.*[_-])?((api)?key|token|secret|auth(orization)?|cookie|password|credentials?|signature|appcheck)", re.IGNORECASE
)
# Bounded on both sides, or a large image's base64 would hold a Google key by chance. Each starts with plain
# text, which lets a search skip ahead, and is tried only where its sign is.
_KNOWN_FORMATS = (
    ("AIza", re.compile(r"AIza(?<![\w+-]AIza)[\w-]{35}(?![\w+-])")),
    (".", re.compile(r"AQ\.(?<![\w.+-]AQ\.)[\w-]{30,}")),
    (".", re.compile(r"ya29\.(?<!\wya29\.)[\w-]{20,}")),
    ("-", re.compile(r"sk-ant-(?<!\wsk-ant-)[\w-]{20,}")),
)
# Anything shorter is a dummy or a setting, and replacing it everywhere would mangle ordinary words.
_SHORTEST_SECRET = 8
SHORTEST_GUESS = 16
_SHORTEST_PROJECT = 6
_SHORTEST_FORMAT = 25
_SHORTEST_END = 5
_RESOURCE_NAME = re.compile(r"(?<![/\w])projects/(?:[\w.:-]+(?=/locations/)|\d{6,})")
_PROJECT_IN_ERROR = re.compile(
    r"""(?:\bprojects/|\bproject=)([\w.:-]*\w)|\bproject(?:[ _]?(?:number|id))?[ :#'"]{1,3}(\d{6,})""", re.IGNORECASE
)
_LEARNING = threading.Lock()


class Secrets:
    """Known secrets are replaced wherever they are echoed; others are found by their place or format."""

    def __init__(self) -> None:
        # Replaced, never changed, so that threads may read them while another learns.
        self._values: tuple[str, ...] = ()
        self._projects: frozenset[str] = frozenset()
        self._echoed: frozenset[str] = frozenset()
        self._prompts: list[bytes] = []
        for name in (*GEMINI_KEY_VARIABLES, *CLAUDE_KEY_VARIABLES):
            self.learn(os.environ.get(name, ""))
        self.learn_projects([os.environ.get("GOOGLE_CLOUD_PROJECT", "")])

    @property
    def known(self) -> object:
        """Equal to an earlier value for as long as nothing more has been learnt."""
        return self._values, self._projects

    def learn(self, value: str, shortest: int = _SHORTEST_SECRET) -> None:
        value = value.strip()
        if len(value) >= shortest and value not in self._values and value != REDACTED:
            with _LEARNING:
                spellings = dict.fromkeys([*self._values, value, unquote(value), quote(value, safe="")])
                self._values = tuple(sorted(spellings, key=len, reverse=True))

    def learn_headers(self, headers: Headers) -> None:
        for name, values in headers.items():
            if name.lower() == "x-goog-user-project":
                self.learn_projects(values)
            elif _CREDENTIAL_NAME.fullmatch(name):
                for value in values:
                    self._learn_header(name.lower(), value)

    def _learn_header(self, name: str, value: str) -> None:
        if "cookie" in name:
            for cookie in value.split(";")[: 1 if name == "set-cookie" else None]:
                self.learn(cookie.partition("=")[2], SHORTEST_GUESS)
            return
        scheme, _, token = value.rpartition(" ")
        self.learn(token)
        if scheme.lower() == "basic":
            with suppress(ValueError):
                self.learn(base64.b64decode(token).decode().partition(":")[2])

    def learn_error(self, text: str) -> None:
        """An API error names the project by its number, which no request shows."""
        self.learn_projects(name or number for name, number in _PROJECT_IN_ERROR.findall(text))

    def learn_projects(self, names: Iterable[str]) -> None:
        for name in names:
            if len(name) >= _SHORTEST_PROJECT and name != REDACTED and name not in self._projects:
                with _LEARNING:
                    self._projects |= set() if any(_names(name, each) for each in self._prompts) else {name}

    def spare_projects_in(self, prompt: bytes) -> None:
        """Keep a project's name where the test itself wrote it: a replay elsewhere could not scrub it alike."""
        with _LEARNING:
            self._prompts.append(prompt)
            self._projects -= {name for name in self._projects - self._echoed if _names(name, prompt)}

    def scrub(self, text: str) -> str:
        if len(text) < _SHORTEST_PROJECT:
            return text
        text = _RESOURCE_NAME.sub(f"projects/{REDACTED}", text) if "projects/" in text else text
        text = redact_urls(text)
        for sign, known in _KNOWN_FORMATS if len(text) >= _SHORTEST_FORMAT else ():
            text = known.sub(REDACTED, text) if sign in text else text
        for value in self._values:
            text = text.replace(value, REDACTED)
        for name in self._projects:
            if name in text:
                text = _word(name).sub(REDACTED, text)
                with _LEARNING:
                    self._echoed |= {name}
        return text

    def for_output(self) -> Secrets:
        """With whatever looks like a credential in the environment, which a cassette could not depend on."""
        wider = copy.copy(self)
        for name, value in os.environ.items():
            if _CREDENTIAL_NAME.fullmatch(name) and not os.path.isabs(value):
                known = name in (*GEMINI_KEY_VARIABLES, *CLAUDE_KEY_VARIABLES)
                wider.learn(value, _SHORTEST_SECRET if known else SHORTEST_GUESS)
        return wider

    def scrub_output(self, text: str) -> str:
        """As `scrub`, and also the ends of a secret whose middle pytest has cut out."""
        pieces = self.scrub(text).split("...")
        for value in self._values if pieces[1:] else ():
            for place, piece in enumerate(pieces):
                start = piece.rfind(value[:_SHORTEST_END], -len(value))
                if start >= 0 and value.startswith(piece[start:]):
                    piece = piece[:start] + REDACTED
                end = piece.find(value[-_SHORTEST_END:], 0, len(value)) + _SHORTEST_END
                pieces[place] = (
                    REDACTED + piece[end:] if end >= _SHORTEST_END and value.endswith(piece[:end]) else piece
                )
        return "...".join(pieces)


def _names(project: str, prompt: bytes) -> bool:
    if project.encode(errors="replace") not in prompt:
        return False
    return _word(project).search(_RESOURCE_NAME.sub("", prompt.decode(errors="replace"))) is not None


def _word(name: str) -> re.Pattern[str]:
    return re.compile(rf"(?<![\w-]){re.escape(name)}(?![\w-])")
