"""Runs pytest in a process of its own, forked from one that has imported the libraries already."""

import multiprocessing
import os
import re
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
    if any(re.fullmatch(r"-n[1-9]?", arg) for arg in args):
        _fork_workers(2)
    sys.exit(int(pytest.main(args)))


def _fork_workers(count):
    """Have xdist take its first workers from forks of this process. Any further ones are new Pythons."""
    from execnet import gateway_io  # here, because `make spec` loads this module and has no xdist

    waiting = [_Worker() for _ in range(count)]
    create_io = gateway_io.create_io

    def take(spec, execmodel):
        return waiting.pop().io(execmodel) if waiting else create_io(spec, execmodel)

    gateway_io.create_io = take


class _Worker:
    """A fork that waits for execnet's first line, as `python -c` would."""

    def __init__(self):
        from execnet import gateway_io

        from_parent, self._to_worker = os.pipe()
        self._from_worker, to_parent = os.pipe()
        self._pid = os.fork()
        if self._pid:
            os.close(from_parent)
            os.close(to_parent)
            return
        try:
            os.dup2(from_parent, 0)
            os.dup2(to_parent, 1)
            os.closerange(3, 256)
            sys.stdin, sys.stdout = open(0, closefd=False), open(1, "w", buffering=1, closefd=False)  # noqa: SIM115
            exec(gateway_io.popen_bootstrapline, {"__name__": "__main__"})
        finally:
            os._exit(0)

    def io(self, execmodel):
        from execnet import gateway_io

        io = gateway_io.Popen2IO(os.fdopen(self._to_worker, "wb"), os.fdopen(self._from_worker, "rb"), execmodel)
        io.wait = lambda: os.waitpid(self._pid, 0)
        io.kill = lambda: os.kill(self._pid, signal.SIGKILL)
        return io
