"""Runs pytest in a process of its own, forked from one that has imported the libraries already."""

import multiprocessing
import os
import signal
import sys
import time
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest

_ROOT = Path(__file__).parents[2]


def run_pytest(*args):
    """Run it as `python -m pytest` would, in this folder and environment."""
    started = time.monotonic()
    with TemporaryDirectory() as scratch:
        process = start_pytest(args, scratch)
        process.join()
        out, err = (Path(scratch, name).read_text("utf-8") for name in ("out", "err"))
    print(out)
    print(err, file=sys.stderr)
    return pytest.RunResult(process.exitcode, out.splitlines(), err.splitlines(), time.monotonic() - started)


def start_pytest(args, scratch):
    """Start it, and give its process. Its output and temporary files go in the folder `scratch`."""
    process = _forks().Process(target=_main, args=(list(map(str, args)), dict(os.environ), str(scratch)))
    process.start()
    return process


@cache
def _forks():
    from multiprocessing import forkserver

    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["tests.support.fork_parent"])
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(_ROOT)
        forkserver.ensure_running()
    return context


def _main(args, environment, scratch):
    os.environ.clear()
    os.environ.update(environment, PYTEST_DEBUG_TEMPROOT=scratch)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    sys.dont_write_bytecode = True
    sys.path.insert(0, os.getcwd())
    for descriptor, name in ((1, "out"), (2, "err")):
        os.dup2(os.open(Path(scratch, name), os.O_WRONLY | os.O_CREAT), descriptor)
    sys.exit(int(pytest.main(args)))
