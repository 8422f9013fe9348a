"""Writing a spec: a module with a test for each URL, whose markers state what `urlcontext check` saw."""

from __future__ import annotations

import hashlib
import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from pytest_urlcontext.cassette.saving import write_whole
from pytest_urlcontext.check.pages import Page, grouped_by_url
from pytest_urlcontext.compare import DEFAULT_TOLERANCE
from pytest_urlcontext.errors import InputError
from pytest_urlcontext.evidence.status import Status
from pytest_urlcontext.evidence.turn import sum_if_known
from pytest_urlcontext.expectations.retrieval import ExpectStatus

_WIDTH = 88
_FEWEST_STEADY_TOKENS = 1000
_DOCSTRING = '''"""Which of these pages the model reads. Each marker states what was seen.

Run pytest on this folder to replay it, with no key.
Add --urlcontext-verify to ask the model again, and fail on what has changed.
"""
'''
_SIGNATURE_START = "\n\n# "
_SIGNATURE = _SIGNATURE_START + "`urlcontext check` wrote this, and leaves it alone once you edit it ({}).\n"
_WITHOUT_CREDENTIAL = "    # Its credential was not saved. Supply it before a live run."


class _Marker(NamedTuple):
    """A marker for a test, with each of its arguments as source code."""

    name: str
    arguments: list[str]


class Spec:
    """The module of tests that `--save` leaves in a folder. `path` is the module, and `cassettes` its cassette folder.

    The module ends in a signature with a digest of its text, by which an edit can be told.
    """

    def __init__(self, folder: Path) -> None:
        # The module is named after its folder, since pytest cannot collect two modules of one name.
        words = re.findall("[a-z0-9]+", folder.resolve().name.lower())
        module = "_".join(["test", *words, "urls"])
        self.path = folder / f"{module}.py"
        self.cassettes = folder / "cassettes" / module

    def check_unedited(self) -> None:
        """Make sure that the module, if it exists, is still as we wrote it. Raises InputError."""
        try:
            text = self.path.read_text("utf-8", "replace")
        except FileNotFoundError:
            return
        except OSError as error:
            raise InputError(f"cannot save in {self.path.parent}: {error.strerror}") from None
        unsigned = text.rpartition(_SIGNATURE_START)[0]
        if text != _signed(unsigned):
            raise InputError(f"{self.path} has been edited, so it is not overwritten. Save in another folder")

    def write(self, pages: Sequence[Page], models: Sequence[str]) -> int:
        """Write the module, and give the number of tests that were written. Raises InputError.

        A page that lacks samples gets no test yet. If an outage would shorten the existing module, nothing is written.
        """
        finished = grouped_by_url(page for page in pages if not page.outage)
        tests_before = self.path.read_text("utf-8").count("\ndef test_") if self.path.exists() else 0
        had_an_outage = any(page.outage for page in pages)
        if not finished or (had_an_outage and len(finished) < tests_before):
            return 0
        self.check_unedited()
        source = _signed(_module_source(finished, models))
        try:
            write_whole(self.path, source.encode())
        except OSError as error:
            raise InputError(f"cannot write {self.path}: {error.strerror}") from None
        return len(finished)


def _signed(text: str) -> str:
    return text + _SIGNATURE.format(hashlib.sha256(text.encode()).hexdigest()[:8])


def _module_source(pages_by_url: list[list[Page]], models: Sequence[str]) -> str:
    """Give the module's source. A single model is pinned at its top, and several are parameters of each test."""
    has_several_models = len(models) > 1
    tests = [_test_source(pages, has_several_models) for pages in pages_by_url]
    if has_several_models:
        head = [_DOCSTRING, "import pytest\n" + _marker_import(tests)]
    else:
        pin = f"pytestmark = urlcontext(model={_literal(models[0])})\n"
        head = [_DOCSTRING, _marker_import([pin, *tests]), pin]
    return "\n\n".join(["\n".join(head), *tests])


def _marker_import(sources: list[str]) -> str:
    """Give the statement that imports the markers which these pieces of source use."""
    used = set()
    for source in sources:
        for line in source.split("\n"):
            without_strings = re.sub(r"""".*"|'.*'""", "", line)
            used.update(re.findall(r"\b(expect_\w+|urlcontext)\(", without_strings))
    names = sorted(used)
    start = "from pytest_urlcontext import "
    statement = start + ", ".join(names)
    if len(statement) > _WIDTH:
        statement = "\n".join(_one_argument_a_line(start, names))
    return statement + "\n"


def _test_source(pages: list[Page], has_several_models: bool) -> str:
    """Give the source of the test for one URL. `pages` are that URL on each model."""
    markers_by_page = [_markers(page) for page in pages]
    common = [marker for marker in markers_by_page[0] if all(marker in markers for markers in markers_by_page)]
    lines = []
    for marker in common:
        lines += _call_lines(f"@{marker.name}", marker.arguments)
    if has_several_models:
        lines += _parametrize_lines(pages, markers_by_page, common)
    first = pages[0]
    lines.append(f"def {first.function}(url_context):")
    if first.shown != first.url:
        lines.append(_WITHOUT_CREDENTIAL)
    url = _literal(first.shown)
    times = max(len(page.calls) for page in pages)
    if times == 1:
        lines += _call_lines("    url_context.fetch", [url])
    else:
        lines += _call_lines("    url_context.sample", [url, f"times={times}"])
    return "\n".join(lines) + "\n"


def _parametrize_lines(pages: list[Page], markers_by_page: list[list[_Marker]], common: list[_Marker]) -> list[str]:
    """Give the decorator that runs a test on each model, with the markers that are not `common` to all the models."""
    lines = ["@pytest.mark.parametrize(", '    "url_context_model",', "    ["]
    for page, markers in zip(pages, markers_by_page, strict=True):
        model = _literal(page.model)
        own_markers = [marker for marker in markers if marker not in common]
        if not own_markers:
            lines.append(f"        {model},")
            continue
        lines += ["        pytest.param(", f"            {model},", "            marks=["]
        for marker in own_markers:
            lines += _call_lines(f"                {marker.name}", marker.arguments, end=",")
        lines += ["            ],", "        ),"]
    return [*lines, "    ],", ")"]


def _markers(page: Page) -> list[_Marker]:
    """Give the markers that state what was seen of a page."""
    error = page.calls[-1].error
    if error:
        return [_Marker("expect_api_error", [str(error.code)])]
    status_marker = _status_marker(page)
    if status_marker is None:
        return [_Marker("urlcontext", [])]  # nothing can be stated, and a verify still compares the page
    markers = [status_marker]
    times = len(page.calls)
    tokens = sum_if_known(call.billed_tool_tokens for call in page.calls) or 0
    is_steady = page.times_read == times and tokens >= _FEWEST_STEADY_TOKENS * times
    if is_steady:
        markers.append(_Marker("expect_tool_tokens", [f"{tokens:_}", f"rel={DEFAULT_TOLERANCE}"]))
    return markers


def _status_marker(page: Page) -> _Marker | None:
    """Give the `expect_status` marker that states a page's statuses, or None if the marker would not pass."""
    statuses = [Status.SUCCESS.value] if page.times_read else sorted(set(page.statuses))
    if not all(Status(status).known for status in statuses):
        return None
    percent_read = math.floor(100 * page.times_read / len(page.calls))
    min_rate = percent_read / 100 if percent_read else 1.0
    has_other_urls = any(len(call.pairs) > 1 for call in page.calls)
    url = page.shown if has_other_urls else None
    failure = ExpectStatus(*statuses, url=url, min_rate=min_rate).verdict(page.calls)
    if failure:
        return None
    arguments = [_literal(status) for status in statuses]
    if url:
        arguments.append(f"url={_literal(url)}")
    if min_rate < 1:
        arguments.append(f"min_rate={min_rate}")
    return _Marker("expect_status", arguments)


def _call_lines(start: str, arguments: Sequence[str], end: str = "") -> list[str]:
    """Give the source of a function call, on one line if it fits. `start` and `end` stand around the brackets."""
    line = f"{start}({', '.join(arguments)}){end}"
    if len(line.encode()) <= _WIDTH:
        return [line]
    return _one_argument_a_line(start, arguments, end)


def _one_argument_a_line(start: str, arguments: Sequence[str], end: str = "") -> list[str]:
    """Put each argument on its own line, with a closing comma, so that a formatter leaves them at any width."""
    indent = " " * (len(start) - len(start.lstrip()))
    argument_lines = [f"{indent}    {argument}," for argument in arguments]
    return [f"{start}(", *argument_lines, f"{indent}){end}"]


def _literal(text: str) -> str:
    """Give text as a Python string literal, in double quotes unless single quotes need fewer escapes."""
    quote = "'" if text.count('"') > text.count("'") else '"'
    return quote + "".join(_escaped(character, quote) for character in text) + quote


def _escaped(character: str, quote: str) -> str:
    if character in (quote, "\\"):
        return f"\\{character}"
    if character.isprintable():
        return character
    return ascii(character)[1:-1]
