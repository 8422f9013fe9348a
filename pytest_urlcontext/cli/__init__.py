"""The `urlcontext` command."""

from __future__ import annotations

import io
import os
import sys
import traceback
from argparse import Namespace
from collections.abc import Sequence

from pytest_urlcontext.cli import canary, commands, scaffold
from pytest_urlcontext.cli.arguments import build_parser
from pytest_urlcontext.errors import InputError
from pytest_urlcontext.report.text import visible


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command that the arguments name, and give its exit code."""
    parser = build_parser()
    arguments = parser.parse_args(argv)
    if arguments.command == "diff":
        allowed_path_counts = (0, 1) if arguments.rev else (2,)
        if len(arguments.paths) not in allowed_path_counts:
            parser.error("diff takes OLD and NEW, or --rev REV and at most one path")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        return _run(arguments)
    except InputError as error:
        print(f"urlcontext: {visible(_scrubbed(str(error)))}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:  # as in `urlcontext show ... | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except Exception:  # noqa: BLE001
        traceback.print_exc()
        return 2  # Python's own 1 would read as a regression


def _scrubbed(message: str) -> str:
    from pytest_urlcontext.scrubbing.secrets import Secrets

    return Secrets().scrub(message)


def _run(arguments: Namespace) -> int:
    """Hand the arguments to their command. Each command is imported late, so that --help is quick."""
    if arguments.command == "check":
        from pytest_urlcontext.cli.check import check

        return check(arguments)

    if arguments.command == "accept":
        from pytest_urlcontext.cli.accept import accept

        return accept(arguments.names, arguments.rootdir)
    if arguments.command == "history":
        from pytest_urlcontext.cli.history import history

        return history(arguments.runs, arguments.report)
    if arguments.command == "init":
        return scaffold.init(arguments.dir)
    if arguments.command == "canary":
        return canary.write_page(arguments.file, arguments.chars)
    if arguments.command == "show":
        return commands.show(arguments.paths, arguments.json)
    return commands.diff(arguments.paths, arguments.rev, arguments.token_tolerance, arguments.json)
