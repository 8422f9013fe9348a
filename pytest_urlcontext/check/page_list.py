"""The plain list of a saved folder, which both `urlcontext check` and its user edit."""

from __future__ import annotations

import hashlib
import re
from dataclasses import dataclass, field, replace
from itertools import takewhile
from pathlib import Path
from urllib.parse import quote, unquote

from pytest_urlcontext.check.lists.links import UNDECODED, decode
from pytest_urlcontext.check.targets import Target
from pytest_urlcontext.errors import InputError
from pytest_urlcontext.evidence.models import MODEL_NAME
from pytest_urlcontext.evidence.redaction import REDACTED
from pytest_urlcontext.evidence.result import FINDINGS, Cause
from pytest_urlcontext.evidence.urls import extract_urls, normalise
from pytest_urlcontext.scrubbing.secrets import CLAUDE_KEY_VARIABLES, GEMINI_KEY_VARIABLES, Secrets, secret_variables

_HEAD = (
    "# One page on each line, and each is expected to be read. Edit this freely.",
    '# A page with "# known" after it is not read at present, and does not fail the run.',
)
BY_HAND = "you. Add your own pages below, and --prune leaves them alone"
"""The source of the list's last part, so that a line which the user appends is not taken for a sitemap's."""
_SETTING = re.compile(r"#\s*(model|read as):\s*(\S+)\s*", re.IGNORECASE)
_SOURCE = re.compile(r"\s*#\s*from:\s*(.*?)\s*", re.IGNORECASE)
_AFTER_THE_URL = re.compile(r"\s+#\s*")
_BEFORE_A_REMARK = re.compile(r"\s+#(?:\s+|(?=known))")
_KNOWN = re.compile(r"known(?: on (?P<models>\S+?(?:, \S+?)*))?(?::\s+(?P<cause>.*)|:)?", re.IGNORECASE)
_NOT_ASKED = "not asked yet"
_VARIABLE = re.compile(r"\$\{(\w+)\}")
_LONGEST_NAME = 52


@dataclass
class Entry:
    """One page of the list. `written` is its URL as the line has it."""

    written: str = field(repr=False)
    target: Target
    known_on: set[str] | None = field(default_factory=set)
    """The models that are known not to read it. None stands for all."""
    cause: str = ""
    is_new: bool = False
    """Whether it has yet to be asked of some model."""
    remarks: tuple[str, ...] = ()
    """The user's own."""

    def is_known_on(self, model: str) -> bool:
        return self.known_on is None or model in self.known_on

    def explain(self, finding: str) -> None:
        """Have the mark state a finding of --explain, unless it states a reason of the user's."""
        if not self.cause or self.cause.startswith(FINDINGS):
            self.cause = " ".join(finding.replace(" #", " ").split())

    def __str__(self) -> str:
        marks = []
        if self.known_on is None or self.known_on:
            models = f" on {', '.join(sorted(self.known_on))}" if self.known_on else ""
            marks.append(f"known{models}: {self.cause}" if self.cause else f"known{models}")
        if self.is_new:
            marks.append(_NOT_ASKED)
        return "  # ".join([self.written, *marks, *self.remarks])


class PageList:
    """A list's pages and settings. Its other lines are kept as they are."""

    def __init__(self) -> None:
        self._lines: list[str | Entry] = [*_HEAD, ""]
        self.entries: dict[str, Entry] = {}
        """Each page, under its target's key."""
        self.models: list[str] = []
        self.read_as: list[str] = []
        self._source = ""
        """What the last "# from:" of those lines says, which holds for the pages below it."""
        self._by_hand: list[str | Entry] = []
        """The lines that end the file, from the user's own "# from:" on."""

    @classmethod
    def read(cls, path: Path, name: str) -> PageList:
        """Read a list. `name` is what messages call it. Raises InputError."""
        try:
            return cls.parse(path.read_bytes(), name)
        except OSError as error:
            raise InputError(f"{name} cannot be read: {error.strerror}") from None

    @classmethod
    def parse(cls, data: bytes, name: str) -> PageList:
        """Make a list of a file's bytes. Raises InputError."""
        text = decode(data, name, None)
        page_list = cls()
        page_list._lines = []
        secrets, variables = Secrets(), _variables()
        for number, line in enumerate(text.rstrip("\n").split("\n"), start=1):
            try:
                page_list._take(line, secrets, variables)
            except ValueError as error:
                raise InputError(secrets.scrub(f"{name}, line {number}: {error}")) from None
        if page_list._source == BY_HAND:
            page_list._set_apart_the_end()
        return page_list

    def _set_apart_the_end(self) -> None:
        sources = [
            (index, found[1]) for index, line in enumerate(self._lines) if (found := _SOURCE.fullmatch(str(line)))
        ]
        start = sources[-1][0]
        if start and self._lines[start - 1] == "":
            start -= 1
        self._lines, self._by_hand = self._lines[:start], self._lines[start:]
        self._source = sources[-2][1] if len(sources) > 1 else ""

    def _take(self, line: str, secrets: Secrets, variables: dict[str, str]) -> None:
        stripped = line.strip()
        if UNDECODED.search(line):
            raise ValueError("it is not UTF-8, so save the file as that")
        setting = _SETTING.fullmatch(stripped)
        if setting and setting[1].lower() == "model":
            if not MODEL_NAME.fullmatch(setting[2]):
                raise ValueError(f"{setting[2]!r} is no model's name")
            self.models = list(dict.fromkeys([*self.models, setting[2]]))
        elif setting:
            self.read_as.append(setting[2])
        if source := _SOURCE.fullmatch(line):
            self._source = source[1]
        if not stripped or stripped.startswith("#"):
            self._lines.append(line)
            return
        entry = _entry_of(stripped, secrets, variables)
        entry.target = replace(entry.target, source=self._source)
        self.entries.setdefault(entry.target.key, entry)  # of a page with several lines, the first counts
        self._lines.append(entry)

    def add(self, target: Target) -> Entry:
        """Give a page's entry, which is added if the list lacks it."""
        if target.key not in self.entries:
            self._append(Entry(_as_written(target), target))
        return self.entries[target.key]

    def _append(self, entry: Entry) -> None:
        if entry.target.source != self._source:
            self._source = entry.target.source
            self._lines += [*([""] if self._lines[-1:] != [""] else []), f"# from: {self._source}".rstrip()]
            self._by_hand = self._by_hand or ["", f"# from: {BY_HAND}"]
        self.entries[entry.target.key] = entry
        self._lines.append(entry)

    def findings_on(self, target: Target) -> list[Cause]:
        """Give the cause that a page's mark states, if it states one."""
        entry = self.entries.get(target.key)
        return [Cause.read(entry.cause)] if entry and entry.cause else []

    def drop(self, keys: set[str]) -> None:
        self.entries = {key: entry for key, entry in self.entries.items() if key not in keys}
        self._lines = [line for line in self._lines if isinstance(line, str) or line.target.key not in keys]
        self._by_hand = [line for line in self._by_hand if isinstance(line, str) or line.target.key not in keys]

    def commented_out(self) -> set[str]:
        """Give the keys of the URLs that stand in comments."""
        return {
            normalise(url)
            for line in [*self._lines, *self._by_hand]
            if isinstance(line, str)
            for url in extract_urls(line)
        }

    def add_settings(self, models: list[str], read_as: list[str]) -> None:
        """Add the models and patterns that the list lacks, at the end of the comments that open it."""
        new_models = [model for model in dict.fromkeys(models) if model not in self.models]
        scrubbed = [Target.of(pattern, Secrets()).shown for pattern in read_as]
        new_patterns = [pattern for pattern in dict.fromkeys(scrubbed) if pattern not in self.read_as]
        self.models += new_models
        self.read_as += new_patterns
        lines = [f"# model: {model}" for model in new_models] + [f"# read as: {each}" for each in new_patterns]
        end = len(
            list(takewhile(lambda line: str(line).startswith("#") and not _SOURCE.fullmatch(str(line)), self._lines))
        )
        self._lines[end:end] = lines

    def take_changes(self, before: PageList, after: PageList) -> None:
        """Make the changes that turned one list into another. A line that this list has changed too stays as it is."""
        self.add_settings(
            [model for model in after.models if model not in before.models],
            [pattern for pattern in after.read_as if pattern not in before.read_as],
        )
        self.drop(before.entries.keys() - after.entries.keys())
        for key, changed in after.entries.items():
            own, original = self.entries.get(key), before.entries.get(key)
            if own is None and original is None:
                self._append(changed)
            elif own is not None and str(own) == str(original):
                own.known_on = changed.known_on
                own.cause = changed.cause
                own.is_new = changed.is_new

    def __str__(self) -> str:
        return "".join(f"{line}\n" for line in [*self._lines, *self._by_hand])


def stem_of(target: Target) -> str:
    """Give the name of a page's cassette, short of its model. It depends on no other page."""
    words = re.findall("[a-z0-9]+", unquote(target.key.partition("://")[2] or target.key).lower())
    readable = "_".join(words)[-_LONGEST_NAME:].strip("_")  # a path says most at its end
    return f"{readable or 'page'}-{hashlib.sha256(target.key.encode(errors='replace')).hexdigest()[:10]}"


def _entry_of(line: str, secrets: Secrets, variables: dict[str, str]) -> Entry:
    written, *rest = _AFTER_THE_URL.split(line, maxsplit=1)
    remarks = _BEFORE_A_REMARK.split(rest[0]) if rest else []
    has_a_host = ("://" in written or "." in written) and not written.startswith("/")
    if len(written.split()) > 1 or not has_a_host:
        raise ValueError(f"{written!r} is not one URL. A remark starts with #")
    url = _VARIABLE.sub(lambda variable: variables.get(variable[1], REDACTED), written)
    entry = Entry(written, Target.of(url, secrets))
    for remark in remarks:
        known = _KNOWN.fullmatch(remark)
        if known:
            entry.known_on = set(known["models"].split(", ")) if known["models"] else None
            entry.cause = known["cause"] or ""
        elif remark == _NOT_ASKED:
            entry.is_new = True
        else:
            entry.remarks += (remark,)
    return entry


def _variables() -> dict[str, str]:
    """Give the secrets that a line may name. A model's own key is never one of them."""
    own_keys = (*GEMINI_KEY_VARIABLES, *CLAUDE_KEY_VARIABLES)
    return {name: secret for name, secret in secret_variables().items() if name not in own_keys}


def _as_written(target: Target) -> str:
    """Give a URL for the list: scrubbed, with the variable's name in place of a secret that came from one."""
    pieces = target.shown.replace(" ", "%20").split(REDACTED)
    found = re.fullmatch("(.*?)".join(map(re.escape, pieces)), target.url) if 1 < len(pieces) < 5 else None
    if found is None:
        return REDACTED.join(pieces)
    names = {each: f"${{{name}}}" for name, secret in _variables().items() for each in (secret, quote(secret, safe=""))}
    stand_ins = [names.get(secret, REDACTED) for secret in found.groups()]
    return "".join(piece + stand_in for piece, stand_in in zip(pieces, [*stand_ins, ""], strict=True))
