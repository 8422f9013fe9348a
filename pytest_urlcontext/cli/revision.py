"""Cassettes as a git revision has them."""

from __future__ import annotations

import os
import subprocess
from pathlib import Path
from tempfile import TemporaryDirectory

from pytest_urlcontext.cli.inputs import SUFFIXES, Side, read_path
from pytest_urlcontext.errors import InputError


def read_with_revision(revision: str, path: Path | None) -> tuple[Side, Side]:
    """`path` at the revision, and as it is now. With no path, every `cassettes` folder below this one."""
    only = None if path else "cassettes"
    path = path or Path()
    new = read_path(path, to_compare=True, only=only)
    here = path.resolve()
    with TemporaryDirectory() as scratch:
        # An index of our own leaves the user's alone, runs no hook, and still lets Git LFS fill in its files.
        index = str(Path(scratch, "index"))
        top = Path(
            os.fsdecode(_git(here if here.is_dir() else here.parent, index, "rev-parse", "--show-toplevel").strip())
        )
        inside = here.relative_to(top.resolve())
        try:
            tree = _git(top, index, "rev-parse", "--verify", "--end-of-options", f"{revision}^{{tree}}")
        except InputError:
            raise InputError(f"git knows no revision {revision!r}; a shallow clone may need to fetch it") from None
        _git(top, index, "read-tree", tree.decode().strip())
        listed = _git(top, index, "--literal-pathspecs", "ls-files", "-z", "--", str(inside)).split(b"\0")
        wanted = b"\0".join(
            name for name in listed if name and (here.is_file() or os.fsdecode(name).endswith(SUFFIXES))
        )
        copy = Path(scratch, "tree", top.name)
        _git(top, index, "checkout-index", "-z", "--stdin", f"--prefix={copy.as_posix()}/", given=wanted)
        return read_path(copy / inside, to_compare=True, name=f"{revision}:{path.as_posix()}", only=only), new


def _git(folder: Path, index: str, *arguments: str, given: bytes = b"") -> bytes:
    try:
        done = subprocess.run(
            ["git", *arguments],
            cwd=folder,
            env=os.environ | {"GIT_INDEX_FILE": index},
            input=given,
            capture_output=True,
        )
    except FileNotFoundError:
        raise InputError("--rev needs git, which is not on PATH") from None
    if done.returncode:
        raise InputError(f"git: {done.stderr.decode(errors='replace').strip()}")
    return done.stdout
