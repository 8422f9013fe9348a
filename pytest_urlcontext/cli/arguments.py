"""The command line's grammar."""

from __future__ import annotations

import argparse
from importlib.metadata import version
from pathlib import Path

from pytest_urlcontext.cli import values
from pytest_urlcontext.cli.check.arguments import add_check
from pytest_urlcontext.compare import DEFAULT_TOLERANCE

_DIFF_DESCRIPTION = """\
Compare two runs, and class each difference as a regression, inconclusive, unstable or a change.

examples:
  urlcontext diff old.yaml new.yaml     two cassettes
  urlcontext diff old/ new/             two folders of cassettes
  urlcontext diff old.json new.json     two reports from --urlcontext-report
  urlcontext diff --rev main            every cassettes/ folder here, against that of main
  urlcontext diff --rev main tests/rec  one folder or cassette, against that of main
"""
_DIFF_EXIT_CODES = """\
exit codes:
  0  no regression, and nothing inconclusive
  1  a regression
  2  bad input
  3  no regression, but something is inconclusive
"""


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="urlcontext", description="Look at, and compare, what a model's URL tool retrieved."
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {version('pytest-urlcontext')}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    add_check(commands)

    show = commands.add_parser(
        "show",
        help="list the calls in cassettes or saved responses",
        description="List each call's URLs, statuses and tokens. Exits 2 if a file cannot be read.",
    )
    show.add_argument(
        "paths",
        nargs="+",
        type=Path,
        metavar="PATH",
        help="a cassette (ours, vcrpy's or cassetter's), a folder of them, a JSON report, "
        "or a saved JSON or SSE response body",
    )
    show.add_argument("--json", action="store_true", help='print {"calls": [...]}')

    diff = commands.add_parser(
        "diff",
        help="compare two runs",
        usage="%(prog)s [--json] [--token-tolerance X] (OLD NEW | --rev REV [PATH])",
        description=_DIFF_DESCRIPTION,
        epilog=_DIFF_EXIT_CODES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    diff.add_argument("paths", nargs="*", type=Path, help=argparse.SUPPRESS)
    diff.add_argument("--rev", help="take the old side from this git revision")
    diff.add_argument(
        "--token-tolerance",
        type=values.share,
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
    canary.add_argument("--chars", type=values.count, required=True, metavar="N", help="the length of its text")

    init = commands.add_parser(
        "init",
        help="write an example spec that runs with no key",
        description="Write an example spec and its reconstructed cassettes. Nothing is overwritten.",
    )
    init.add_argument("dir", nargs="?", type=Path, default=Path(), metavar="DIR", help="default: this folder")
    return parser
