"""The secrets that the environment and a test's requests hold, and their removal from text."""

from __future__ import annotations

import base64
import html
import json
import os
import re
import threading
from collections.abc import Iterable
from contextlib import suppress
from functools import lru_cache
from urllib.parse import quote, quote_plus, unquote

from pytest_urlcontext.evidence.redaction import (
    REDACTED,
    SHORTEST_GUESS,
    SHORTEST_SECRET,
    is_named_like_a_credential,
    looks_like_a_path,
    redact_urls,
)
from pytest_urlcontext.providers.messages import Headers, Request
from pytest_urlcontext.real_disk import real_disk

PLACEHOLDER = "urlcontext-placeholder"
"""Stands in for a key, a token and a project where none is needed."""

# Each format is a sign and a pattern, which is tried only on a text that holds it. The patterns are bounded
# on both sides, or a large image's base64 would hold a Google key by chance. Each starts with plain text, which lets
# a search skip ahead.
_KEYS_IN_A_TEXT = (
    ("z", re.compile(r"AIza(?<![\w+-]AIza)[\w-]{35}(?![\w+-])")),
    (".", re.compile(r"AQ\.(?<![\w.+-]AQ\.)[\w-]{30,}")),
    (".", re.compile(r"ya29\.(?<!\wya29\.)[\w-]{20,}")),
    (
        "sk-",
        re.compile(
            r"sk-(?:(?<!\wsk-)ant-[\w-]{20,}|(?<![\w/-]sk-)(?:(?:proj|svcacct|admin)-[\w-]{32,}|[A-Za-z0-9]{32,}))"
        ),
    ),
    ("gh", re.compile(r"gh(?<![\w+-]gh)[pousr]_[A-Za-z0-9]{36,}")),
    ("github_pat_", re.compile(r"github_pat_\w{40,}")),
    ("IA", re.compile(r"A(?<![\w+-]A)[KS]IA[0-9A-Z]{16}(?![\w+-])")),
    ("xox", re.compile(r"xox(?<![\w+-]xox)[abeprs]-\d[\w-]{15,}")),
    ("eyJ", re.compile(r"eyJ(?<![\w-]eyJ)[\w-]{8,}+\.eyJ[\w-]{8,}+\.[\w-]{8,}")),
    ("Bearer ", re.compile(r"(?<=Bearer )(?=[A-Za-z._~+/-]*+\d)[\w.~+/-]{16,}=*")),
)
# A test's id joins its parameters with hyphens, which a key may hold too.
_KEY_IN_AN_ID = re.compile(
    r"\b(AIza[\w-]{35}|AQ\.[\w-]{30,}|(ya29\.|sk-ant-|sk-proj-|gh[pousr]_|github_pat_|xox[abeprs]-)[\w-]{20,})"
)
_SHORTEST_KEY = 20
_SHORTEST_FILE = 100_000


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
        text = _by_place_and_format(text) if len(text) > _SHORTEST_FILE else _by_place_and_format_once(text)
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


def _by_place_and_format(text: str) -> str:
    if "/" in text and "projects/" in text:  # one character is found far sooner in a large file
        text = _RESOURCE_NAME.sub(f"projects/{REDACTED}", text)
    return without_keys(redact_urls(text))


_by_place_and_format_once = lru_cache(maxsize=256)(_by_place_and_format)
"""A chat sends its whole history again with each message."""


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


def without_keys(text: str) -> str:
    """Redact whatever has the format of a well-known key or token."""
    is_an_inline_file = len(text) > _SHORTEST_FILE and not any(sign in text for sign in ' \n.:,"')
    if len(text) >= _SHORTEST_KEY and not is_an_inline_file:
        for sign, pattern in _KEYS_IN_A_TEXT:
            if sign in text:
                text = pattern.sub(REDACTED, text)
    return text


def id_without_keys(test_id: str) -> str:
    """Do as `without_keys` does, for a test's id."""
    return without_keys(_KEY_IN_AN_ID.sub(REDACTED, test_id))


@lru_cache(maxsize=256)
def spellings_of(secret: str) -> tuple[str, ...]:
    """Give a secret as it is, and as a URL, a form, JSON or HTML would have it. The longest comes first."""
    in_json = json.dumps(secret)[1:-1]
    spellings = {
        secret,
        unquote(secret),
        quote(secret, errors="replace"),
        quote(secret, safe="", errors="replace"),
        quote_plus(secret, errors="replace"),
        html.escape(secret),
        in_json,
        in_json.replace("/", "\\/"),
        json.dumps(secret, ensure_ascii=False)[1:-1],
    }
    spellings |= {json.dumps(each)[1:-1] for each in spellings}  # a request's body is JSON too
    return tuple(sorted(spellings, key=lambda each: (-len(each), each)))


def secret_variables() -> dict[str, str]:
    """Give the secret of each variable that is named like a credential, is long enough, and is no path."""
    secrets = {}
    for name in _named_like_credentials(tuple(os.environ)):
        value = os.environ.get(name, "").strip()
        if value.startswith(("http://", "https://")):  # the host stays, or nobody could tell which page it is
            value = value.partition("://")[2].partition("/")[2]
        if len(value) >= SHORTEST_GUESS and not looks_like_a_path(value) and not _is_on_disk(value):
            secrets[name] = value
    return secrets


def lacking_keys(others: Iterable[str] = ()) -> list[str]:
    """Give the variables that need a placeholder: those of a service that has no key, and any of `others` that is unset."""
    lacking = [] if any(map(os.getenv, GEMINI_KEY_VARIABLES)) else list(GEMINI_KEY_VARIABLES)
    if not any(map(os.getenv, CLAUDE_KEY_VARIABLES)):
        lacking.append(CLAUDE_KEY_VARIABLES[0])
    return [*lacking, *(name for name in others if not os.getenv(name))]


@lru_cache(maxsize=16)
def _named_like_credentials(names: tuple[str, ...]) -> list[str]:
    return list(filter(is_named_like_a_credential, names))


@real_disk()
def _is_on_disk(value: str) -> bool:
    return os.path.exists(value)


def without_secrets(name: str) -> str:
    """Take keys, the credentials of URLs and the environment's secrets out of a test's name or a command line."""
    name = redact_urls(name)
    parameters = name.partition("[")[2]
    if len(parameters) < SHORTEST_GUESS:  # only a parameter can hold one
        return name
    name = id_without_keys(name)
    for secret in secret_variables().values():
        for spelling in spellings_of(secret):
            name = name.replace(spelling, REDACTED)
    return name
