"""Writing what was seen as a module of tests."""

from __future__ import annotations

import hashlib
import math
import re
from collections.abc import Sequence
from itertools import groupby
from pathlib import Path

from pytest_urlcontext.cassette.saving import write_whole
from pytest_urlcontext.check.pages import Page
from pytest_urlcontext.compare import DEFAULT_TOLERANCE
from pytest_urlcontext.errors import InputError
from pytest_urlcontext.evidence.status import Status
from pytest_urlcontext.evidence.turn import known_sum
from pytest_urlcontext.expectations.retrieval import ExpectStatus

_WIDTH = 88
_FEWEST_STEADY_TOKENS = 1000
_DOCSTRING = '''"""Which of these pages the model reads. Each marker states what was seen.

Run pytest on this folder to replay it, with no key.
Add --urlcontext-verify to ask the model again, and fail on what has changed.
"""
'''
_SIGNATURE = "\n\n# `urlcontext check` wrote this, and leaves it alone once you edit it ({}).\n"
_WITHOUT_CREDENTIAL = "    # Its credential was not saved. Supply it before a live run."


class Spec:
    def __init__(self, folder: Path) -> None:
        # Named after its folder, since pytest cannot collect two modules of one name.
        words = re.findall("[a-z0-9]+", folder.resolve().name.lower())
        module = "_".join(["test", *words, "urls"])
        self.path = folder / f"{module}.py"
        self.cassettes = folder / "cassettes" / module

    def check_unedited(self) -> None:
        """Raises InputError."""
        try:
            text = self.path.read_text("utf-8", "replace")
        except FileNotFoundError:
            return
        except OSError as error:
            raise InputError(f"cannot save in {self.path.parent}: {error.strerror}") from None
        if text != _signed(text.rpartition(_SIGNATURE.partition("`")[0])[0]):
            raise InputError(f"{self.path} has been edited, so it is not overwritten. Save in another folder")

    def write(self, pages: Sequence[Page], models: Sequence[str]) -> int:
        """Gives the number of tests. A page that is not done has none yet, and an outage shortens no spec."""
        done = [list(group) for _, group in groupby((page for page in pages if not page.outage), lambda p: p.function)]
        had = self.path.read_text("utf-8").count("\ndef test_") if self.path.exists() else 0
        if not done or (len(done) < had and any(page.outage for page in pages)):
            return 0
        self.check_unedited()
        tests = [_test(group, several=len(models) > 1) for group in done]
        pin = [] if models[1:] else [f"pytestmark = urlcontext(model={_literal(models[0])})\n"]
        code = [re.sub(r"""".*"|'.*'""", "", line) for each in [*pin, *tests] for line in each.split("\n")]
        names = sorted({name for line in code for name in re.findall(r"\b(expect_\w+|urlcontext)\(", line)})
        imports = "import pytest\n" * bool(models[1:]) + _import(names)
        head = "\n".join([_DOCSTRING, imports, *pin])
        try:
            write_whole(self.path, _signed("\n\n".join([head, *tests])).encode())
        except OSError as error:
            raise InputError(f"cannot write {self.path}: {error.strerror}") from None
        return len(tests)


def _signed(text: str) -> str:
    return text + _SIGNATURE.format(hashlib.sha256(text.encode()).hexdigest()[:8])


def _import(names: list[str]) -> str:
    line = f"from pytest_urlcontext import {', '.join(names)}"
    return (line if len(line) <= _WIDTH else "\n".join(_split("from pytest_urlcontext import ", names))) + "\n"


def _test(pages: list[Page], several: bool) -> str:
    """`pages` are one URL's, on each model."""
    page, times = pages[0], max(len(each.calls) for each in pages)
    markers = [_markers(each) for each in pages]
    common = [marker for marker in markers[0] if all(marker in others for others in markers)]
    lines = [line for name, *arguments in common for line in _call(f"@{name}", arguments)]
    if several:
        own = [[marker for marker in each if marker not in common] for each in markers]
        lines += _for_each_model([each.model for each in pages], own)
    lines.append(f"def {page.function}(url_context):")
    if page.shown != page.url:
        lines.append(_WITHOUT_CREDENTIAL)
    method, more = ("fetch", []) if times == 1 else ("sample", [f"times={times}"])
    return "\n".join([*lines, *_call(f"    url_context.{method}", [_literal(page.shown), *more])]) + "\n"


def _for_each_model(models: list[str], markers: list[list[list[str]]]) -> list[str]:
    lines = ["@pytest.mark.parametrize(", '    "url_context_model",', "    ["]
    for model, own in zip(models, markers, strict=True):
        if not own:
            lines.append(f"        {_literal(model)},")
            continue
        lines += ["        pytest.param(", f"            {_literal(model)},", "            marks=["]
        lines += [line for name, *arguments in own for line in _call(f"                {name}", arguments, ",")]
        lines += ["            ],", "        ),"]
    return [*lines, "    ],", ")"]


def _markers(page: Page) -> list[list[str]]:
    """Each is a name and its arguments."""
    if error := page.calls[-1].error:
        return [["expect_api_error", str(error.code)]]
    read, times = page.times_read, len(page.calls)
    statuses = [Status.SUCCESS.value] if read else sorted(set(page.statuses))
    rate = math.floor(100 * read / times) / 100 or 1.0
    url = page.shown if any(call.pairs[1:] for call in page.calls) else None
    if not all(Status(each).known for each in statuses) or ExpectStatus(*statuses, url=url, min_rate=rate).verdict(
        page.calls
    ):
        return [["urlcontext"]]  # nothing can be stated, and a verify still compares it
    status = [
        "expect_status",
        *map(_literal, statuses),
        *[f"url={_literal(url or '')}"] * bool(url),
        *[f"min_rate={rate}"] * (rate < 1),
    ]
    tokens = known_sum(call.billed_tool_tokens for call in page.calls) or 0
    is_steady = read == times and tokens >= _FEWEST_STEADY_TOKENS * times
    return [status, *[["expect_tool_tokens", f"{tokens:_}", f"rel={DEFAULT_TOLERANCE}"]] * is_steady]


def _call(start: str, arguments: Sequence[str], end: str = "") -> list[str]:
    line = f"{start}({', '.join(arguments)}){end}"
    return [line] if len(line.encode()) <= _WIDTH else _split(start, arguments, end)


def _split(start: str, arguments: Sequence[str], end: str = "") -> list[str]:
    """With a closing comma, which a formatter leaves as it is at any width."""
    indent = " " * (len(start) - len(start.lstrip()))
    return [f"{start}(", *(f"{indent}    {each}," for each in arguments), f"{indent}){end}"]


def _literal(text: str) -> str:
    quote = "'" if text.count('"') > text.count("'") else '"'
    escaped = (
        f"\\{each}" if each in (quote, "\\") else each if each.isprintable() else ascii(each)[1:-1] for each in text
    )
    return quote + "".join(escaped) + quote
