"""Reading results from a path on the command line: a cassette, a folder of them, a report or a saved response."""

from __future__ import annotations

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Literal, NamedTuple

from tqdm import tqdm

from pytest_urlcontext.cassette.contents import Cassette, CassetteError
from pytest_urlcontext.cassette.loading import may_be_cassette, parse_cassette, read_text
from pytest_urlcontext.cassette.names import without_model
from pytest_urlcontext.errors import InputError
from pytest_urlcontext.evidence.call import RequestBodies
from pytest_urlcontext.evidence.result import Result
from pytest_urlcontext.matching.masking import Ignored, calls_to_compare
from pytest_urlcontext.report.document import is_report, read_report
from pytest_urlcontext.scrubbing.scrubber import Scrubber
from pytest_urlcontext.wire.calls.hop import read_saved_body
from pytest_urlcontext.wire.http.json_values import parse_json
from pytest_urlcontext.wire.http.messages import Response

SUFFIXES = (".yaml", ".yml", ".json", ".toml")
_SKIPPED_FOLDERS = ("node_modules", "site-packages")
_WITHOUT_BODIES = {"raw": None, "sent": RequestBodies()}


class Side(NamedTuple):
    """What was read from one path, such as the old or the new side of a `diff`."""

    kind: Literal["cassette", "folder", "report", "response"]
    results: list[Result]
    unreadable: tuple[str, ...] = ()
    """A message for each file of a folder that could not be read."""


def read_path(path: Path, to_compare: bool = False, name: str | None = None, only: str | None = None) -> Side:
    """Read the results in a file or a folder.

    `to_compare` readies a cassette's calls for a comparison, and drops their bodies. `name` is what messages call the
    path. `only` limits a folder to what lies below subfolders of that name.
    Raises InputError unless there is a model call to read.
    """
    name = name or str(path)
    try:
        side = _read_folder(path, name, to_compare, only) if path.is_dir() else _read_file(path, name, to_compare)
    except FileNotFoundError:
        raise InputError(f"{name} does not exist") from None
    except CassetteError as error:
        raise InputError(str(error)) from None
    if not side.unreadable and not any(result.calls for result in side.results):
        where = f" in a folder named {only}" if only else ""
        raise InputError(f"{name} holds no model call{where}")
    return side


def _read_file(path: Path, name: str, to_compare: bool) -> Side:
    text = read_text(path, name)
    document = parse_json(text)
    if is_report(document):
        try:
            return Side("report", read_report(document).tests)
        except ValueError as error:
            raise InputError(f"{name} {error}") from None
    if path.suffix in (".yaml", ".yml") or may_be_cassette(text):
        cassette = parse_cassette(text, name)
        return Side("cassette", [_result_of(cassette, Path(path.name), name, to_compare)])
    scrubbed = Scrubber().response(Response(200, "", {}, text.encode()))
    call = read_saved_body(scrubbed.body)
    if call.error and call.error.code is None:
        raise InputError(f"{name} is neither a cassette nor a whole response: {call.error.message}")
    return Side("response", [Result(test=name, calls=(call,))])


def _read_folder(root: Path, name: str, to_compare: bool, only: str | None) -> Side:
    results = []
    unreadable = []
    wants_every_file = only is None or only in root.resolve().parts
    paths = sorted(path for path in _possible_cassettes(root) if wants_every_file or only in path.parts)
    for path in tqdm(paths, desc=name, unit=" cassettes", disable=None, delay=0.5, leave=False):
        shown = f"{name.rstrip('/')}/{path.as_posix()}".removeprefix("./")
        is_named_like_ours = path.suffix == ".yaml" and "@" in path.stem
        try:
            text = read_text(root / path, shown)
            # A file that does not look like a cassette is someone else's, unless it is named like ours and so damaged.
            if may_be_cassette(text) or is_named_like_ours:
                cassette = parse_cassette(text, shown)
                results.append(_result_of(cassette, path, shown, to_compare))
        except FileNotFoundError:
            unreadable.append(f"{shown} is a link to nothing")
        except CassetteError as error:
            unreadable.append(str(error))
    return Side("folder", [result for result in results if result.calls], tuple(unreadable))


def _possible_cassettes(root: Path) -> Iterable[Path]:
    """Give the files below `root` that have a cassette's suffix, by their paths from `root`."""

    def fail(error: OSError) -> None:
        raise InputError(f"{error.filename} cannot be read: {error.strerror}")

    for folder, subfolders, files in os.walk(root, onerror=fail):
        subfolders[:] = [name for name in subfolders if not name.startswith(".") and name not in _SKIPPED_FOLDERS]
        inside = Path(folder).relative_to(root)
        yield from (inside / file for file in files if file.endswith(SUFFIXES))


def _result_of(cassette: Cassette, path: Path, name: str, to_compare: bool) -> Result:
    """Give a cassette as the result of a test, which is named after `path` without its model or suffix."""
    label = cassette.label
    if to_compare:
        patterns = label.ignore if label else None
        whole_calls = calls_to_compare(cassette.hops(), Ignored.of(patterns or ()))
        calls = tuple(call.model_copy(update=_WITHOUT_BODIES) for call in whole_calls)
    else:
        calls = tuple(cassette.calls())
    model = label.model if label else None
    stem = without_model(path.stem, model) or path.stem
    return Result(test=path.with_name(stem).as_posix(), model=model, calls=calls, cassette=cassette.info(name))
