"""`urlcontext check`: what it asks the user, and what it prints."""

from __future__ import annotations

import json
import shlex
import sys
from argparse import Namespace
from collections import Counter
from collections.abc import Iterator, Sequence
from importlib.util import find_spec
from pathlib import Path

from pytest_urlcontext.check import results
from pytest_urlcontext.check.gathering import gather
from pytest_urlcontext.check.lists import Found
from pytest_urlcontext.check.pages import Page, pages_of
from pytest_urlcontext.check.run import ask_about, requests_needed
from pytest_urlcontext.check.spec import Spec
from pytest_urlcontext.client import DEFAULT_MODEL
from pytest_urlcontext.client.claude import NO_PACKAGE
from pytest_urlcontext.client.environment import has_claude_key, has_gemini_key, uses_vertex
from pytest_urlcontext.compare import DEFAULT_TOLERANCE
from pytest_urlcontext.errors import InputError
from pytest_urlcontext.evidence.models import is_claude
from pytest_urlcontext.expectations.expectation import counted
from pytest_urlcontext.report.text import excerpt, visible
from pytest_urlcontext.report.wording import served_by_others
from pytest_urlcontext.scrubbing.secrets import Secrets

_MOST_WITHOUT_CONSENT = 20
"""The most requests that are made without a yes from the user: a day's worth on the free tier."""
_MOST_SKIPPED_SHOWN = 20


def check(options: Namespace) -> int:
    """Ask the models to read each URL, show and save what came of it, and give the exit code. Raises InputError."""
    models = list(dict.fromkeys(options.model or [DEFAULT_MODEL]))
    found = gather(options.urls, options.sources or [], options.encoding)
    _show_found(found)
    if not found.urls:
        raise InputError("there is no URL to check. Give some that start with https://, or a file of them with --from")
    spec = None
    cassettes = None
    if options.save:
        spec = Spec(options.save)
        spec.check_unedited()
        cassettes = spec.cassettes
    requests = _requests_by_model(found.urls, models, cassettes, options.times)
    _get_consent(requests, options)
    pages = pages_of(found.urls, models)
    stopped_by = None
    try:
        ask_about(pages, cassettes, options.times, options.rpm, _say)
    except KeyboardInterrupt:
        _say("interrupted")
    except InputError as error:
        stopped_by = error
    if stopped_by is None or any(page.calls for page in pages):  # what was paid for is shown, whatever came after
        _show_results(pages, models, found, options.json)
        if spec:
            _write_spec(spec, pages, models)
        if any(page.outage for page in pages):
            _say_how_to_resume(spec)
        _write_reports(options.report or [], pages, models)
    if stopped_by:
        raise stopped_by
    return _exit_code(pages)


def _exit_code(pages: Sequence[Page]) -> int:
    outcomes = {page.outcome for page in pages}
    if "failed" in outcomes:
        return 1
    if "inconclusive" in outcomes:
        return 3
    return 0


def _say(message: str) -> None:
    """Print a message on the standard error, scrubbed of secrets."""
    print(visible(Secrets().scrub(message)), file=sys.stderr, flush=True)


def _show_found(found: Found) -> None:
    dropped = f", and dropped {counted(found.duplicates, 'duplicate')}" if found.duplicates else ""
    _say(f"found {counted(len(found.urls), 'URL')}{dropped}")
    for skipped in found.skipped[:_MOST_SKIPPED_SHOWN]:
        _say(f"  skipped {excerpt(skipped, 300)}")
    if len(found.skipped) > _MOST_SKIPPED_SHOWN:
        _say(f"  and {len(found.skipped) - _MOST_SKIPPED_SHOWN:,} more were skipped; --json lists them all")


def _requests_by_model(urls: Sequence[str], models: Sequence[str], cassettes: Path | None, times: int) -> Counter[str]:
    """Count the requests that each model will be sent, which leaves out the samples that the cassettes hold."""
    if cassettes is None or not cassettes.is_dir():  # a short cut, as naming the pages of a long list takes seconds
        return Counter(dict.fromkeys(models, len(urls) * times))
    requests: Counter[str] = Counter()
    for page in pages_of(urls, models):
        requests[page.model] += requests_needed(page, cassettes, times)
    return requests


def _lacking_for(model: str, requests: int) -> Iterator[str]:
    """Say what must be installed or set before `model` can be asked."""
    if is_claude(model):
        if find_spec("anthropic") is None:
            yield NO_PACKAGE
        if requests and not has_claude_key():
            yield "it needs a key: set ANTHROPIC_API_KEY"
    elif requests and not (has_gemini_key() or uses_vertex()):
        yield "it needs a key: set GEMINI_API_KEY"


def _get_consent(requests_by_model: Counter[str], options: Namespace) -> None:
    """Make sure that the requests can be made, and ask the user first if they are many.

    Raises InputError, which names all that is lacking.
    """
    requests = requests_by_model.total()
    cost = f"this makes {counted(requests, 'request')}, charged to your quota"
    lacking: list[str] = []
    for model, count in requests_by_model.items():
        lacking += _lacking_for(model, count)
    needs_a_yes = requests > _MOST_WITHOUT_CONSENT and not options.yes
    can_ask = sys.stdin is not None and sys.stdin.isatty() and "-" not in (options.sources or ())
    if needs_a_yes and not can_ask:
        lacking.append("add --yes to go ahead")
    if lacking:
        raise InputError(f"{cost}; {'; '.join(dict.fromkeys(lacking))}")
    if needs_a_yes:
        print(f"{cost.capitalize()}. Go ahead? [y/N] ", end="", file=sys.stderr, flush=True)
        if sys.stdin.readline().strip().lower() not in ("y", "yes"):
            raise InputError("no request was made")


def _show_results(pages: Sequence[Page], models: Sequence[str], found: Found, as_json: bool) -> None:
    if as_json:
        document = {"results": [results.as_json(page) for page in pages], "skipped": found.skipped}
        print(json.dumps(document, indent=2))
    else:
        print("", *results.table_lines(pages, models), sep="\n", flush=True)


def _write_spec(spec: Spec, pages: Sequence[Page], models: Sequence[str]) -> None:
    tests = spec.write(pages, models)
    if not tests:
        return
    command = f"pytest {shlex.quote(str(spec.path.parent))}"
    _say(f"wrote {spec.path}, with {counted(tests, 'test')}. Replay it with: {command}")
    replayed = sum("replayed" in page.sources for page in pages)
    if replayed:
        _say(f"{counted(replayed, 'result')} came from its cassettes. To ask again: {command} --urlcontext-verify")


def _say_how_to_resume(spec: Spec | None) -> None:
    if spec:
        _say("Run the same command again to resume.")
    else:
        _say("With --save DIR, a run that is cut short can be resumed.")


def _write_reports(paths: Sequence[Path], pages: Sequence[Page], models: Sequence[str]) -> None:
    notes = served_by_others(call for page in pages for call in page.calls)
    for path in paths:
        from pytest_urlcontext.report.document import build_report
        from pytest_urlcontext.report.files import write_report

        tests = [results.as_result(page) for page in pages]
        try:
            report = build_report(tests, models, DEFAULT_TOLERANCE, notes)
            write_report(report, path)
        except OSError as error:
            raise InputError(f"the report {path} was not written: {error.strerror}") from None
        _say(f"report: {path}")
