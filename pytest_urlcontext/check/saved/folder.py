"""A saved folder on the disk: where its files are, and keeping its list true to the results."""

from __future__ import annotations

import os
import re
import shutil
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from pytest_urlcontext.cassette.contents import CassetteError
from pytest_urlcontext.cassette.loading import load_cassette
from pytest_urlcontext.cassette.names import with_model
from pytest_urlcontext.cassette.saving import write_whole
from pytest_urlcontext.check.saved.first_form import FirstForm, read_first_form
from pytest_urlcontext.check.saved.page_list import Entry, PageList, stem_of
from pytest_urlcontext.check.targets import Target, distinct_targets
from pytest_urlcontext.errors import InputError
from pytest_urlcontext.evidence.call import Call
from pytest_urlcontext.evidence.page import PageResult
from pytest_urlcontext.evidence.result import CassetteInfo
from pytest_urlcontext.expectations.pages import calls_about, page_result
from pytest_urlcontext.live import clock

LIST_NAME = "pages.txt"
_MODULE = f'''"""Each page in {LIST_NAME} is a test. `urlcontext check` wrote this file once.

Run pytest on this folder to replay it, with no key.
Add --urlcontext-verify to ask the model again, and fail on a page that is lost.
"""

from pytest_urlcontext import saved_pages


@saved_pages("{LIST_NAME}")
def test_page(url_context, url_context_page):
    url_context.sample(url_context_page.url, times=url_context_page.times)
'''
_SECONDS_BETWEEN_WRITES = 2


class Folder:
    """The folder of `--save`. Nothing in it changes before `begin`. Each method raises InputError.

    A folder of 0.2 takes today's form then, unless its module was edited. That module keeps its pages, and others go
    to a new one beside it.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.list_path = path / LIST_NAME
        self.had_cassettes = os.path.isdir(path / "cassettes")
        try:
            self._find_files()
        except OSError as error:
            raise InputError(f"cannot save in {path}: {error.strerror}") from None
        self._old_targets = distinct_targets(self._old.urls)
        self._in_edited_module = {target.key for target in self._old_targets if self._old.is_edited}
        self._lacking: dict[str, set[str]] = {}
        """For each page that is not asked yet, the models that have yet to be."""
        self._never_marked: set[str] = set()
        """The pages that had no result in the list, so that a lack of a mark is not the user's choice."""
        self._dropped: list[Entry] = []
        self._written_at: float | None = None

    def _find_files(self) -> None:
        if self.path.is_file():
            raise NotADirectoryError(0, "it is a file")
        sources = {each: each.read_text("utf-8", "replace") for each in sorted(self.path.glob("test_*.py"))}
        current = [each for each, source in sources.items() if "saved_pages(" in source]
        # A module is named after its folder, since pytest cannot collect two modules of one name.
        start = "_".join(["test", *re.findall("[a-z0-9]+", self.path.resolve().name.lower())])
        others = [each for each in sources if each.stem.endswith("_urls") and each not in current]
        self.old_module = others[0] if others else self.path / f"{start}_urls.py"
        self._old = FirstForm()
        if others or not current:
            self._old = read_first_form(sources.get(self.old_module), self.path / "cassettes" / self.old_module.stem)
        self._has_its_module = bool(current)
        self.module = self.old_module
        if current or self._old.is_edited:
            self.module = current[0] if current else self.path / f"{start}_list.py"
        self._cassettes = self.path / "cassettes" / self.module.stem
        self._list_on_disk = self._read_list()
        self.pages = self._parsed(self._list_on_disk)

    def _read_list(self) -> bytes | None:
        return self.list_path.read_bytes() if self.list_path.exists() else None

    def _parsed(self, data: bytes | None) -> PageList:
        return PageList() if data is None else PageList.parse(data, str(self.list_path))

    @property
    def targets(self) -> list[Target]:
        """The pages that the folder has."""
        listed = self.pages.entries
        return [*(entry.target for entry in listed.values()), *(t for t in self._old_targets if t.key not in listed)]

    @property
    def models(self) -> list[str]:
        return self.pages.models or self._old.models

    @property
    def has_an_edited_module(self) -> bool:
        return self._old.is_edited

    def may_write(self, target: Target) -> bool:
        return target.key not in self._in_edited_module

    def is_known(self, target: Target, model: str) -> bool:
        entry = self.pages.entries.get(target.key)
        return entry is not None and entry.is_known_on(model)

    def cassette_of(self, target: Target, model: str) -> Path:
        """Give where a page's cassette is written, and where it is found once `begin` has been called."""
        return self._cassettes / f"{with_model(stem_of(target), model)}.yaml"

    def stored_cassette_of(self, target: Target, model: str) -> Path:
        """Give where a page's cassette is now, which may be under the name that 0.2 gave it."""
        path = self.cassette_of(target, model)
        old = self._old.cassettes.get((target.key, model))
        # An edited module's cassettes are not moved, so the list's own pages cannot use them.
        is_out_of_reach = self._old.is_edited and self.may_write(target)
        return path if old is None or is_out_of_reach or path.exists() else old

    def label_of(self, target: Target) -> str:
        return f"{self.module.name}::test_page[{target.shown}]"

    def begin(self, targets: Sequence[Target], models: list[str], read_as: list[str], prune: bool) -> None:
        """Take in today's pages and settings. They reach the disk with the first result."""
        if not self._old.is_edited and (self._old.urls or self._old.cassettes):
            self._leave_the_first_form()
        if prune:
            self._dropped = self.pages.keep_only({target.key for target in targets})
        has_a_new_model = not set(models) <= set(self.pages.models)
        self.pages.add_settings(models, read_as)
        listed_before = set(self.pages.entries)
        for target in filter(self.may_write, targets):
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
            self._take_in_edits()
            data = str(self.pages).encode()
            write_whole(self.list_path, data)
            self._list_on_disk = data
            if not self._has_its_module:
                write_whole(self.module, _MODULE.encode())
                self._has_its_module = True
            if self._written_at is None and self._dropped:
                stems = {stem_of(entry.target) for entry in self._dropped}
                for path in self._cassettes.glob("*.yaml"):
                    if path.stem.rpartition("@")[0] in stems:
                        path.unlink()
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

    @property
    def dropped(self) -> list[str]:
        return [entry.target.shown for entry in self._dropped]

    def _leave_the_first_form(self) -> None:
        """Give the cassettes today's names, and list their pages. A kill at any step leaves a folder that replays."""
        old = self._old
        self.pages.add_settings(old.models, [])
        for target in self._old_targets:
            self._lacking[target.key] = {each for each in old.models if (target.key, each) not in old.cassettes}
            self.pages.add(target).is_new = True
            for model in old.models:
                calls, _ = stored_calls(self.stored_cassette_of(target, model), target)
                self.note(target, page_result(target.shown, model, calls), is_news=True)
        self._old = FirstForm()
        try:
            moves = {
                path: self.cassette_of(Target(key, key, key), model) for (key, model), path in old.cassettes.items()
            }
            for path, new_path in moves.items():
                if not new_path.exists():
                    write_whole(new_path, path.read_bytes())
                    shutil.copystat(path, new_path)
            self.write()
            self._written_at = None
            for path in moves.keys() - moves.values():
                path.unlink()
        except OSError as error:
            raise InputError(f"cannot write in {self.path}: {error.strerror}") from None


def stored_calls(path: Path, target: Target) -> tuple[list[Call], CassetteInfo | None]:
    """Give the calls for a page that the cassette at `path` holds, and describe that file. Raises InputError."""
    try:
        cassette = load_cassette(path, str(path))
    except CassetteError as error:
        raise InputError(f"{error}. Restore it, or delete it") from None
    if cassette is None:
        return [], None
    return calls_about(target.shown, cassette.calls()), cassette.info(str(path))
