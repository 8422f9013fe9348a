"""The course of one `urlcontext check`."""

from __future__ import annotations

import json
import os
import shlex
import sys
from argparse import Namespace
from collections import Counter
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory
from urllib.parse import urlsplit

from pytest_urlcontext.cassette.contents import CassetteError
from pytest_urlcontext.cassette.loading import load_cassette
from pytest_urlcontext.cli.check import results
from pytest_urlcontext.cli.check.lists import Found, read_list
from pytest_urlcontext.cli.check.pages import Page, pages_of, with_credentials_escaped
from pytest_urlcontext.cli.check.spec import Spec
from pytest_urlcontext.cli.errors import InputError
from pytest_urlcontext.client import DEFAULT_MODEL
from pytest_urlcontext.client.environment import has_gemini_key, uses_vertex
from pytest_urlcontext.client.prompts import for_fetch
from pytest_urlcontext.compare import DEFAULT_TOLERANCE
from pytest_urlcontext.evidence.urls import normalise
from pytest_urlcontext.expectations.expectation import counted
from pytest_urlcontext.report.text import excerpt, visible
from pytest_urlcontext.scrubbing.secrets import Secrets

_MOST_UNASKED = 20
"""Requests that are made without a yes: a day's worth on the free tier."""
_OUTAGES_IN_A_ROW = 3
_MOST_SKIPPED_SHOWN = 20
_WHY_STOPPED = {"daily_quota": "the daily quota is spent", "credential": "the key or the account was refused"}


def check(options: Namespace) -> int:
    """Raises InputError."""
    models = list(dict.fromkeys(options.model or [DEFAULT_MODEL]))
    found = _gather(options.urls, options.sources or [], options.encoding)
    spec = Spec(options.save) if options.save else None
    if spec:
        spec.check_unedited()
    saved = 0
    if options.save and options.save.is_dir():
        saved = sum(_saved(page, options.save, options.times) for page in pages_of(found.urls, models))
    _get_consent(len(found.urls) * len(models) * options.times - saved, options)
    pages = pages_of(found.urls, models)
    stopped = None
    try:
        _ask(pages, options)
    except KeyboardInterrupt:
        _say("interrupted")
    except InputError as error:
        stopped = error
    if stopped is None or any(page.calls for page in pages):  # what was paid for is shown, whatever came after
        _show(pages, models, found, options.json)
        _save(pages, models, spec, options.report or [])
    if stopped:
        raise stopped
    outcomes = {page.outcome for page in pages}
    return 1 if "failed" in outcomes else 3 if "inconclusive" in outcomes else 0


def _say(message: str) -> None:
    print(visible(Secrets().scrub(message)), file=sys.stderr, flush=True)


def _gather(given: Sequence[str], sources: Sequence[str], encoding: str | None) -> Found:
    found = Found(list(map(_checked, given)))
    for source in sources:
        name = "the standard input" if source == "-" else source
        try:
            listed = read_list(sys.stdin.buffer.read() if source == "-" else Path(source).read_bytes(), name, encoding)
        except OSError as error:
            advice = ". We fetch nothing ourselves: download it first" if "://" in source else ""
            raise InputError(f"{name} cannot be read: {error.strerror}{advice}") from None
        found.urls += listed.urls
        found.skipped += [f"{name}, {each}" for each in listed.skipped]
    distinct: dict[str, str] = {}
    for url in map(with_credentials_escaped, found.urls):
        distinct.setdefault(normalise(url), url)
    urls = list(distinct.values())
    repeats = len(found.urls) - len(urls)
    _say(f"found {counted(len(urls), 'URL')}" + (f", and dropped {counted(repeats, 'duplicate')}" if repeats else ""))
    skipped = list(map(Secrets().scrub, found.skipped))
    for each in skipped[:_MOST_SKIPPED_SHOWN]:
        _say(f"  skipped {excerpt(each, 300)}")
    if skipped[_MOST_SKIPPED_SHOWN:]:
        _say(f"  and {len(skipped) - _MOST_SKIPPED_SHOWN:,} more were skipped; --json lists them all")
    if not urls:
        raise InputError("there is no URL to check. Give some that start with https://, or a file of them with --from")
    return Found(urls, skipped)


def _checked(url: str) -> str:
    if "://" not in url and os.path.isfile(url):
        raise InputError(f"{url} is a file: to check the URLs in it, write --from {shlex.quote(url)}")
    try:
        url.encode()
        parts = urlsplit(url if "://" in url else f"//{url}")
        (listed,) = for_fetch(url).urls or ()
    except ValueError:
        raise InputError(f"{url!r} is not one URL, or is malformed") from None
    if not parts.hostname or ("://" not in listed and ("." not in listed or " " in listed)):
        raise InputError(f"{url!r} is not a URL")
    return listed


def _saved(page: Page, folder: Path | None, times: int) -> int:
    """How many of its samples need no request. A rejection ends them."""
    try:
        cassette = load_cassette(path := page.cassette_in(folder), str(path)) if folder else None
    except CassetteError as error:
        raise InputError(f"{error}. Restore it, or delete it") from None
    calls = [call for call in cassette.calls() if call.requested_urls == (page.shown,)] if cassette else []
    return times if any(call.error for call in calls) else min(len(calls), times)


def _get_consent(requests: int, options: Namespace) -> None:
    cost = f"this makes {counted(requests, 'request')}, charged to your quota"
    lacks = []
    if requests and not (has_gemini_key() or uses_vertex()):
        lacks.append("it needs a key: set GEMINI_API_KEY")
    needs_a_yes = requests > _MOST_UNASKED and not options.yes
    can_ask = sys.stdin is not None and sys.stdin.isatty() and "-" not in (options.sources or ())
    if needs_a_yes and not can_ask:
        lacks.append("add --yes to go ahead")
    if lacks:
        raise InputError(f"{cost}; {'; '.join(lacks)}")
    if needs_a_yes:
        print(f"{cost.capitalize()}. Go ahead? [y/N] ", end="", file=sys.stderr, flush=True)
        if sys.stdin.readline().strip().lower() not in ("y", "yes"):
            raise InputError("no request was made")


def _ask(pages: Sequence[Page], options: Namespace) -> None:
    from pytest_urlcontext.cli.check.asking import Asker
    from pytest_urlcontext.live.quota import Quota

    stopped: dict[str, str] = {}
    in_a_row: Counter[str] = Counter()
    with (
        TemporaryDirectory() as scratch,
        closing(Asker(options.save, Quota(Path(scratch), options.rpm), _say)) as asker,
    ):
        for place, page in enumerate(pages, start=1):
            if page.model in stopped and _saved(page, options.save, options.times) < options.times:
                page.outage = stopped[page.model]
                continue
            outage = asker.ask(page, options.times)
            seen = "inconclusive" if outage else ", ".join(page.statuses)
            _say(
                f"[{place}/{len(pages)}] {page.model}: {seen}{' (saved)' * (set(page.sources) == {'replayed'})}  {page.shown}"
            )
            in_a_row[page.model] = in_a_row[page.model] + 1 if outage else 0
            if outage and (outage.kind in ("daily_quota", "credential") or in_a_row[page.model] >= _OUTAGES_IN_A_ROW):
                stopped[page.model] = page.outage = (
                    f"{_WHY_STOPPED.get(outage.kind, 'the service keeps failing')} ({outage})"
                )


def _show(pages: Sequence[Page], models: Sequence[str], found: Found, as_json: bool) -> None:
    if as_json:
        print(json.dumps({"results": list(map(results.as_json, pages)), "skipped": found.skipped}, indent=2))
    else:
        print("", *results.table_lines(pages, models), sep="\n", flush=True)


def _save(pages: Sequence[Page], models: Sequence[str], spec: Spec | None, reports: Sequence[Path]) -> None:
    if spec and (tests := spec.write(pages, models)):
        folder = shlex.quote(str(spec.path.parent))
        _say(f"wrote {spec.path}, with {counted(tests, 'test')}. Replay it with: pytest {folder}")
        if replayed := sum("replayed" in page.sources for page in pages):
            _say(
                f"{counted(replayed, 'result')} came from its cassettes. To ask again: pytest {folder} --urlcontext-verify"
            )
    if any(page.outage for page in pages):
        _say(
            "Run the same command again to resume."
            if spec
            else "With --save DIR, a run that is cut short can be resumed."
        )
    for path in reports:
        from pytest_urlcontext.report.document import build_report
        from pytest_urlcontext.report.files import write_report

        try:
            write_report(build_report(list(map(results.as_result, pages)), models, DEFAULT_TOLERANCE), path)
        except OSError as error:
            raise InputError(f"the report {path} was not written: {error.strerror}") from None
        _say(f"report: {path}")
