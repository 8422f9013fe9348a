"""Reading the manual's pages, and running the commands that they show."""

import re
import shlex
from pathlib import Path

ROOT = Path(__file__).parents[2]
README = ROOT / "README.md"
_WITH_A_KEY = "GEMINI_API_KEY=... "


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```$", page.read_text("utf-8"), re.MULTILINE | re.DOTALL)


def fits(shown, output):
    """Says whether `shown` is the whole output. `...` stands for any lines, or for the rest of its own line."""
    pattern = ""
    for line in shown.splitlines():
        if line == "...":
            pattern += r"(?:.*\n)*?"
        elif line.endswith(" ..."):
            pattern += re.escape(line.removesuffix("...")) + r".*\n"
        else:
            pattern += re.escape(line) + r"\n"
    return re.fullmatch(pattern, "".join(f"{line.rstrip()}\n" for line in output.splitlines())) is not None


class Guide:
    """A page whose `console` blocks are run in order, in a user's project."""

    def __init__(self, page, project, cli):
        self.sources = blocks(page, "python")
        self.steps_left = blocks(page, "console")
        self._project, self._cli = project, cli

    def step(self, exit_code):
        """Runs the next command, with a key only if it shows one, and asserts its output and exit code."""
        command, _, shown = self.steps_left.pop(0).removeprefix("$ ").partition("\n")
        program, *args = shlex.split(command.removeprefix(_WITH_A_KEY))
        if program == "urlcontext":
            code, output = self._cli(*args)
        else:
            assert program == "pytest"
            run = self._project.live if command.startswith(_WITH_A_KEY) else self._project.replay
            result = run(*args)
            code, output = result.ret, result.stdout.str()
        assert fits(shown, output), f"{command}\nshown:\n{shown}\nprinted:\n{output}"
        assert code == exit_code
