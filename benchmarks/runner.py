"""Running a suite as a whole process, in an environment that holds nothing else."""

import os
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

from benchmarks.stacks import Stack

ROOT = Path(__file__).parents[1]
_ENVIRONMENTS = ROOT / ".venv-bench"


class Cost(NamedTuple):
    seconds: float
    megabytes: float


def set_up_environments() -> str:
    """cassetter clashes with pytest-recording, so it gets its own, with the same pytest and SDK."""
    _install("ours", "--editable", str(ROOT))
    show = "import importlib.metadata as m; print(*(f'{n}=={m.version(n)}' for n in ('pytest', 'google-genai')))"
    pins = subprocess.check_output([program("ours", "python"), "-c", show], text=True).split()
    _install("cassetter", "cassetter==0.17.*", *pins)
    return f"Python {sys.version.split()[0]}, {', '.join(pins)}, {os.cpu_count()} cores"


def _install(name: str, *requirements: str) -> None:
    if not program(name, "python").exists():
        subprocess.run([sys.executable, "-m", "venv", _ENVIRONMENTS / name], check=True)
    subprocess.run([program(name, "python"), "-m", "pip", "install", "--quiet", *requirements], check=True)


def program(environment: str, name: str) -> Path:
    return _ENVIRONMENTS / environment / "bin" / name


class Suite:
    """A stack's test module and its cassettes, which the stack itself records from `base_url`."""

    def __init__(self, stack: Stack, folder: Path, base_url: str, tests: int | None = None) -> None:
        self.stack, self.folder = stack, folder
        self._variables = {name: value for name, value in os.environ.items() if not name.startswith("GOOGLE_")}
        self._variables |= {"GEMINI_API_KEY": "not-a-real-key", "GOOGLE_GEMINI_BASE_URL": base_url}
        self._variables.pop("PYTHONDONTWRITEBYTECODE", None)
        folder.mkdir()
        (folder / "test_suite.py").write_text(stack.source)
        self.run(tests or stack.tests, *(["--record-mode=once"] if stack.records else []))

    def run(self, tests: int, *options: str, code: int = 0, **variables: str) -> Cost:
        command = [program(self.stack.environment, "pytest"), "-q", *self.stack.options, *options]
        return timed(command, self.folder, self._variables | variables | {"TESTS": str(tests)}, code)

    def instructions(self, tests: int) -> int:
        """Count the instructions of one replay, after another that leaves nothing to compile."""
        self.run(tests)
        counts = self.folder / "cachegrind.out"
        valgrind = ["valgrind", "--tool=cachegrind", "--cache-sim=no", f"--cachegrind-out-file={counts}"]
        command = [*valgrind, program(self.stack.environment, "python"), "-m", "pytest", "-q", *self.stack.options]
        timed(command, self.folder, self._variables | {"TESTS": str(tests), "PYTHONHASHSEED": "0"})
        return int(counts.read_text().rpartition("summary:")[2])


def timed(command: list[str | Path], folder: Path, variables: dict[str, str] | None = None, code: int = 0) -> Cost:
    log = folder / "output.txt"
    with log.open("w") as output:
        start = time.perf_counter()
        process = subprocess.Popen(command, cwd=folder, env=variables, stdout=output, stderr=output)
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - start
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode != code:
        sys.exit(f"{command} failed:\n{log.read_text()[-3000:]}")
    return Cost(seconds, usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10))
