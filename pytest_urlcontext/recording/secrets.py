"""The secrets that one test has shown, and their removal from text."""

from __future__ import annotations

import base64
import os
import re
from collections.abc import Iterable
from contextlib import suppress
from urllib.parse import parse_qsl, quote, unquote, urlsplit

from pytest_urlcontext.evidence.redaction import REDACTED, redact_urls
from pytest_urlcontext.wire.exchange import Headers

PLACEHOLDER = "urlcontext-placeholder"
"""Stands in for a key, a token and a project where none is needed."""

GEMINI_KEY_VARIABLES = ("GEMINI_API_KEY", "GOOGLE_API_KEY")
CLAUDE_KEY_VARIABLES = ("ANTHROPIC_API_KEY", "ANTHROPIC_AUTH_TOKEN")
CREDENTIAL_HEADER = re.compile(r"auth|key|token|secret|cookie|passw|credential|signature|appcheck", re.IGNORECASE)

# Anything shorter is a dummy or a setting, and replacing it everywhere would mangle ordinary words.
_SHORTEST_SECRET = 8
_SHORTEST_COOKIE = 16
_SHORTEST_PROJECT = 6
_SHORTEST_END = 5
_RESOURCE_NAME = re.compile(r"(?<![/\w])projects/(?:[\w.:-]+(?=/locations/)|\d{6,})")
_PROJECT_IN_ERROR = re.compile(
    r"""(?:\bprojects/|\bproject=)([\w.:-]*\w)|\bproject(?:[ _]?(?:number|id))?[ :#'"]{1,3}(\d{6,})""", re.IGNORECASE
)


class Secrets:
    """Known secrets are replaced wherever they are echoed; credentials in URLs are found by their place."""

    def __init__(self) -> None:
        # Replaced, never changed, so that threads may read them while another learns.
        self._values: tuple[str, ...] = ()
        self._projects: frozenset[str] = frozenset()
        self._settled: frozenset[str] = frozenset()
        self.learn_environment()

    def learn(self, value: str, shortest: int = _SHORTEST_SECRET) -> None:
        value = value.strip()
        if len(value) >= shortest and value not in self._values and value != REDACTED:
            spellings = {value, unquote(value), quote(value, safe=""), *self._values}
            self._values = tuple(sorted(spellings, key=lambda each: (-len(each), each)))

    def learn_environment(self) -> None:
        for name in (*GEMINI_KEY_VARIABLES, *CLAUDE_KEY_VARIABLES):
            self.learn(os.environ.get(name, ""))
        self._learn_projects([os.environ.get("GOOGLE_CLOUD_PROJECT", "")])

    def learn_headers(self, headers: Headers) -> None:
        for name, values in headers.items():
            if name.lower() == "x-goog-user-project":
                self._learn_projects(values)
            elif CREDENTIAL_HEADER.search(name):
                for value in values:
                    self._learn_header(name.lower(), value)

    def _learn_header(self, name: str, value: str) -> None:
        if "cookie" in name:
            for cookie in value.split(";")[: 1 if name == "set-cookie" else None]:
                self.learn(cookie.partition("=")[2], _SHORTEST_COOKIE)
            return
        scheme, _, token = value.rpartition(" ")
        self.learn(token)
        if scheme.lower() == "basic":
            with suppress(ValueError):
                self.learn(base64.b64decode(token).decode().partition(":")[2])

    def learn_api_url(self, url: str) -> None:
        parts = urlsplit(url)
        self.learn(dict(parse_qsl(parts.query)).get("key", ""))
        self._learn_projects(re.findall(r"/projects/([^/]+)", parts.path))

    def learn_error(self, text: str) -> None:
        """An error names the project by its number, which no request shows."""
        self._learn_projects(name or number for name, number in _PROJECT_IN_ERROR.findall(text))

    def _learn_projects(self, names: Iterable[str]) -> None:
        new = {name for name in names if len(name) >= _SHORTEST_PROJECT and name != REDACTED}
        self._projects |= new - self._settled

    def spare_projects_in(self, prompt: str) -> None:
        """Keep a project's name where the test itself wrote it: a replay elsewhere could not scrub it alike."""
        for name in self._projects - self._settled:
            if _word(name).search(_RESOURCE_NAME.sub("", prompt)):
                self._projects -= {name}
                self._settled |= {name}

    def scrub(self, text: str) -> str:
        text = _RESOURCE_NAME.sub(f"projects/{REDACTED}", text) if "projects/" in text else text
        text = redact_urls(text, self.learn)
        for value in self._values:
            text = text.replace(value, REDACTED)
        for name in self._projects:
            if name in text:
                text = _word(name).sub(REDACTED, text)
                self._settled |= {name}
        return text

    def scrub_output(self, text: str) -> str:
        """As `scrub`, and also the ends of a secret whose middle pytest has cut out."""
        pieces = self.scrub(text).split("...")
        for place in range(len(pieces) - 1):
            for value in self._values:
                for size in range(len(value), _SHORTEST_END - 1, -1):
                    if pieces[place].endswith(value[:size]):
                        pieces[place] = pieces[place][:-size] + REDACTED
                    if pieces[place + 1].startswith(value[-size:]):
                        pieces[place + 1] = REDACTED + pieces[place + 1][size:]
        return "...".join(pieces)


def _word(name: str) -> re.Pattern[str]:
    return re.compile(rf"(?<![\w-]){re.escape(name)}(?![\w-])")
