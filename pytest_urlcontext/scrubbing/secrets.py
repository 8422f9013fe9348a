"""The secrets that one test has shown, and their removal from text."""

from __future__ import annotations

import base64
import os
import re
import threading
from collections.abc import Iterable
from contextlib import suppress

from pytest_urlcontext.evidence.credential_names import SHORTEST_GUESS, SHORTEST_SECRET, is_named_like_a_credential
from pytest_urlcontext.evidence.redaction import REDACTED, redact_urls
from pytest_urlcontext.scrubbing.forms import spellings_of, without_keys
from pytest_urlcontext.scrubbing.variables import secret_variables
from pytest_urlcontext.wire.http.messages import Headers, Request

PLACEHOLDER = "urlcontext-placeholder"
"""Stands in for a key, a token and a project where none is needed."""


class HandedOut(str):
    """A placeholder that the suite has been given to set, and which is thus not one that it has saved and puts back."""


GEMINI_KEY_VARIABLES = ("GEMINI_API_KEY", "GOOGLE_API_KEY")
CLAUDE_KEY_VARIABLES = ("ANTHROPIC_API_KEY", "ANTHROPIC_AUTH_TOKEN")
_KEY_VARIABLES = (*GEMINI_KEY_VARIABLES, *CLAUDE_KEY_VARIABLES)

_SHORTEST_PROJECT = 6
# So many characters of a secret's start or end are enough to know it by, where pytest has cut out its middle.
_SHORTEST_END = 5
_RESOURCE_NAME = re.compile(r"(?<![/\w])projects/(?:[\w.:-]+(?=/locations/)|\d{6,})")
_PROJECT_IN_ERROR = re.compile(
    r"""(?:\bprojects/|\bproject=)([\w.:-]*\w)|\bproject(?:[ _]?(?:number|id))?[ :#'"]{1,3}(\d{6,})""", re.IGNORECASE
)
_LEARNING = threading.Lock()


class Secrets:
    """The credentials and cloud projects that have been learnt, and the means to scrub them from text.

    A known secret is replaced wherever it is echoed. Other secrets are found by their place or format.
    """

    def __init__(self) -> None:
        # The tuple and the sets are replaced, never changed, so that threads may read them while another learns.
        self._values: tuple[str, ...] = ()
        self._projects: frozenset[str] = frozenset()
        self._echoed_projects: frozenset[str] = frozenset()
        self._request_bodies: list[bytes] = []
        self._variables: dict[str, str] = {}
        self.variables_used: frozenset[str] = frozenset()
        """The variables whose secret a request has held, apart from those of the models' own keys."""
        self.learn_environment()
        self.learn_projects([os.environ.get("GOOGLE_CLOUD_PROJECT", "")])

    @property
    def known(self) -> object:
        """A snapshot of what is known. Two snapshots are equal if nothing was learnt between them."""
        return self._values, self._projects

    def learn(self, value: str, shortest: int = SHORTEST_SECRET) -> None:
        """Remember a secret, also in its escaped spellings, unless it is shorter than `shortest`."""
        value = value.strip()
        if len(value) >= shortest and value not in self._values and value != REDACTED:
            with _LEARNING:
                spellings = dict.fromkeys([*self._values, *spellings_of(value)])
                self._values = tuple(sorted(spellings, key=len, reverse=True))

    def learn_environment(self) -> None:
        """Learn the secrets that the environment holds now."""
        for name in _KEY_VARIABLES:
            self.learn(os.environ.get(name, ""))
        self._variables = self._variables | secret_variables()
        for secret in self._variables.values():
            self.learn(secret)

    def note_variables_in(self, request: Request) -> None:
        """Learn the environment's secrets, and note those that the request holds."""
        self.learn_environment()
        for name, secret in self._variables.items():
            if name in _KEY_VARIABLES or secret == PLACEHOLDER:
                continue
            if _holds(request.body, secret) or _holds(
                f"{request.url} {request.headers}".encode(errors="replace"), secret
            ):
                self.variables_used |= {name}

    def any_variable_is_in(self, body: bytes) -> bool:
        return any(_holds(body, secret) for secret in self._variables.values())

    def learn_headers(self, headers: Headers) -> None:
        """Learn the credentials and the cloud project that `headers` carry."""
        for name, values in headers.items():
            if name.lower() == "x-goog-user-project":
                self.learn_projects(values)
            elif is_named_like_a_credential(name):
                for value in values:
                    self._learn_header(name.lower(), value)

    def _learn_header(self, name: str, value: str) -> None:
        if "cookie" in name:
            cookies = value.split(";")
            if name == "set-cookie":
                cookies = cookies[:1]  # the rest are the cookie's attributes
            for cookie in cookies:
                self.learn(cookie.partition("=")[2], SHORTEST_GUESS)
            return
        scheme, _, token = value.rpartition(" ")
        self.learn(token)
        if scheme.lower() == "basic":
            with suppress(ValueError):
                _, _, password = base64.b64decode(token).decode().partition(":")
                self.learn(password)

    def learn_error(self, text: str) -> None:
        """Learn the cloud projects in an API error, which may name a project by a number that no request shows."""
        self.learn_projects(name or number for name, number in _PROJECT_IN_ERROR.findall(text))

    def learn_projects(self, names: Iterable[str]) -> None:
        """Remember the names of cloud projects, except a name that the test itself wrote in a request."""
        for name in names:
            if len(name) >= _SHORTEST_PROJECT and name != REDACTED and name not in self._projects:
                with _LEARNING:
                    if not any(_mentions_project(body, name) for body in self._request_bodies):
                        self._projects |= {name}

    def spare_projects_in(self, request_body: bytes) -> None:
        """Stop scrubbing a project's name if the test itself wrote it: a replay elsewhere could not scrub it alike.

        A name that has turned up in some scrubbed text already goes on being scrubbed.
        """
        with _LEARNING:
            self._request_bodies.append(request_body)
            never_echoed = self._projects - self._echoed_projects
            self._projects -= {name for name in never_echoed if _mentions_project(request_body, name)}

    def scrub(self, text: str) -> str:
        """Redact the known secrets in `text`, and whatever has the place or format of a secret."""
        if len(text) < _SHORTEST_PROJECT:
            return text
        if "/" in text and "projects/" in text:  # one character is found far sooner in a large file
            text = _RESOURCE_NAME.sub(f"projects/{REDACTED}", text)
        text = without_keys(redact_urls(text))
        for value in self._values:
            text = text.replace(value, REDACTED)
        for name in self._projects:
            if name in text:
                text = _whole_word(name).sub(REDACTED, text)
                with _LEARNING:
                    self._echoed_projects |= {name}
        return text

    def scrub_output(self, text: str) -> str:
        """Scrub `text`, and also redact the two ends of a secret whose middle pytest has cut out."""
        text = self.scrub(text)
        if "..." not in text:
            return text
        pieces = text.split("...")
        for secret in self._values:
            pieces = [_without_cut_ends(piece, secret) for piece in pieces]
        return "...".join(pieces)


def _holds(body: bytes, secret: str) -> bool:
    return any(spelling.encode(errors="replace") in body for spelling in spellings_of(secret))


def _without_cut_ends(piece: str, secret: str) -> str:
    """Redact the start of `secret` where `piece` ends with it, and the end of `secret` where `piece` starts with it."""
    head_start = piece.rfind(secret[:_SHORTEST_END], -len(secret))
    if head_start >= 0 and secret.startswith(piece[head_start:]):
        piece = piece[:head_start] + REDACTED
    found_at = piece.find(secret[-_SHORTEST_END:], 0, len(secret))
    tail_end = found_at + _SHORTEST_END
    if found_at >= 0 and secret.endswith(piece[:tail_end]):
        piece = REDACTED + piece[tail_end:]
    return piece


def _mentions_project(request_body: bytes, project: str) -> bool:
    """Say whether a body has the project's name as a whole word, outside any resource name."""
    if project.encode(errors="replace") not in request_body:
        return False
    text = _RESOURCE_NAME.sub("", request_body.decode(errors="replace"))
    return _whole_word(project).search(text) is not None


def _whole_word(name: str) -> re.Pattern[str]:
    return re.compile(rf"(?<![\w-]){re.escape(name)}(?![\w-])")
