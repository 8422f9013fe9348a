"""The grammar of `urlcontext check`."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import Any

from pytest_urlcontext.cli import values
from pytest_urlcontext.client import DEFAULT_MODEL
from pytest_urlcontext.errors import InputError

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
    patterns = {**repeatable, "type": values.pattern, "metavar": "P"}

    add = check.add_argument_group("which pages").add_argument
    add("urls", nargs="*", metavar="URL")
    add(
        "--site", dest="sites", metavar="URL", help="those under this address, by its sitemap or llms.txt", **repeatable
    )
    kinds = "a list, CSV, xlsx, Markdown, HTML, a sitemap or a feed: a file, an address, or - for stdin"
    add("--from", dest="sources", metavar="FILE", help=kinds, **repeatable)
    add("--base-url", type=values.address, metavar="URL", help="what a list's relative links are relative to")
    add("--encoding", metavar="NAME", help="of a file that is neither UTF-8 nor marked, such as cp1252")
    add("--include", help="only those that fit a pattern, such as '*/guide/*'", **patterns)
    add("--exclude", help="none that fits this pattern", **patterns)
    add("--sample", type=values.count, metavar="N", help="N of them, spread over the sections, the same each time")
    add("--dry-run", action="store_true", help="list the pages and count the requests; it needs no key")

    add = check.add_argument_group("how to ask").add_argument
    add("--model", type=values.model, metavar="M", help=f"default: {DEFAULT_MODEL}; repeat it to compare", **repeatable)
    add("--times", type=values.count, metavar="N", help="ask N times for each page, and show the rate")
    add("--batch", type=values.count_up_to(LARGEST_BATCH), default=1, metavar="N", help="up to 20 pages in a request")
    add("--jobs", type=values.count_up_to(_MOST_JOBS), default=4, metavar="N", help="requests at once (default: 4)")
    add("--rpm", type=values.rate, metavar="N", help="at most N requests a minute for each model")
    add(
        "--timeout", type=values.seconds, metavar="S", help="of a request (default: 180 for the model, 30 for the site)"
    )
    add("--read-as", help="count a page that was read under a URL that fits this pattern", **patterns)
    add("--explain", action="store_true", help="fetch each unread page, and say what is wrong with it")
    add("--yes", "-y", action="store_true", help="make more than 20 requests without asking")

    add = check.add_argument_group("what to keep").add_argument
    add("--save", type=Path, metavar="DIR", help="add the pages to that folder of tests, and resume from it")
    add("--prune", action="store_true", help="also drop the saved pages that today's input lacks")
    refreshes = "ask again for the saved pages, or only the unread ones, and say what changed"
    add("--refresh", nargs="?", const="all", choices=("all", "failed"), help=refreshes)
    add(
        "--report",
        type=values.report_path,
        metavar="PATH",
        help="write a .html, .md, .csv or .json report",
        **repeatable,
    )
    add("--json", action="store_true", help='print {"results": [...], "skipped": [...]}')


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
