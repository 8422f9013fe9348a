"""Cassettes as a git revision has them."""

from __future__ import annotations

import os
import subprocess
from pathlib import Path
from tempfile import TemporaryDirectory

from pytest_urlcontext.cli.inputs import SUFFIXES, Side, read_path
from pytest_urlcontext.errors import InputError


def read_with_revision(revision: str, path: Path | None) -> tuple[Side, Side]:
    """Read `path` as the revision has it and as the working tree has it, and give the two sides in that order.

    With no path, read every `cassettes` folder below the current folder. Raises InputError.
    """
    only = None if path else "cassettes"
    path = path or Path()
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
