"""The command line's grammar, and the checks on its values."""

from __future__ import annotations

import argparse
import itertools
import os
from collections.abc import Callable
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from pytest_urlcontext.client import DEFAULT_MODEL
from pytest_urlcontext.errors import InputError
from pytest_urlcontext.evidence.models import MODEL_NAME
from pytest_urlcontext.evidence.odds import MOST_TRIES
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

LARGEST_BATCH = 20
_MOST_JOBS = 64

_DESCRIPTION = """\
Ask the model to read each page, and show what came of it.
It needs GEMINI_API_KEY, or ANTHROPIC_API_KEY for a model whose name starts with claude-.

examples:
  urlcontext check https://example.com/a https://example.com/b
  urlcontext check --site https://example.com/docs/ --dry-run
  urlcontext check --site https://example.com/docs/ --save tests/pages
  urlcontext check --save tests/pages --refresh failed
"""
_EXIT_CODES = """\
exit codes:
  0  every page was read
  1  one was not
  2  bad input
  3  none failed, but one is inconclusive, or the input was not read whole
"""


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="urlcontext", description="Check, show and compare what the URL context tool retrieved."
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
        type=share,
        metavar="X",
        help="a move in tool tokens by more than this share is a regression (default: to halve or double)",
    )
    diff.add_argument("--json", action="store_true", help='print {"changes": [...]}')

    accept = commands.add_parser(
        "accept",
        help="turn pending recordings into cassettes",
        description="Turn pending recordings into cassettes. It sends no request. "
        "Exits 1 if one is refused because its cassette has changed since.",
    )
    accept.add_argument(
        "names",
        nargs="*",
        metavar="TEST_OR_URL",
        help="a test, module or folder as pytest takes it, or a saved page (default: all whose markers and assertions passed)",
    )
    accept.add_argument("--rootdir", type=Path, metavar="DIR", help="where .urlcontext/ is (default: here or above)")

    history = commands.add_parser(
        "history",
        help="show each test or page over many runs",
        description="Show each test or page over many runs, by date, and within a day in the order given. "
        "It exits with 0 even if tests failed.",
    )
    history.add_argument("runs", nargs="+", type=Path, metavar="RUN", help="a JSON report, or a folder of cassettes")
    history.add_argument(
        "--report",
        type=history_path,
        action="append",
        default=[],
        metavar="PATH",
        help="write a .html, .md or .csv file",
    )

    canary = commands.add_parser(
        "canary",
        help="write a page that shows how far a model reads",
        description="Write a page of neutral prose with some 40 canaries, for you to host. Nothing is overwritten.",
    )
    canary.add_argument("file", type=Path, metavar="FILE", help="its suffix sets the format: .html, .md or .txt")
    canary.add_argument("--chars", type=count, required=True, metavar="N", help="the length of its text")

    init = commands.add_parser(
        "init",
        help="write an example spec that runs with no key",
        description="Write an example spec and its reconstructed cassettes. Nothing is overwritten.",
    )
    init.add_argument("dir", nargs="?", type=Path, default=Path(), metavar="DIR", help="default: this folder")
    return parser


def add_check(commands: Any) -> None:
    """Add the command to the parser's `commands`."""
    check = commands.add_parser(
        "check",
        help="see which pages of a site, or of a list, the model can read",
        usage="%(prog)s [options] [URL ...]",
        description=_DESCRIPTION,
        epilog=_EXIT_CODES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    repeatable: dict[str, Any] = {"action": "append", "default": []}
    patterns = {**repeatable, "type": pattern, "metavar": "P"}

    add = check.add_argument_group("which pages").add_argument
    add("urls", nargs="*", metavar="URL")
    add(
        "--site", dest="sites", metavar="URL", help="those under this address, by its sitemap or llms.txt", **repeatable
    )
    kinds = "a list, CSV, xlsx, Markdown, HTML, a sitemap or a feed: a file, an address, or - for stdin"
    add("--from", dest="sources", metavar="FILE", help=kinds, **repeatable)
    add("--base-url", type=address, metavar="URL", help="what a list's relative links are relative to")
    add("--encoding", metavar="NAME", help="of a file that is not UTF-8 and has no byte-order mark, such as cp1252")
    add("--include", help="only those that match a pattern, such as '*/guide/*'", **patterns)
    add("--exclude", help="none that matches this pattern", **patterns)
    add("--sample", type=count, metavar="N", help="N of them, spread over the sections, the same each time")
    add("--dry-run", action="store_true", help="list the pages and count the requests; it needs no key")

    add = check.add_argument_group("how to ask").add_argument
    add("--model", type=model, metavar="M", help=f"default: {DEFAULT_MODEL}; repeat it to compare", **repeatable)
    add("--times", type=count, metavar="N", help="ask N times for each page, and show the rate")
    tries = f"ask at most N times for a page that is not read (default: {MOST_TRIES})"
    add("--tries", type=count, default=MOST_TRIES, metavar="N", help=tries)
    add("--batch", type=count_up_to(LARGEST_BATCH), default=1, metavar="N", help="up to 20 pages in a request")
    add("--jobs", type=count_up_to(_MOST_JOBS), default=4, metavar="N", help="requests at once (default: 4)")
    add("--rpm", type=rate, metavar="N", help="at most N requests a minute for each model")
    add("--timeout", type=seconds, metavar="S", help="of a request (default: 180 for the model, 30 for the site)")
    add("--read-as", help="count a page that was read under a URL that matches this pattern", **patterns)
    add(
        "--explain",
        action="store_true",
        help="also fetch the pages directly, to find likely causes and empty or cut pages",
    )
    add("--yes", "-y", action="store_true", help="make more than 20 requests without asking")

    add = check.add_argument_group("what to keep").add_argument
    add("--save", type=Path, metavar="DIR", help="add the pages to that folder of tests, and resume from it")
    add("--prune", action="store_true", help="also drop the saved pages that their list no longer has")
    refreshes = "ask again for the saved pages, or only the unread ones, and say what changed"
    add("--refresh", nargs="?", const="all", choices=("all", "failed"), help=refreshes)
    add(
        "--report",
        type=report_path,
        metavar="PATH",
        help="write a .html, .md, .csv or .json report",
        **repeatable,
    )
    add("--json", action="store_true", help="print the results as JSON, instead of the table")


def check_combination(options: argparse.Namespace) -> None:
    """Raise InputError for options that cannot go together."""
    if options.batch > 1 and options.save:
        raise InputError("--batch cannot go with --save: a saved page needs a request of its own")
    if options.batch > 1 and (options.times or 1) > 1:
        raise InputError("--batch cannot go with --times: a page that a batch does not read is asked alone")
    for flag, is_given in (("--prune", options.prune), ("--refresh", options.refresh)):
        if is_given and not options.save:
            raise InputError(f"{flag} is about a saved folder: name it with --save DIR")
    if options.prune and (options.include or options.exclude or options.sample):
        raise InputError("--prune cannot go with --include, --exclude or --sample: it would drop the pages left out")
    for report, source in itertools.product(options.report, options.sources):
        if _is_the_file(source, report):
            raise InputError(f"--report {report} would overwrite the list of URLs: give the report another name")


def _is_the_file(source: str, path: Path) -> bool:
    with suppress(OSError, ValueError):
        return os.path.samestat(os.fstat(0) if source == "-" else os.stat(source), path.stat())
    return False


def model(text: str) -> str:
    if not MODEL_NAME.fullmatch(text):
        raise argparse.ArgumentTypeError(f"must be one model's name, such as {DEFAULT_MODEL}, not {text!r}")
    return text


def report_path(text: str) -> Path:
    if Path(text).suffix.lower() not in REPORT_SUFFIXES:
        raise argparse.ArgumentTypeError(f"must end in .json, .md, .html or .csv, unlike {text!r}")
    return Path(text)


def history_path(text: str) -> Path:
    if Path(text).suffix.lower() not in (".html", ".md", ".csv"):
        raise argparse.ArgumentTypeError(f"must end in .html, .md or .csv, unlike {text!r}")
    return Path(text)


def rate(text: str) -> float:
    return _number_between(text, 1e-3, 1e9, "a number above 0")


def count(text: str) -> int:
    digits = text.replace(",", "").replace("_", "")
    is_whole_number = digits.isascii() and digits.isdigit()
    if not is_whole_number or int(digits) == 0:
        raise argparse.ArgumentTypeError(f"must be a whole number, 1 or more, not {text!r}")
    return int(digits)


def count_up_to(highest: int) -> Callable[[str], int]:
    def checked(text: str) -> int:
        if count(text) > highest:
            raise argparse.ArgumentTypeError(f"must be {highest} or less, not {text}")
        return count(text)

    return checked


def seconds(text: str) -> float:
    return _number_between(text, 1e-3, 86_400, "a number of seconds above 0")


def pattern(text: str) -> str:
    if len(text.split()) != 1:
        raise argparse.ArgumentTypeError(
            f"must be a URL or a pattern such as 'https://example.com/docs/*', not {text!r}"
        )
    return text.strip()


def address(text: str) -> str:
    with suppress(ValueError):
        parts = urlsplit(text)
        if parts.scheme in ("http", "https") and parts.hostname:
            return text
    raise argparse.ArgumentTypeError(f"must start with https:// and a host, unlike {text!r}")


def share(text: str) -> float:
    return _number_between(text, 0, 1, "a share from 0 to 1, such as 0.1")


def _number_between(text: str, lowest: float, highest: float, wanted: str) -> float:
    with suppress(ValueError):
        if lowest <= float(text) <= highest:
            return float(text)
    raise argparse.ArgumentTypeError(f"must be {wanted}, not {text!r}")
