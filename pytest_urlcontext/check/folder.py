"""A saved folder on the disk: where its files are, and keeping its list true to the results."""

from __future__ import annotations

import itertools
import os
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from pytest_urlcontext.cassette.contents import CassetteError
from pytest_urlcontext.cassette.loading import load_cassette
from pytest_urlcontext.cassette.names import with_model
from pytest_urlcontext.cassette.saving import lock_on, save_cassette, write_whole
from pytest_urlcontext.check.page_list import Entry, PageList, stem_of
from pytest_urlcontext.check.pruning import Pruning
from pytest_urlcontext.check.targets import Target
from pytest_urlcontext.check.verdict import calls_about
from pytest_urlcontext.errors import InputError
from pytest_urlcontext.evidence.call import Call
from pytest_urlcontext.evidence.result import CassetteInfo, PageResult, Shortfall
from pytest_urlcontext.evidence.urls import normalise
from pytest_urlcontext.recording import clock

LIST_NAME = "pages.txt"
_MODULE = f'''"""Each page in {LIST_NAME} is a test. `urlcontext check` wrote this file once.

Run pytest on this folder to replay it, with no key.
Add --urlcontext-verify to ask the model again, and fail on a page that is no longer read.
"""

from pytest_urlcontext import saved_pages


@saved_pages("{LIST_NAME}")
def test_page(url_context, url_context_page):
    url_context.sample(url_context_page.url, times=url_context_page.times)
'''
_SECONDS_BETWEEN_WRITES = 2


class Folder:
    """The folder of `--save`. Nothing in it changes before `begin`. Each method raises InputError."""

    def __init__(self, path: Path, module: Path | None = None) -> None:
        """Read the folder. If it has no module for its list yet, `module` is where to write one."""
        self.path = path
        self.list_path = path / LIST_NAME
        self.had_cassettes = os.path.isdir(path / "cassettes")
        try:
            if path.is_file():
                raise NotADirectoryError(0, "it is a file")
            modules = sorted(path.glob("test_*.py"))
            found = next((each for each in modules if "saved_pages(" in each.read_text("utf-8", "replace")), None)
            self._list_on_disk = self._read_list()
        except OSError as error:
            raise InputError(f"cannot save in {path}: {error.strerror}") from None
        self.has_its_module = found is not None
        self.module = found or module or _new_module(path)
        self.cassettes = path / "cassettes" / self.module.stem
        self.pages = self._parsed(self._list_on_disk)
        self._lacking: dict[str, set[str]] = {}
        """For each page that is not asked yet, the models that have yet to be."""
        self._never_marked: set[str] = set()
        """The pages that had no result in the list, so that a lack of a mark is not the user's choice."""
        self._pruning: Pruning | None = None
        self._written_at: float | None = None

    def _read_list(self) -> bytes | None:
        return self.list_path.read_bytes() if self.list_path.exists() else None

    def _parsed(self, data: bytes | None) -> PageList:
        return PageList() if data is None else PageList.parse(data, str(self.list_path))

    @property
    def targets(self) -> list[Target]:
        """The pages that the folder has."""
        return [entry.target for entry in self.pages.entries.values()]

    def is_known(self, target: Target, model: str) -> bool:
        entry = self.pages.entries.get(target.key)
        return entry is not None and entry.is_known_on(model)

    def cassette_of(self, target: Target, model: str) -> Path:
        return self.cassettes / f"{with_model(stem_of(target), model)}.yaml"

    def label_of(self, target: Target) -> str:
        return f"{self.module.name}::test_page[{target.shown}]"

    def begin(
        self, targets: Sequence[Target], models: list[str], read_as: list[str], pruning: Pruning | None = None
    ) -> None:
        """Take in today's pages and settings. They reach the disk with the first result."""
        self._pruning = pruning
        if pruning:
            self.pages.drop({target.key for target in pruning.dropped})
        has_a_new_model = not set(models) <= set(self.pages.models)
        self.pages.add_settings(models, read_as)
        listed_before = set(self.pages.entries)
        for target in targets:
            self.pages.add(target)
        for key, entry in self.pages.entries.items():
            if entry.is_new or key not in listed_before:
                self._never_marked.add(key)
            if has_a_new_model or key in self._never_marked:
                self._lacking[key] = {
                    each for each in self.pages.models if not self.cassette_of(entry.target, each).exists()
                }
                entry.is_new = bool(self._lacking[key]) or key in self._never_marked

    def note(self, target: Target, page: PageResult, is_news: bool) -> None:
        """Take note of the result that a page's cassette now has, and mark the page as that says if it `is_news`.

        Otherwise a page that the list has had a result for keeps its mark or its lack of one, as the user's choice.
        """
        entry = self.pages.entries.get(target.key)
        if entry is None or not page.statuses:
            return
        if page.is_unread and (is_news or target.key in self._never_marked):
            self._mark(entry, page.model, is_known=True)
            if page.shortfall:
                entry.explain(f"{page.state}: {page.shortfall.cause}")
        elif page.state == "read" and is_news:
            self._mark(entry, page.model, is_known=False)
        lacking = self._lacking.get(target.key, set())
        lacking.discard(page.model)
        entry.is_new = bool(lacking)

    def note_finding(self, target: Target, finding: str) -> None:
        """Have a page's mark say what --explain has found."""
        entry = self.pages.entries.get(target.key)
        if entry is not None:
            entry.explain(finding)

    def _mark(self, entry: Entry, model: str, is_known: bool) -> None:
        models = {each for each in self.pages.models if entry.is_known_on(each)} - {model}
        if is_known:
            models.add(model)
        entry.known_on = None if models and models == set(self.pages.models) else models
        if not models:
            entry.cause = ""

    def write_now_and_then(self) -> None:
        """Write the list, unless that was done a moment ago. A page that it does not mark yet goes by its cassette."""
        if self._written_at is None:
            self.write()
        elif clock.seconds() - self._written_at > _SECONDS_BETWEEN_WRITES:
            with suppress(InputError):  # the user may be halfway through an edit, and the last write will tell
                self.write()

    def write(self) -> None:
        """Write the list, and the module if it is lacking. Then delete the cassettes of the pages that were pruned."""
        if not (self.pages.entries or self.list_path.exists()):
            return
        try:
            with lock_on(self.list_path):
                self._take_in_edits()
                data = str(self.pages).encode()
                write_whole(self.list_path, data)
            self._list_on_disk = data
            if not self.has_its_module:
                write_whole(self.module, _MODULE.encode())
                self.has_its_module = True
            if self._written_at is None and self._pruning:
                self._delete_unlisted(self._pruning)
        except OSError as error:
            raise InputError(f"cannot write in {self.path}: {error.strerror}") from None
        self._written_at = clock.seconds()

    def _take_in_edits(self) -> None:
        """Keep what the user, or another run, has changed in the list since this run last read or wrote it."""
        data = self._read_list()
        if data is None or data == self._list_on_disk:
            return
        edited = self._parsed(data)
        edited.take_changes(self._parsed(self._list_on_disk), self.pages)
        self.pages = edited
        self._list_on_disk = data

    def _delete_unlisted(self, pruning: Pruning) -> None:
        """Delete the cassettes of the dropped pages, and those that a killed prune or a deleted line has left."""
        listed = {stem_of(target) for target in self.targets}
        dropped = {stem_of(target) for target in pruning.dropped}
        commented_out = self.pages.commented_out()
        for path in self.cassettes.glob("*.yaml"):
            stem = path.stem.rpartition("@")[0]
            if stem in listed:
                continue
            page = None if stem in dropped else _page_of(path)
            is_left_over = (
                page and stem_of(page) == stem and pruning.covers(page.shown) and page.key not in commented_out
            )
            if stem in dropped or is_left_over:
                path.unlink(missing_ok=True)


def _new_module(folder: Path) -> Path:
    """Name a new module after its folder, since pytest cannot collect two modules of one name."""
    start = "_".join(["test", *re.findall("[a-z0-9]+", folder.resolve().name.lower())])
    names = (folder / f"{start}_urls{number or ''}.py" for number in itertools.count())
    return next(name for name in names if not name.exists())


def _page_of(path: Path) -> Target | None:
    with suppress(CassetteError):
        cassette = load_cassette(path, str(path))
        for call in cassette.calls() if cassette else ():
            for url in call.requested_urls:
                return Target(url, url, normalise(url))
    return None


def stored_calls(path: Path, target: Target) -> tuple[list[Call], CassetteInfo | None]:
    """Give the calls for a page that the cassette at `path` holds, and describe that file. Raises InputError."""
    try:
        cassette = load_cassette(path, str(path))
    except CassetteError as error:
        raise InputError(f"{error}. Restore it, or delete it") from None
    if cassette is None:
        return [], None
    return calls_about(target.shown, cassette.calls()), cassette.info(str(path))


def store_shortfall(path: Path, shortfall: Shortfall | None) -> None:
    """Put in a cassette's label what our own fetch has shown of its page. Raises InputError."""
    try:
        cassette = load_cassette(path, str(path))
        if cassette and cassette.label:
            label = cassette.label.model_copy(update={"shortfall": shortfall})
            save_cassette(path, str(path), replace(cassette, label=label))
    except CassetteError as error:
        raise InputError(str(error)) from None
