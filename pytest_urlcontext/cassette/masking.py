"""Masking what changes in a request from run to run: clocks, ids, temporary folders and what the test ignores."""

from __future__ import annotations

import json
import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any, NamedTuple

from pytest_urlcontext.cassette.dates import Dated, mask_dates
from pytest_urlcontext.evidence.call import Call
from pytest_urlcontext.providers.calls import read_calls
from pytest_urlcontext.providers.hop import Hop
from pytest_urlcontext.providers.request import Key, ModelRequest, digest_of

_UUID = re.compile(
    r"(?<![0-9a-f])"
    r"(?:[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}"  # with hyphens
    r"|[0-9a-f]{12}4[0-9a-f]{3}[89ab][0-9a-f]{15})"  # or version 4 without them
    r"(?![0-9a-f])",
    re.IGNORECASE,
)
_PATH = re.compile(r"""(?:\b[A-Za-z]:)?[/\\][^\s"'`<>|()\[\]{},;=]*""")
_PYTESTS_ROOT = r"pytest-of-[^/\\]+[/\\]+pytest-\d+(?:[/\\]+popen-gw\d+)?"
_NUMBERED_FOLDER = re.compile(r"^([/\\]+[^/\\]*?[^/\\\d])\d+(?=[/\\]|[.:!?]*$)")
# What the model may do is never matched away.
_NEVER_MASKED = frozenset({"tools", "toolConfig", "tool_choice", "mcp_servers", "model", "agent"})
_TOOL_CALL_FIELDS = ("functionCall", "functionResponse", "tool_calls")
_TOOL_CALL_TYPES = ("tool_use", "function_call")
_TOOL_CALL_ID_FIELDS = ("tool_use_id", "call_id", "tool_call_id")
_LONGEST_WORD = 2000


class Ignored(NamedTuple):
    """What one test leaves out of matching: the text that fits its `patterns`, and where its `tmp_path` lies.

    `folder` is how the name of the test's `tmp_path` starts, by which that folder is known under any --basetemp.
    """

    patterns: tuple[re.Pattern[str], ...] = ()
    folder: str | None = None

    @classmethod
    def of(cls, patterns: Iterable[str]) -> Ignored:
        """Compile the patterns from a file. A bad pattern is left out, which only makes a comparison stricter."""
        compiled = []
        for pattern in patterns:
            with suppress(re.error, RecursionError, OverflowError):
                compiled.append(re.compile(pattern))
        return cls(tuple(compiled))


class MaskedRequest:
    """A model request with a mask in place of each thing that changes from run to run.

    `body` is the masked body, and `dates` are the dates that were taken out of it.
    `is_given` tells an id that the service gave out, which counts, from an id that the client made up.
    """

    def __init__(
        self, request: ModelRequest, ignored: Ignored, is_given: Callable[[str], bool] = lambda _: False
    ) -> None:
        self._request = request
        self._ignored = ignored
        self._is_given = is_given
        self._ids: dict[str, int] = {}
        self.dates: list[Dated] = []
        body = request.canonical
        if isinstance(body, dict):
            fields = sorted(body.items())
            body = {name: item if name in _NEVER_MASKED else self._masked(item, name) for name, item in fields}
        self.body = body

    @cached_property
    def key(self) -> Key:
        """What the masked request matches on. A requested URL counts as it was, whatever the masks did to the text."""
        request = self._request
        cached_urls = request.conversation.urls if request.conversation.cache else ()
        urls = [request.urls, cached_urls]
        return request.key._replace(digest=digest_of([self.body, urls]))

    def fits(self, stored: MaskedRequest) -> bool:
        """Say whether the dates fit those of a stored request that has the same key.

        A date may differ from the stored date only if it is what the clock says.
        """
        pairs = zip(self.dates, stored.dates, strict=False)
        return all(new.text == old.text or new.is_the_clock() for new, old in pairs)

    def _masked(self, value: Any, name: str) -> Any:
        """Mask a JSON value. `name` is the field that holds the value."""
        if isinstance(value, list):
            return [self._masked(item, name) for item in value]
        if not isinstance(value, dict):
            return self._masked_leaf(value, name)
        is_a_tool_call = name in _TOOL_CALL_FIELDS or value.get("type") in _TOOL_CALL_TYPES
        masked = {}
        for key, item in sorted(value.items()):
            if isinstance(item, str) and (key in _TOOL_CALL_ID_FIELDS or (key == "id" and is_a_tool_call)):
                masked[key] = self._masked_id(item)
            else:
                masked[key] = self._masked(item, key)
        return masked

    def _masked_id(self, call_id: str) -> str:
        """Number the ids that the client made up, in the order in which they first appear."""
        if self._is_given(call_id):
            return call_id
        number = self._ids.setdefault(call_id, len(self._ids))
        return f"<id {number}>"

    def _masked_leaf(self, value: Any, name: str) -> Any:
        """Mask a value that is neither a list nor an object.

        A pattern is tried on a string, and on the line that a miss shows for any value: `"seed": 7`.
        """
        if isinstance(value, str) and len(value) > _LONGEST_WORD and name == "data" and " " not in value:
            return value  # an inline file
        patterns = self._ignored.patterns
        if isinstance(value, str):
            value = _without(patterns, value)
        if patterns:
            line = f'"{name}": "{value}"' if isinstance(value, str) else f'"{name}": {json.dumps(value)}'
            value = _without(patterns, line)
        if not isinstance(value, str):
            return value
        text = self._without_temporary_folders(value)
        text = _UUID.sub("<uuid>", text)
        return mask_dates(text, self.dates.append)

    def _without_temporary_folders(self, text: str) -> str:
        folder = self._ignored.folder
        if "pytest-of-" in text or (folder and folder in text):
            return _PATH.sub(lambda path: _masked_path(path[0], folder), text)
        return text


def _masked_path(path: str, folder: str | None) -> str:
    """Mask the start of a path that lies in the test's `tmp_path`, or elsewhere in pytest's temporary folder."""
    start = path[:_LONGEST_WORD]
    if folder:
        tmp_path = re.match(rf".*[/\\]{re.escape(folder)}\d+", start, re.DOTALL)
        if tmp_path:
            return f"<tmp>/{folder}{path[tmp_path.end() :]}"
    root = re.search(_PYTESTS_ROOT, start)
    if root:
        return "<tmp>" + _NUMBERED_FOLDER.sub(r"\1", path[root.end() :])
    return path


def _without(patterns: Sequence[re.Pattern[str]], text: str) -> str:
    for pattern in patterns:
        text = pattern.sub("", text)
    return text


def with_steady_digests(calls: dict[int, Call], hops: Sequence[Hop], ignored: Ignored) -> dict[int, Call]:
    """Add to each call the digest of its masked request. A call's key in `calls` is the index of its hop in `hops`."""
    with_digests = {}
    for index, call in calls.items():
        digest = MaskedRequest(hops[index].request, ignored).key.digest
        with_digests[index] = call.model_copy(update={"steady_digest": digest})
    return with_digests


def calls_to_compare(hops: Sequence[Hop], ignored: Ignored) -> list[Call]:
    """Read a cassette's calls, each with the digest by which a comparison pairs it."""
    return list(with_steady_digests(read_calls(hops), hops, ignored).values())
