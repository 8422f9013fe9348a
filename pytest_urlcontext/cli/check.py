"""The steps of `urlcontext check`, from its input to its exit code."""

from __future__ import annotations

import json
import shlex
import sys
from argparse import Namespace
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import Any

from pytest_urlcontext.check import run, terminal
from pytest_urlcontext.check.folder import Folder, stored_calls
from pytest_urlcontext.check.gathering import Gathered, Inputs, gather
from pytest_urlcontext.check.pages import KnownMarks, Page, Rules, plan
from pytest_urlcontext.check.pruning import Pruning
from pytest_urlcontext.check.site.comparing import Comparison, compare
from pytest_urlcontext.check.site.explaining import explain, is_a_bar
from pytest_urlcontext.check.site.fetching import MOST_FETCHED, Fetcher
from pytest_urlcontext.check.site.visitor import Visitor
from pytest_urlcontext.check.summary import PagesSummary, status_of
from pytest_urlcontext.check.targets import Target, filtered, sampled
from pytest_urlcontext.check.verdict import smallest_copy
from pytest_urlcontext.cli.arguments import check_combination
from pytest_urlcontext.cli.progress import Cost, Progress
from pytest_urlcontext.client import DEFAULT_MODEL
from pytest_urlcontext.errors import InputError
from pytest_urlcontext.evidence.call import Call
from pytest_urlcontext.evidence.result import NO_REASON, Cause, Result
from pytest_urlcontext.legacy import migrated_folder
from pytest_urlcontext.markers.expectation import counted
from pytest_urlcontext.recording.pending import PendingFolder, root_for
from pytest_urlcontext.report.text import excerpt, listed, visible
from pytest_urlcontext.report.tries import blaming_no_page, poor_models, tries_lines
from pytest_urlcontext.report.wording import served_by_others

# Reading a page can take the model a minute, and its SDK would wait for ever.
_MODEL_TIMEOUT = 180
_SITE_TIMEOUT = 30
_MOST_SKIPPED_SHOWN = 20

_MOST_READ_AS_HINTS = 3


def check(options: Namespace) -> int:
    """Ask the models to read each page, show and save what came of it, and give the exit code. Raises InputError."""
    check_combination(options)
    with migrated_folder(options.save, options.dry_run) if options.save else nullcontext() as path:
        return _Check(options, Folder(path) if path else None).run()


class _Check:
    """One run of the command."""

    def __init__(self, options: Namespace, folder: Folder | None) -> None:
        self._options = options
        self._progress = Progress()
        self._say = self._progress.say
        self._visitor = Visitor(options.timeout or _SITE_TIMEOUT)
        self._pace = run.Pace(options.jobs, options.batch, options.rpm, options.timeout or _MODEL_TIMEOUT)
        self._fetcher = Fetcher(self._visitor)
        self._fetches = bool(options.explain or options.sites)
        """Whether we fetch the pages ourselves too."""
        self._folder = folder
        self._pruning: Pruning | None = None
        self._pending = PendingFolder(root_for(folder.path)) if folder else None
        self._marks = KnownMarks(self._folder) if self._folder else None
        saved_models = self._folder.pages.models if self._folder else []
        self._models: list[str] = list(dict.fromkeys(options.model or saved_models or [DEFAULT_MODEL]))

    def run(self) -> int:
        options, folder = self._options, self._folder
        gathered = self._gather()
        targets = self._select(gathered.targets)
        read_as = [*(folder.pages.read_as if folder else ()), *options.read_as]
        pages = plan(targets, self._models, options.times, read_as, folder, options.refresh)
        cost = Cost(pages, self._pace, may_batch=folder is None and (options.times or 1) == 1)
        if folder and options.prune:
            self._pruning = Pruning.of(folder.targets, targets, gathered.lists)
        if options.dry_run:
            self._show_plan(pages, cost, gathered)
            return 3 if gathered.gaps else 0
        can_ask = sys.stdin is not None and sys.stdin.isatty() and "-" not in options.sources
        cost.get_consent(options.yes, can_ask)
        if folder:
            folder.begin(targets, self._models, options.read_as, self._pruning)
        bad_input = None
        try:
            if self._fetches:
                self._compare_saved(pages)
            self._ask(pages)
            if self._fetches:
                self._explain(pages)
        except KeyboardInterrupt:
            self._say("interrupted")
        except InputError as error:
            if not any(page.calls for page in pages):
                raise
            bad_input = error  # what was paid for is shown first
        summary = self._finish(pages, gathered)
        if bad_input:
            raise bad_input
        has_regressed = any(change.kind == "regression" for change in summary.changes or ())
        if has_regressed or poor_models(summary.results) or any(page.is_unread for page in summary.pages):
            return 1
        return 3 if gathered.gaps or any(page.state == "inconclusive" for page in summary.pages) else 0

    def _gather(self) -> Gathered:
        options = self._options
        inputs = Inputs(options.urls, options.sources, options.sites, options.encoding, options.base_url, options.save)
        if inputs or self._folder is None:
            gathered = gather(inputs, self._visitor)
        else:
            gathered = Gathered(self._folder.targets)
            self._visitor.allow(target.url for target in gathered.targets)
        dropped = f", and dropped {counted(gathered.duplicates, 'duplicate')}" if gathered.duplicates else ""
        self._say(f"found {counted(len(gathered.targets), 'URL')}{dropped}")
        if gathered.outside:
            self._say(f"  left out {counted(gathered.outside, 'link')} outside the address")
        for skipped in gathered.skipped[:_MOST_SKIPPED_SHOWN]:
            self._say(f"  skipped {excerpt(skipped, 300)}")
        if len(gathered.skipped) > _MOST_SKIPPED_SHOWN:
            self._say(f"  and {len(gathered.skipped) - _MOST_SKIPPED_SHOWN:,} more were skipped; --json lists them all")
        for line in [*listed("the input was not read whole:", gathered.gaps), *gathered.hints]:
            self._say(line)
        if not gathered.targets:
            why = f", since {options.save} has no saved pages" if options.save and not inputs else ""
            raise InputError(f"there is no URL to check{why}. Give some, a site with --site, or a list with --from")
        if options.prune and gathered.gaps:
            raise InputError("--prune is refused, since the input was not read whole")
        return gathered

    def _select(self, targets: list[Target]) -> list[Target]:
        options = self._options
        selected = filtered(targets, options.include, options.exclude)
        if not selected:
            raise InputError(
                f"--include and --exclude leave no URL. A pattern must fit a whole one, such as {targets[0].shown}"
            )
        for pattern in [*options.include, *options.exclude]:
            if not filtered(targets, [pattern], ()):
                self._say(f"the pattern {pattern} fits no URL")
        if options.sample:
            selected = sampled(selected, options.sample)
        if len(selected) < len(targets):
            self._say(f"selected {len(selected):,} of them")
        return selected

    def _show_plan(self, pages: Sequence[Page], cost: Cost, gathered: Gathered) -> None:
        urls = list(dict.fromkeys(page.target.shown for page in pages))
        fetches = self._most_fetches(pages)
        if self._options.json:
            document = {
                "urls": urls,
                "requests": cost.total,
                "own_fetches": fetches,
                "skipped": gathered.skipped,
                "outside": gathered.outside,
                "not_read_whole": gathered.gaps,
            }
            print(json.dumps(document, indent=2))
        else:
            print(*map(visible, urls), sep="\n", flush=True)
        for line in self._lines_on_pruning("--prune would drop"):
            self._say(line)
        if fetches:
            self._say(f"It would also fetch up to {counted(fetches, 'page')} from the site directly, a few at a time.")
        time = f". {cost.time_in_words}" if cost.total else ""
        self._say(f"{counted(len(urls), 'page')}, {cost.requests_in_words}{time}. Nothing was asked or written.")

    def _ask(self, pages: Sequence[Page]) -> None:
        rules = Rules(self._options.tries, self._sees_a_cause, self._compare, self._pending)
        for page in pages:
            if not page.requests_needed:
                self._note(page)
        doing = "asking and fetching" if self._fetches else "asking"
        with self._progress.counting(doing, sum(bool(page.requests_needed) for page in pages)) as count:
            for page in run.ask_about(pages, self._pace, rules, self._say):
                result = page.result
                status = "inconclusive" if page.outage else status_of(result)
                count(f"{page.model}: {status}  {result.url}{_what_we_fetched(page)}", result.is_unread)
                if self._folder and page.calls:
                    self._note(page)
                    self._folder.write_now_and_then()

    def _most_fetches(self, pages: Sequence[Page]) -> int:
        wanted = {page.target.url for page in pages if page.requests_needed and self._will_fetch(page)}
        if self._fetches:
            wanted |= {page.target.url for page in pages if page.result.is_unread or page.was_saved_today}
        return min(sum(map(self._visitor.may_visit, wanted)), 2 * MOST_FETCHED)

    def _will_fetch(self, page: Page) -> bool:
        """Say whether to fetch a page that is asked for. Only that can show whether an empty or cut one is mended."""
        return self._fetches or page.stored_shortfall is not None

    def _compare(self, page: Page, calls: Sequence[Call]) -> None:
        copy = smallest_copy(page.target.shown, calls, page.read_as) if self._will_fetch(page) else None
        page.comparison = compare(self._fetcher, page.target, copy) if copy else None

    def _compare_saved(self, pages: Sequence[Page]) -> None:
        """Fetch the read pages that were saved today. An older copy may differ only because its page has changed."""

        def compare_stored(page: Page) -> None:
            assert page.path is not None
            self._compare(page, stored_calls(page.path, page.target)[0])
            page.keep_shortfall()

        read = [page for page in pages if page.result.state == "read"]
        saved = [page for page in read if page.was_saved_today]
        for page in read:
            if not page.was_saved_today:
                page.comparison = Comparison(why_not=Cause("a result from an earlier day needs --refresh for that"))
        if saved:
            self._say(f"fetching {counted(len(saved), 'saved page')} from the site, with no request to the model")
        waiting = iter(saved)
        with self._progress.counting("fetching", len(saved)) as count:
            for page, _ in run.at_once(self._pace.jobs, lambda: next(waiting, None), compare_stored):
                result = page.result
                count(f"{page.model}: {status_of(result)}  {result.url}{_what_we_fetched(page)}", result.is_unread)

    def _sees_a_cause(self, page: Page) -> bool:
        if not self._fetches or not page.result.is_unread:
            return False
        return any(map(is_a_bar, explain(self._fetcher, page.target, page.model)))

    def _explain(self, pages: Sequence[Page]) -> None:
        unread = run.unread_by_url(pages)
        if len(unread) > MOST_FETCHED:
            self._say(f"--explain fetches only the first {MOST_FETCHED} of {len(unread):,} unread pages")
        unread = unread[:MOST_FETCHED]
        with self._progress.counting("explaining", len(unread)) as count:
            for own in run.explain(unread, self._fetcher, self._pace.jobs):
                target, finding = own[0].target, str(own[0].seen[0]) if own[0].seen else "not fetched"
                count(f"{target.shown}: {finding}", False)
                if self._folder and own[0].seen:
                    self._folder.note_finding(target, finding)

    def _note(self, page: Page) -> None:
        if self._marks:
            self._marks.note(page)

    def _finish(self, pages: Sequence[Page], gathered: Gathered) -> PagesSummary:
        """Save the list, show the results, and write the reports."""
        folder = self._folder
        if folder:
            for page in pages:
                self._note(page)
                page.known = folder.is_known(page.target, page.model)
            folder.write()
        summary = PagesSummary(blaming_no_page([page.as_result() for page in pages]))
        notes = [*notes_on(summary.results, gathered), *_not_compared(pages)]
        if self._options.json:
            print_json(summary, gathered)
        else:
            print_table(summary, notes)
        for line in [*hints(summary), *self._lines_on_saving(pages)]:
            self._say(line)
        for path in self._options.report:
            _write_report(path, summary, notes)
            self._say(f"report: {path}")
        return summary

    def _lines_on_pruning(self, verb: str) -> list[str]:
        if not (self._folder and self._pruning):
            return []
        dropped = [target.shown for target in self._pruning.dropped]
        spared = self._pruning.lines_on_the_spared(str(self._folder.list_path))
        return [*listed(f"{verb} {counted(len(dropped), 'page')}:", dropped), *spared]

    def _lines_on_saving(self, pages: Sequence[Page]) -> list[str]:
        folder = self._folder
        is_cut_short = any(page.requests_needed for page in pages)
        if folder is None:
            can_resume = is_cut_short and self._pace.batch == 1
            return ["With --save DIR, a run that is cut short can be resumed."] if can_resume else []
        place = shlex.quote(str(folder.path))
        lines = self._lines_on_pruning("dropped")
        if folder.pages.entries:
            count = counted(len(folder.pages.entries), "page")
            lines.append(f"{folder.list_path} lists {count}. Replay them with: pytest {place}")
        if len(folder.pages.models) > 1:
            models = " and ".join(folder.pages.models)
            lines.append(f'pytest runs them on {models}. To drop a model, delete its "# model:" line there.')
        pending = list(dict.fromkeys(page.target.shown for page in pages if page.is_pending))
        if pending and self._pending:
            root = self._pending.root
            rootdir = [] if root == root_for(Path.cwd()) else ["--rootdir", str(root)]
            lines.append(f"{counted(len(pending), 'regression')} not saved. If the change is intended, accept it with:")
            lines.append(f"  {shlex.join(['urlcontext', 'accept', *rootdir, *pending])}")
        if any("replayed" in page.sources for page in pages) and not self._options.refresh:
            lines.append("To ask again for the results that came from the folder, add --refresh")
        if is_cut_short:
            repeats = " A refresh starts with the oldest results, and then asks for the others again."
            lines.append(f"Run the same command again to resume.{repeats if self._options.refresh else ''}")
        return lines


def notes_on(results: Sequence[Result], gathered: Gathered) -> list[str]:
    """Give what the count does not show: a model that another stood in for, and input that was not read whole."""
    notes = [*poor_models(results).values(), *served_by_others(call for result in results for call in result.calls)]
    if gathered.gaps:
        more = f", and {len(gathered.gaps) - 1:,} more" if len(gathered.gaps) > 1 else ""
        notes.append(f"the input was not read whole: {gathered.gaps[0]}{more}")
    return notes


def _what_we_fetched(page: Page) -> str:
    chars = page.comparison.page_chars if page.comparison else None
    return "" if chars is None else f"  (we fetched {counted(chars, 'character')})"


def _not_compared(pages: Sequence[Page]) -> list[str]:
    """Count the pages that are read on the service's word alone, since our own fetch brought no page."""
    reasons = Counter(
        page.comparison.why_not.summary
        for page in pages
        if page.comparison and page.comparison.why_not and page.result.state == "read"
    )
    return [f"{counted(count, 'read URL')} not compared with the page itself: {why}" for why, count in reasons.items()]


def print_table(summary: PagesSummary, notes: Sequence[str]) -> None:
    lines = ["", *terminal.table_lines(summary)]
    if summary.changes is not None:
        lines += ["", "since they were saved:", *terminal.change_lines(summary)]
    lines += ["", *tries_lines(summary.results), *map(visible, [*summary.count_lines(), *notes, *summary.caveats()])]
    print(*lines, sep="\n", flush=True)


def print_json(summary: PagesSummary, gathered: Gathered) -> None:
    document = {
        "results": list(map(_as_json, summary.results)),
        "skipped": gathered.skipped,
        "outside": gathered.outside,
        "not_read_whole": gathered.gaps,
        "changes": [change.model_dump() for change in summary.changes or ()],
    }
    print(json.dumps(document, indent=2), flush=True)


def _as_json(result: Result) -> dict[str, Any]:
    page = result.page
    assert page is not None
    return {
        "url": page.url,
        "model": page.model,
        "model_versions": sorted({call.model_version for call in result.calls if call.model_version}),
        "outcome": page.outcome,
        "state": page.state,
        "statuses": page.statuses,
        "success_rate": page.statuses.count("SUCCESS") / len(page.statuses) if page.statuses else None,
        "tool_tokens": page.tool_tokens,
        "page_chars": page.page_chars,
        "read_as": page.read_as,
        "known": page.known,
        "saved_on": str(result.saved_on) if result.saved_on else None,
        "tries": result.tries.model_dump(include={"verdict", "passed", "total"}) if result.tries else None,
        "likely_causes": list(map(str, page.causes)),
    }


def hints(summary: PagesSummary) -> Iterator[str]:
    """Name the options that would settle or explain the pages that are unread, or worse than they were saved."""
    others = list(dict.fromkeys(page.read_as or "" for page in summary.pages if page.state == "read elsewhere"))
    if others:
        options = " ".join(f"--read-as {shlex.quote(url)}" for url in others[:_MOST_READ_AS_HINTS])
        pattern = ", or a pattern with * for them all" if len(others) > _MOST_READ_AS_HINTS else ""
        yield f"If the other URL is the same page, and no login or error page, add {options}{pattern}"
    if any(NO_REASON in page.causes for page in summary.pages):
        yield "--explain fetches each unread page, and says what is wrong with it."


def _write_report(path: Path, summary: PagesSummary, notes: Sequence[str]) -> None:
    """Write one report. Raises InputError."""
    from pytest_urlcontext.check.reports import write_report
    from pytest_urlcontext.report import document

    try:
        write_report(document.build_report(summary.results, summary.models, None, notes), path)
    except OSError as error:
        raise InputError(f"the report {path} was not written: {error.strerror}") from None
