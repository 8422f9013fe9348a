"""A request without what changes from run to run: clocks, ids, temporary folders and what the test ignores."""

from __future__ import annotations

import json
import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any, NamedTuple

from pytest_urlcontext.evidence.call import Call
from pytest_urlcontext.matching.dates import Dated, mask_dates
from pytest_urlcontext.wire.apis.canonical import digest_of
from pytest_urlcontext.wire.apis.model_request import Key, ModelRequest
from pytest_urlcontext.wire.calls.hop import Hop
from pytest_urlcontext.wire.calls.turns import read_calls

_UUID = re.compile(
    r"(?<![0-9a-f])(?:[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}|[0-9a-f]{12}4[0-9a-f]{3}[89ab][0-9a-f]{15})(?![0-9a-f])",
    re.IGNORECASE,
)
_PATH = re.compile(r"""(?:\b[A-Za-z]:)?[/\\][^\s"'`<>|()\[\]{},;=]*""")
_PYTESTS_ROOT = r"pytest-of-[^/\\]+[/\\]+pytest-\d+(?:[/\\]+popen-gw\d+)?"
_NUMBERED = re.compile(r"^([/\\]+[^/\\]*?[^/\\\d])\d+(?=[/\\]|[.:!?]*$)")
# What the model may do is never matched away.
_FIXED = frozenset({"tools", "toolConfig", "tool_choice", "mcp_servers", "model", "agent"})
_CALLS_AND_RESULTS = ("functionCall", "functionResponse", "tool_calls")
_CALL_TYPES = ("tool_use", "function_call")
_REFERENCES = ("tool_use_id", "call_id", "tool_call_id")
_LONGEST_WORD = 2000


class Ignored(NamedTuple):
    """`folder` is how the name of the test's `tmp_path` starts, by which it is known under any --basetemp."""

    patterns: tuple[re.Pattern[str], ...] = ()
    folder: str | None = None

    @classmethod
    def of(cls, patterns: Iterable[str]) -> Ignored:
        """For patterns from a file. A bad one is left out, which only makes a comparison stricter."""
        compiled = []
        for pattern in patterns:
            with suppress(re.error, RecursionError, OverflowError):
                compiled.append(re.compile(pattern))
        return cls(tuple(compiled))


class MaskedRequest:
    """`is_given` tells an id that the service gave out, which counts, from one that the client made up."""

    def __init__(
        self, request: ModelRequest, ignored: Ignored, is_given: Callable[[str], bool] = lambda _: False
    ) -> None:
        self._request, self._ignored, self._is_given = request, ignored, is_given
        self._ids: dict[str, int] = {}
        self.dates: list[Dated] = []
        body = request.canonical
        if isinstance(body, dict):
            body = {name: item if name in _FIXED else self._masked(item, name) for name, item in sorted(body.items())}
        self.body = body

    @cached_property
    def key(self) -> Key:
        """A requested URL is in it as it was, whatever the masks did to the text around it."""
        request = self._request
        urls = [request.urls, request.conversation.urls if request.conversation.cache else ()]
        return request.key._replace(digest=digest_of([self.body, urls]))

    def fits(self, stored: MaskedRequest) -> bool:
        """Given equal keys: a date may differ only where the new one is the clock."""
        pairs = zip(self.dates, stored.dates, strict=False)
        return all(new.text == old.text or new.is_the_clock() for new, old in pairs)

    def _masked(self, value: Any, name: str) -> Any:
        if isinstance(value, list):
            return [self._masked(item, name) for item in value]
        if not isinstance(value, dict):
            return self._leaf(value, name)
        is_a_call = name in _CALLS_AND_RESULTS or value.get("type") in _CALL_TYPES
        return {
            key: self._id(item)
            if isinstance(item, str) and (key in _REFERENCES or (key == "id" and is_a_call))
            else self._masked(item, key)
            for key, item in sorted(value.items())
        }

    def _id(self, given: str) -> str:
        return given if self._is_given(given) else f"<id {self._ids.setdefault(given, len(self._ids))}>"

    def _leaf(self, value: Any, name: str) -> Any:
        """A pattern is tried on a string, and on the line that a miss shows for any value: `"seed": 7`."""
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
        return mask_dates(_UUID.sub("<uuid>", self._without_temporary_folders(value)), self.dates.append)

    def _without_temporary_folders(self, text: str) -> str:
        def mask(path: re.Match[str]) -> str:
            if own := folder and re.match(rf".*[/\\]{re.escape(folder)}\d+", path[0][:_LONGEST_WORD], re.DOTALL):
                return f"<tmp>/{folder}{path[0][own.end() :]}"
            if root := re.search(_PYTESTS_ROOT, path[0][:_LONGEST_WORD]):
                return "<tmp>" + _NUMBERED.sub(r"\1", path[0][root.end() :])
            return path[0]

        folder = self._ignored.folder
        return _PATH.sub(mask, text) if "pytest-of-" in text or (folder and folder in text) else text


def _without(patterns: Sequence[re.Pattern[str]], text: str) -> str:
    for pattern in patterns:
        text = pattern.sub("", text)
    return text


def with_steady_digests(calls: dict[int, Call], hops: Sequence[Hop], ignored: Ignored) -> dict[int, Call]:
    """`calls` are under the places of their hops."""
    return {
        place: call.model_copy(update={"steady_digest": MaskedRequest(hops[place].request, ignored).key.digest})
        for place, call in calls.items()
    }


def calls_to_compare(hops: Sequence[Hop], ignored: Ignored) -> list[Call]:
    """Read a cassette's calls, each with the digest by which a comparison pairs it."""
    return list(with_steady_digests(read_calls(hops), hops, ignored).values())
