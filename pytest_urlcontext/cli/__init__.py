"""The `urlcontext` command."""

from __future__ import annotations

import argparse
import io
import os
import sys
import traceback
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path

from pytest_urlcontext.cli.errors import InputError
from pytest_urlcontext.compare import DEFAULT_TOLERANCE

_DIFF = """\
Compare two runs, and class each difference as a regression, inconclusive, unstable or a change.

examples:
  urlcontext diff old.yaml new.yaml     two cassettes
  urlcontext diff old/ new/             two folders of cassettes
  urlcontext diff old.json new.json     two reports from --urlcontext-report
  urlcontext diff --rev main            every cassettes/ folder here, against that of main
  urlcontext diff --rev main tests/rec  one folder or cassette, against that of main
"""
_EXIT_CODES = """\
exit codes:
  0  no regression, and nothing inconclusive
  1  a regression
  2  bad input
  3  no regression, but something is inconclusive
"""


def main(argv: Sequence[str] | None = None) -> int:
    parser = _parser()
    arguments = parser.parse_args(argv)
    if arguments.command == "diff" and len(arguments.paths) not in ((0, 1) if arguments.rev else (2,)):
        parser.error("diff takes OLD and NEW, or --rev REV and at most one path")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    # Imported late, so that --help is quick.
    from pytest_urlcontext.cli import canary, commands, scaffold
    from pytest_urlcontext.report.text import visible

    try:
        if arguments.command == "init":
            return scaffold.init(arguments.dir)
        if arguments.command == "canary":
            return canary.write_page(arguments.file, arguments.chars)
        if arguments.command == "show":
            return commands.show(arguments.paths, arguments.json)
        return commands.diff(arguments.paths, arguments.rev, arguments.token_tolerance, arguments.json)
    except InputError as error:
        print(f"urlcontext: {visible(str(error))}", file=sys.stderr)
        return 2
    except BrokenPipeError:  # as in `urlcontext show ... | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except Exception:  # noqa: BLE001
        traceback.print_exc()
        return 2  # Python's own 1 would read as a regression


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="urlcontext", description="Look at, and compare, what a model's URL tool retrieved."
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {version('pytest-urlcontext')}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    show = commands.add_parser(
        "show",
        help="list the calls in cassettes or saved responses",
        description="List each call's URLs, statuses and tokens. Exits 2 if a path holds nothing readable.",
    )
    show.add_argument(
        "paths",
        nargs="+",
        type=Path,
        metavar="PATH",
        help="a cassette (ours or vcrpy's), a folder of them, a JSON report, or a saved JSON or SSE response body",
    )
    show.add_argument("--json", action="store_true", help='print {"calls": [...]}')

    diff = commands.add_parser(
        "diff",
        help="compare two runs",
        usage="%(prog)s [--json] [--token-tolerance X] (OLD NEW | --rev REV [PATH])",
        description=_DIFF,
        epilog=_EXIT_CODES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    diff.add_argument("paths", nargs="*", type=Path, help=argparse.SUPPRESS)
    diff.add_argument("--rev", help="take the old side from this git revision")
    diff.add_argument(
        "--token-tolerance",
        type=_share,
        default=DEFAULT_TOLERANCE,
        metavar="X",
        help="the share by which tool tokens may move (default: 0.10)",
    )
    diff.add_argument("--json", action="store_true", help='print {"changes": [...]}')

    canary = commands.add_parser(
        "canary",
        help="write a page that shows how far a model reads",
        description="Write a page of neutral prose with some 40 canaries, for you to host. Nothing is overwritten.",
    )
    canary.add_argument("file", type=Path, metavar="FILE", help="its suffix sets the format: .html, .md or .txt")
    canary.add_argument("--chars", type=_count, required=True, metavar="N", help="the length of its text")

    init = commands.add_parser(
        "init",
        help="write an example spec that runs with no key",
        description="Write an example spec and its reconstructed cassettes. Nothing is overwritten.",
    )
    init.add_argument("dir", nargs="?", type=Path, default=Path(), metavar="DIR", help="default: this folder")
    return parser


def _count(text: str) -> int:
    digits = text.replace(",", "").replace("_", "")
    if not (digits.isascii() and digits.isdigit() and int(digits)):
        raise argparse.ArgumentTypeError(f"must be a whole number, 1 or more, not {text!r}")
    return int(digits)


def _share(text: str) -> float:
    try:
        if 0 <= float(text) <= 1:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"must be a share from 0 to 1, such as 0.1, not {text!r}")
