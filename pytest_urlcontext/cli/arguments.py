"""The command line's grammar."""

from __future__ import annotations

import argparse
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path

from pytest_urlcontext.client import DEFAULT_MODEL
from pytest_urlcontext.compare import DEFAULT_TOLERANCE
from pytest_urlcontext.evidence.models import MODEL_NAME
from pytest_urlcontext.report import REPORT_SUFFIXES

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
_CHECK_DESCRIPTION = """\
Ask the model to read each URL, one request each, and show what came of it.
It needs GEMINI_API_KEY, or ANTHROPIC_API_KEY for a model whose name starts with claude-.

examples:
  urlcontext check https://example.com/a https://example.com/b
  urlcontext check --from sitemap.xml --rpm 5 --save tests/pages
"""
_CHECK_EXIT_CODES = """\
exit codes:
  0  every page was read
  1  one was not
  2  bad input
  3  none failed, but one is inconclusive
"""


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="urlcontext", description="Look at, and compare, what a model's URL tool retrieved."
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {version('pytest-urlcontext')}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    check = commands.add_parser(
        "check",
        help="see which of some URLs the model can read",
        description=_CHECK_DESCRIPTION,
        epilog=_CHECK_EXIT_CODES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    _add_check_arguments(check)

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


def _add_check_arguments(check: argparse.ArgumentParser) -> None:
    add = check.add_argument
    add("urls", nargs="*", metavar="URL")
    add(
        "--from",
        dest="sources",
        action="append",
        metavar="FILE",
        help="a list, CSV, Markdown or a sitemap; - for stdin",
    )
    add("--encoding", metavar="NAME", help="of a file that is neither UTF-8 nor marked, such as cp1252")
    add("--model", action="append", type=_model, metavar="M", help=f"default: {DEFAULT_MODEL}; repeat it to compare")
    add("--times", type=_count, default=1, metavar="N", help="ask N times for each URL, and show the rate")
    add("--rpm", type=_rate, metavar="N", help="at most N requests a minute for each model")
    add("--save", type=Path, metavar="DIR", help="leave a spec and its cassettes there, and resume from them")
    add("--report", action="append", type=_report_path, metavar="PATH", help="write a .json, .md or .html report")
    add("--json", action="store_true", help='print {"results": [...], "skipped": [...]}')
    add("--yes", "-y", action="store_true", help="make more than 20 requests without asking")


def _model(text: str) -> str:
    if not MODEL_NAME.fullmatch(text):
        raise argparse.ArgumentTypeError(f"must be one model's name, such as {DEFAULT_MODEL}, not {text!r}")
    return text


def _report_path(text: str) -> Path:
    if Path(text).suffix.lower() not in REPORT_SUFFIXES:
        raise argparse.ArgumentTypeError(f"must end in .json, .md or .html, unlike {text!r}")
    return Path(text)


def _rate(text: str) -> float:
    return _number_between(text, 1e-3, 1e9, "a number above 0")


def _count(text: str) -> int:
    digits = text.replace(",", "").replace("_", "")
    is_whole_number = digits.isascii() and digits.isdigit()
    if not is_whole_number or int(digits) == 0:
        raise argparse.ArgumentTypeError(f"must be a whole number, 1 or more, not {text!r}")
    return int(digits)


def _share(text: str) -> float:
    return _number_between(text, 0, 1, "a share from 0 to 1, such as 0.1")


def _number_between(text: str, lowest: float, highest: float, wanted: str) -> float:
    with suppress(ValueError):
        if lowest <= float(text) <= highest:
            return float(text)
    raise argparse.ArgumentTypeError(f"must be {wanted}, not {text!r}")
