"""From a path on the command line to results."""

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
_LIGHT = {"raw": None, "sent": RequestBodies()}


class Side(NamedTuple):
    kind: Literal["cassette", "folder", "report", "response"]
    results: list[Result]
    unreadable: tuple[str, ...] = ()
    """Why, for each file of a folder that could not be read."""


def read_path(path: Path, to_compare: bool = False, name: str | None = None, only: str | None = None) -> Side:
    """Raises InputError unless there is a model call to read.

    `name` is how messages call the path. `only` limits a folder to what lies below subfolders of that name.
    """
    name = name or str(path)
    try:
        side = _folder(path, name, to_compare, only) if path.is_dir() else _file(path, name, to_compare)
    except FileNotFoundError:
        raise InputError(f"{name} does not exist") from None
    except CassetteError as error:
        raise InputError(str(error)) from None
    if not (side.unreadable or any(result.calls for result in side.results)):
        raise InputError(f"{name} holds no model call" + (f" in a folder named {only}" if only else ""))
    return side


def _file(path: Path, name: str, to_compare: bool) -> Side:
    text = read_text(path, name)
    if is_report(document := parse_json(text)):
        try:
            return Side("report", read_report(document).tests)
        except ValueError as error:
            raise InputError(f"{name} {error}") from None
    if path.suffix in (".yaml", ".yml") or may_be_cassette(text):
        return Side("cassette", [_result(parse_cassette(text, name), Path(path.name), name, to_compare)])
    call = read_saved_body(Scrubber().response(Response(200, "", {}, text.encode())).body)
    if call.error and call.error.code is None:
        raise InputError(f"{name} is neither a cassette nor a whole response: {call.error.message}")
    return Side("response", [Result(test=name, calls=(call,))])


def _folder(root: Path, name: str, to_compare: bool, only: str | None) -> Side:
    results, unreadable = [], []
    all_of_it = only is None or only in root.resolve().parts
    paths = sorted(path for path in _candidates(root) if all_of_it or only in path.parts)
    for path in tqdm(paths, desc=name, unit=" cassettes", disable=None, delay=0.5, leave=False):
        shown = f"{name.rstrip('/')}/{path.as_posix()}".removeprefix("./")
        try:
            text = read_text(root / path, shown)
            # Among cassettes, a file that is not one has been damaged; elsewhere it is someone else's.
            if may_be_cassette(text) or (path.suffix == ".yaml" and "@" in path.stem):
                results.append(_result(parse_cassette(text, shown), path, shown, to_compare))
        except FileNotFoundError:
            unreadable.append(f"{shown} is a link to nothing")
        except CassetteError as error:
            unreadable.append(str(error))
    return Side("folder", [result for result in results if result.calls], tuple(unreadable))


def _candidates(root: Path) -> Iterable[Path]:
    def fail(error: OSError) -> None:
        raise InputError(f"{error.filename} cannot be read: {error.strerror}")

    for folder, subfolders, files in os.walk(root, onerror=fail):
        subfolders[:] = [
            each for each in subfolders if each[0] != "." and each not in ("node_modules", "site-packages")
        ]
        inside = Path(folder).relative_to(root)
        yield from (inside / file for file in files if file.endswith(SUFFIXES))


def _result(cassette: Cassette, path: Path, name: str, to_compare: bool) -> Result:
    patterns = cassette.label.ignore if cassette.label else None
    calls = calls_to_compare(cassette.hops(), Ignored.of(patterns or ())) if to_compare else cassette.calls()
    model = cassette.label.model if cassette.label else None
    return Result(
        test=path.with_name(without_model(path.stem, model) or path.stem).as_posix(),
        model=model,
        calls=tuple((call.model_copy(update=_LIGHT) for call in calls) if to_compare else calls),
        cassette=cassette.info(name),
    )
