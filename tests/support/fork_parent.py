"""Importing this prepares the process from which `forks` forks."""

import sys
from contextlib import redirect_stdout
from io import StringIO
from tempfile import TemporaryDirectory

import pytest

from tests.support import warm_up


class _Importer:
    """Imports the libraries inside a run, so that pytest rewrites its plugins' assertions as it expects to."""

    def pytest_sessionstart(self):
        warm_up.import_libraries()


sys.dont_write_bytecode = False  # xdist's workers are new Pythons, and read what is written here
warm_up.remember_installed_packages()
with TemporaryDirectory() as empty, redirect_stdout(StringIO()):
    pytest.main(
        [empty, "-p", "no:cacheprovider", "-p", "no:langsmith_plugin", "-p", "no:hypothesispytest"], [_Importer()]
    )
