"""Reading results from a path on the command line, as the working tree or a git revision has it."""

from __future__ import annotations

import datetime
import json
import os
import subprocess
import sys
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Literal, NamedTuple

from tqdm import tqdm

from pytest_urlcontext.cassette.contents import Cassette, CassetteError
from pytest_urlcontext.cassette.loading import may_be_cassette, parse_cassette, read_text
from pytest_urlcontext.cassette.masking import Ignored, calls_to_compare
from pytest_urlcontext.cassette.names import without_model
from pytest_urlcontext.errors import InputError
from pytest_urlcontext.evidence.call import Call, RequestBodies
from pytest_urlcontext.evidence.result import Result
from pytest_urlcontext.markers.expectation import counted
from pytest_urlcontext.providers.hop import read_saved_body
from pytest_urlcontext.providers.json_values import parse_json
from pytest_urlcontext.providers.messages import Response
from pytest_urlcontext.report.document import is_report, read_report
from pytest_urlcontext.scrubbing.scrubber import Scrubber

SUFFIXES = tuple(suffix + gzipped for suffix in (".yaml", ".yml", ".json", ".toml") for gzipped in ("", ".gz"))
_SKIPPED_FOLDERS = ("node_modules", "site-packages")
_MOST_NAMES_SHOWN = 5


class Side(NamedTuple):
    """What was read from one path, such as the old or the new side of a `diff`."""

    kind: Literal["cassette", "folder", "report", "response"]
    results: list[Result]
    unreadable: tuple[str, ...] = ()
    """A message for each file of a folder that could not be read."""
    passed_over: tuple[str, ...] = ()
    """A line for each reason why files of a folder were left out, with the first few of their names."""
    date: datetime.date | None = None
    """A report's."""


def read_path(
    path: Path, to_compare: bool = False, name: str | None = None, only: Sequence[str] = (), may_be_empty: bool = False
) -> Side:
    """Read the results in a file or a folder.

    `to_compare` readies a cassette's calls for a comparison, and drops their bodies. `name` is what messages call the
    path. `only` limits a folder to what lies below subfolders of those names.
    Raises InputError unless there is a model call to read.
    """
    name = name or str(path)
    try:
        side = _read_folder(path, name, to_compare, only) if path.is_dir() else _read_file(path, name, to_compare)
    except FileNotFoundError:
        raise InputError(f"{name} does not exist") from None
    except CassetteError as error:
        raise InputError(str(error)) from None
    if not (side.unreadable or (may_be_empty and side.kind == "report")) and not any(
        result.calls for result in side.results
    ):
        where = f" in a folder named {' or '.join(only)}" if only else ""
        raise InputError("; ".join([f"{name} holds no model call{where}", *side.passed_over]))
    return side


def _read_file(path: Path, name: str, to_compare: bool) -> Side:
    text = read_text(path, name)
    document = parse_json(text)
    if is_report(document):
        try:
            report = read_report(document)
            return Side("report", report.tests, date=report.date)
        except ValueError as error:
            raise InputError(f"{name} {error}") from None
    if _without_gz(path).suffix in (".yaml", ".yml") or may_be_cassette(text):
        cassette = parse_cassette(text, name)
        return Side("cassette", [_result_of(cassette, Path(path.name), name, to_compare)])
    scrubbed = Scrubber().response(Response(200, "", {}, text.encode()))
    call = read_saved_body(scrubbed.body)
    if call.error and call.error.code is None:
        raise InputError(f"{name} is neither a cassette nor a whole response: {call.error.message}")
    return Side("response", [Result(test=name, calls=(call,))])


def _read_folder(root: Path, name: str, to_compare: bool, only: Sequence[str]) -> Side:
    results = []
    unreadable = []
    passed_over = defaultdict(list)
    above = root.resolve().as_posix()

    def is_wanted(path: Path) -> bool:
        return not only or any(each == "." or f"/{each}/" in f"{above}/{path.as_posix()}/" for each in only)

    files, folders_left_out = _walk(root)
    paths = sorted(filter(is_wanted, files))
    for path in tqdm(paths, desc=name, unit=" files", disable=None, delay=0.5, leave=False):
        shown = _shown(name, path)
        try:
            cassette = _cassette_in(root / path, shown)
        except FileNotFoundError:
            unreadable.append(f"{shown} is a link to nothing")
            continue
        except CassetteError as error:
            unreadable.append(str(error))
            continue
        result = _result_of(cassette, path, shown, to_compare) if cassette else None
        if result is None:
            passed_over["no cassette"].append(shown)
        elif result.calls:
            results.append(result)
        else:
            passed_over["no model call that we can read"].append(shown)
    lines = [_passed_over_line("file", f"with {lack}", names) for lack, names in passed_over.items()]
    folders = [_shown(name, path) for path in folders_left_out if is_wanted(path)]
    if folders:
        lines.append(_passed_over_line("folder", "with hidden or installed files", folders))
    return Side("folder", results, tuple(unreadable), tuple(lines))


def _shown(root_name: str, path: Path) -> str:
    return f"{root_name.rstrip('/')}/{path.as_posix()}".removeprefix("./")


def _cassette_in(path: Path, name: str) -> Cassette | None:
    """Read a folder's file as a cassette, or give None if it is something else."""
    if not path.name.lower().endswith(SUFFIXES):
        return None
    text = read_text(path, name)
    # A file that does not look like a cassette is someone else's, unless it is named like ours and so damaged.
    is_named_like_ours = path.suffix == ".yaml" and "@" in path.stem
    return parse_cassette(text, name) if may_be_cassette(text) or is_named_like_ours else None


def _passed_over_line(noun: str, why: str, names: list[str]) -> str:
    likeliest_first = sorted(names, key=lambda name: name.endswith((".py", ".pyc")))
    listed = ", ".join(likeliest_first[:_MOST_NAMES_SHOWN])
    if len(names) > _MOST_NAMES_SHOWN:
        listed += f" and {len(names) - _MOST_NAMES_SHOWN:,} more"
    return f"skipped {counted(len(names), noun)} {why}: {listed}"


def _walk(root: Path) -> tuple[list[Path], list[Path]]:
    """Give the files below `root`, and the hidden or installed folders that are left out, by their paths from it.

    A link to a folder is followed, unless it leads back to one that it is in.
    """

    def fail(error: OSError) -> None:
        raise InputError(f"{error.filename} cannot be read: {error.strerror}")

    files = []
    left_out = []
    for folder, subfolders, names in os.walk(root, onerror=fail, followlinks=True):
        inside = Path(folder).relative_to(root)
        files += [inside / name for name in names]
        for name in sorted(subfolders):
            is_left_out = name.startswith(".") or name in _SKIPPED_FOLDERS
            if is_left_out:
                left_out.append(inside / name)
            if is_left_out or name == "__pycache__" or _leads_back(root, inside / name):
                subfolders.remove(name)
    return files, left_out


def _leads_back(root: Path, subfolder: Path) -> bool:
    if not (root / subfolder).is_symlink():
        return False
    target = (root / subfolder).resolve()
    return any((root / parent).resolve().is_relative_to(target) for parent in subfolder.parents)


def _without_gz(path: Path) -> Path:
    return path.with_suffix("") if path.suffix == ".gz" else path


def _result_of(cassette: Cassette, path: Path, name: str, to_compare: bool) -> Result:
    """Give a cassette as the result of a test, which is named after `path` without its model or suffix."""
    label = cassette.label
    if to_compare:
        patterns = label.ignore if label else None
        whole_calls = calls_to_compare(cassette.hops(), Ignored.of(patterns or ()))
        calls = tuple(map(_without_bodies, whole_calls))
    else:
        calls = tuple(cassette.calls())
    model = label.model if label else None
    path = _without_gz(path)
    stem = without_model(path.stem, model) or path.stem
    nodeid = label.test if label else None
    return Result(
        test=path.with_name(stem).as_posix(), nodeid=nodeid, model=model, calls=calls, cassette=cassette.info(name)
    )


def _without_bodies(call: Call) -> Call:
    return call.model_copy(update={"raw": None, "sent": RequestBodies(), "digest": call.request_digest})


def read_with_revision(revision: str, path: Path | None) -> tuple[Side, Side]:
    """Read `path` as the revision has it and as the working tree has it, and give the two sides in that order.

    With no path, read every `cassettes` folder below the current folder, and `urlcontext_cassette_dir`. Raises InputError.
    """
    only: tuple[str, ...] = ()
    if path is None:
        path, only = Path(), ("cassettes",)
        own_folder = settings_for(Path("test_module.py")).cassette_dir
        if own_folder and own_folder.is_relative_to(Path.cwd().resolve()):
            only += (own_folder.relative_to(Path.cwd().resolve()).as_posix(),)
        elif own_folder:
            path, only = own_folder, ()
    new = read_path(path, to_compare=True, only=only)
    absolute = path.resolve()
    with TemporaryDirectory() as scratch:
        copy = _check_out(revision, absolute, scratch)
        old = read_path(copy, to_compare=True, name=f"{revision}:{path.as_posix()}", only=only)
    return old, new


def _check_out(revision: str, path: Path, scratch: str) -> Path:
    """Copy the revision's version of an absolute path into the folder `scratch`, and give the path of the copy.

    Of a folder, only the files that have a cassette's suffix are copied.
    """
    # An index of our own leaves the user's alone, runs no hook, and still lets Git LFS fill in its files.
    index = str(Path(scratch, "index"))
    folder = path if path.is_dir() else path.parent
    top_level = _git(folder, index, "rev-parse", "--show-toplevel")
    repository = Path(os.fsdecode(top_level.strip()))
    inside = path.relative_to(repository.resolve())
    try:
        tree = _git(repository, index, "rev-parse", "--verify", "--end-of-options", f"{revision}^{{tree}}")
    except InputError:
        raise InputError(f"git knows no revision {revision!r}; a shallow clone may need to fetch it") from None
    _git(repository, index, "read-tree", tree.decode().strip())
    listing = _git(repository, index, "--literal-pathspecs", "ls-files", "-z", "--", str(inside))
    names = [name for name in listing.split(b"\0") if name]
    if not path.is_file():
        names = [name for name in names if os.fsdecode(name).endswith(SUFFIXES)]
    copy = Path(scratch, "tree", repository.name)
    _git(repository, index, "checkout-index", "-z", "--stdin", f"--prefix={copy.as_posix()}/", stdin=b"\0".join(names))
    return copy / inside


def _git(folder: Path, index: str, *arguments: str, stdin: bytes = b"") -> bytes:
    """Run git in `folder` with the given index file, and give its output. Raises InputError."""
    try:
        process = subprocess.run(
            ["git", *arguments],
            cwd=folder,
            env=os.environ | {"GIT_INDEX_FILE": index},
            input=stdin,
            capture_output=True,
        )
    except FileNotFoundError:
        raise InputError("--rev needs git, which is not on PATH") from None
    if process.returncode:
        raise InputError(f"git: {process.stderr.decode(errors='replace').strip()}")
    return process.stdout


class ProjectSettings(NamedTuple):
    """What a test module of the project would be run with. `cassettes` is that module's own folder."""

    models: list[str]
    cassettes: Path
    tool_parts: bool
    cassette_dir: Path | None


def settings_for(module: Path) -> ProjectSettings:
    """Give the settings for a test module, which need not exist yet. Raises InputError."""
    module = Path(os.path.abspath(module))
    nearest_folder = next(folder for folder in module.parents if folder.is_dir())
    command = [sys.executable, "-m", "pytest", str(nearest_folder), "--capture=no", "-o", "required_plugins="]
    command += ["-p", "urlcontext", "-p", "pytest_urlcontext.plugin.probe"]
    environment = os.environ | {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1", "URLCONTEXT_PROBE_MODULE": str(module)}
    probe = subprocess.run(command, env=environment, capture_output=True, text=True, errors="replace")
    if probe.returncode or not probe.stdout:
        last_line = probe.stderr.strip().rpartition("\n")[2]
        raise InputError(f"pytest cannot read this project's settings: {last_line}")
    settings = json.loads(probe.stdout.splitlines()[-1])
    return ProjectSettings(
        settings["models"],
        Path(settings["cassettes"]),
        settings["tool_parts"],
        Path(settings["cassette_dir"]) if settings["cassette_dir"] else None,
    )
