"""A user's project in a temporary folder, with the loopback service in place of the real ones."""

import importlib
import json
import shlex
import textwrap
from importlib.metadata import version

import pytest

from tests.support import forks

KEY = "AIzaSyTheKeyOfTheseTests0123456789abcde"
KEY_VARIABLES = ("GEMINI_API_KEY", "ANTHROPIC_API_KEY")
HAS_INTERACTIONS = not version("google-genai").startswith("1.")
# What the plugin says of a feature that the lowest versions lack.
_TOO_OLD = ["needs google-genai"] * (not HAS_INTERACTIONS) + ["needs a newer vcrpy"] * version("vcrpy").startswith("8.")
PRELUDE = """\
import pytest
from pytest_urlcontext import *
A, B, C = (f"https://example.com/{name}" for name in "abc")
"""
APP = """\
from google import genai
CONFIG = {"tools": [{"url_context": {}}]}
def summarise(url, model="app-model", client=None):
    client = client or genai.Client()
    return client.models.generate_content(model=model, contents=f"Summarise {url}", config=CONFIG).text
"""


class Project:
    def __init__(self, pytester, monkeypatch, service):
        self.pytester, self.service, self.path = pytester, service, pytester.path
        self._monkeypatch = monkeypatch
        self._isolated = False
        self._program = None
        for name in ("GOOGLE_GEMINI_BASE_URL", "GOOGLE_VERTEX_BASE_URL", "ANTHROPIC_BASE_URL"):
            monkeypatch.setenv(name, service.url)
        monkeypatch.setenv("COLUMNS", "200")
        self.ini()
        self.write(APP, "app.py", prelude="")

    def ini(self, *lines):
        base = ["[pytest]", "addopts = --strict-markers -p no:langsmith_plugin -p no:hypothesispytest"]
        if not version("pytest-asyncio").startswith("0."):
            base.append("asyncio_default_fixture_loop_scope = function")
        base.append("filterwarnings =\n  default")  # or a run in this process would take on ours
        self.pytester.makeini("\n".join([*base, *lines]))

    def write(self, source, name="test_it.py", prelude=PRELUDE):
        path = self.path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(prelude + textwrap.dedent(source), encoding="utf-8")
        importlib.invalidate_caches()
        # Older pytest-asyncio leaves an event loop open, whose warning would fail some later test of ours.
        self._isolated |= "mark.asyncio" in source

    def use(self, program):
        """Run the pytest of another environment."""
        self._program = program

    def run(self, *args, key=None, process=False, new_python=False):
        """Run pytest: in this process, in a `process` of its own, or in a `new_python` that has imported nothing."""
        with self._monkeypatch.context() as patch:
            for name in KEY_VARIABLES if key else ():
                patch.setenv(name, key)
            if self._program:
                return self.pytester.run(self._program, *args)
            if new_python:
                result = self.pytester.runpytest_subprocess(*args)
            elif process or self._isolated:
                result = forks.run_pytest(*args)
            else:
                result = self.pytester.runpytest_inprocess(*args)
        if lacking := next((message for message in _TOO_OLD if message in result.stdout.str()), None):
            pytest.skip(f"on these versions, what the test uses {lacking}")
        return result

    def live(self, *args, **options):
        return self.run(*args, key=KEY, **options)

    def record(self, *args, mode="once", **options):
        return self.live(f"--record-mode={mode}", *args, **options)

    def replay(self, *args, **options):
        """With no key, and proving that the service saw nothing."""
        before = len(self.service.seen)
        result = self.run(*args, **options)
        assert len(self.service.seen) == before
        return result

    def both(self, *args, **outcomes):
        """The same outcomes recorded and replayed. Gives the replay."""
        self.record(*args).assert_outcomes(**outcomes)
        result = self.replay(*args)
        result.assert_outcomes(**outcomes)
        return result

    def cassettes(self):
        return sorted(path for path in self.path.rglob("*.yaml") if ".urlcontext" not in path.parts)

    def cassette(self):
        (path,) = self.cassettes()
        return path

    def snapshot(self):
        return {path: path.read_bytes() for path in self.path.glob("**/cassettes/**/*") if path.is_file()}

    def json(self, name):
        return json.loads((self.path / name).read_text("utf-8"))


def shows(result, *lines, indent=""):
    """Asserts that the output has exactly these lines, one after the other."""
    output = [line.rstrip() for line in result.outlines]
    expected = textwrap.indent(textwrap.dedent("\n".join(lines)), indent).strip("\n").split("\n")
    found = any(output[start : start + len(expected)] == expected for start in range(len(output)))
    assert found, "\n".join(["expected:", *expected])


def command_after(result, start):
    index = next(index for index, line in enumerate(result.outlines) if line.startswith(start))
    return shlex.split(result.outlines[index + 1])[1:]
