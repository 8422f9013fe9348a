"""Pending recordings: what live runs saw and wrote to no cassette, kept under `.urlcontext/` until it is accepted.

Each recording is a file in a cassette's form. Each test has a note, which names its own and its shared fixtures'.
"""

from __future__ import annotations

import datetime
import hashlib
import os
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Literal

from pydantic import ValidationError

from pytest_urlcontext.cassette.contents import Cassette, CassetteError, Exchange
from pytest_urlcontext.cassette.loading import load_cassette, readable
from pytest_urlcontext.cassette.masking import Ignored, MaskedRequest
from pytest_urlcontext.cassette.names import path_from, slug
from pytest_urlcontext.cassette.saving import write_whole
from pytest_urlcontext.cassette.shared import SharedCassette, Update
from pytest_urlcontext.evidence.call import Call, Frozen
from pytest_urlcontext.evidence.models import Swap
from pytest_urlcontext.evidence.result import Change, PageResult, PendingFile, Result
from pytest_urlcontext.providers.json_values import map_strings
from pytest_urlcontext.recording import clock
from pytest_urlcontext.recording.file import CassetteFile
from pytest_urlcontext.report.text import number
from pytest_urlcontext.report.wording import status_summary, tool_tokens
from pytest_urlcontext.scrubbing.scrubber import Scrubber
from pytest_urlcontext.vcr_compat.filters import Filters

FOLDER = ".urlcontext"


class Note(Frozen):
    """What one test's last live run left pending."""

    format: Literal[1] = 1
    test: str
    """The test's node id."""
    at: datetime.datetime
    held: bool
    """Whether the test's markers and body held."""
    files: tuple[PendingFile, ...]
    summary: str
    changes: tuple[Change, ...] = ()
    swaps: tuple[Swap, ...] = ()
    """The run's --urlcontext-try."""
    page: PageResult | None = None
    builds_on_its_fixtures: bool = False
    """Whether the test's own requests may quote what a shared fixture got, since they differ from its cassette's."""

    @classmethod
    def of(
        cls, test: str, result: Result, files: tuple[PendingFile, ...], held: bool, swaps: tuple[Swap, ...] = ()
    ) -> Note:
        return cls(
            test=test,
            at=clock.now(),
            held=held,
            files=files,
            summary=f"{status_summary(result.calls)}; {number(tool_tokens(result.calls))} tool tokens",
            changes=result.changes or (),
            swaps=swaps,
            page=result.page,
            builds_on_its_fixtures=any(each.set_up for each in files)
            and not _own_requests(result.calls) <= _own_requests(result.stored_calls),
        )

    def hiding(self, filters: Sequence[Filters]) -> Note:
        """Give the note without the values that the suite keeps out of its cassettes."""
        evidence = self.model_dump(mode="json", include={"changes", "page"})
        for each in filters:
            evidence = map_strings(evidence, each.hide)
        return Note.model_validate(self.model_dump() | evidence)


class PendingFolder:
    """The pending recordings of the project in `root`. Its methods raise CassetteError."""

    def __init__(self, root: Path) -> None:
        self.root = root
        self._folder = root / FOLDER / "pending"

    def relative(self, path: Path) -> str:
        return path_from(self.root, path)

    def path_for(self, cassette: Path, test: str | None = None) -> Path:
        """Give the file for the pending recording of a cassette, or of one test's part of it."""
        return self._folder / f"{_name(cassette.stem, self.relative(cassette), test)}{cassette.suffix}"

    def path_of(self, pending: PendingFile) -> Path:
        return self._folder / pending.name

    def _note_path(self, key: str) -> Path:
        return self._folder / f"{_name('note', key)}.json"

    def discard(self, key: str) -> None:
        """Forget what a test's earlier run left. `key` is the same in each of its runs."""
        with suppress(OSError):
            self._note_path(key).unlink()

    def keep(self, file: CassetteFile, cassette: Cassette, target: Path, is_a_fixture: bool) -> PendingFile:
        """Write a recording of `file` as pending. It is to become the cassette at `target`."""
        path = self.path_for(file.own_path, file.chosen_by)
        try:
            if not (self.root / FOLDER / ".gitignore").exists():
                write_whole(self.root / FOLDER / ".gitignore", b"*\n")
            test = file.sharing.test if file.sharing else None
            if file.sharing and target == file.path:
                file.sharing.cassette.read(file.sharing.test)
                found = _digest_of_part(file.sharing.cassette.noted_for(test))
            else:
                found = _digest(target, test)
        except OSError as error:
            raise CassetteError(f"{error.filename} cannot be used: {error.strerror}") from None
        file.save_as(path, cassette)
        set_up = _digest_of_set_up(path) if is_a_fixture else None
        return PendingFile(name=path.name, cassette=self.relative(target), found=found, shared_as=test, set_up=set_up)

    def add_note(self, key: str, note: Note) -> None:
        try:
            write_whole(self._note_path(key), note.model_dump_json(indent=2, exclude_none=True).encode())
        except OSError as error:
            raise CassetteError(f"{self.relative(self._folder)} cannot be written: {error.strerror}") from None

    def notes(self) -> list[Note]:
        """Give the notes that still have a file, without the files that have been accepted."""
        notes = []
        for path in self._folder.glob("note-*.json"):
            note = _read_note(path, self.relative(path))
            files = tuple(each for each in note.files if (self._folder / each.name).is_file())
            if files:
                notes.append(note.model_copy(update={"files": files}))
        return sorted(notes, key=lambda note: note.test)

    @cached_property
    def by_file(self) -> dict[Path, Note]:
        """A note for each pending file, as the run first found them."""
        return {self._folder / each.name: note for note in self.notes() for each in note.files}

    def why_not_acceptable(self, note: Note) -> str | None:
        for pending in note.files:
            target, source = self.root / pending.cassette, self._folder / pending.name
            now = _digest(target, pending.shared_as)
            # An accept that was cut short has made the two the same.
            if now != pending.found and now != _digest(source, pending.shared_as):
                return f"{pending.cassette} has changed since"
            if note.builds_on_its_fixtures and pending.set_up and pending.set_up != _digest_of_set_up(source):
                return "it builds on an answer of its shared fixture, which another test's try has since replaced"
        return None

    def accept(self, files: Iterable[PendingFile]) -> None:
        """Make the recordings their cassettes. They stay pending until `remove`, so that a kill loses nothing."""
        shared: dict[Path, SharedCassette] = {}
        for pending in files:
            target, source = self.root / pending.cassette, self._folder / pending.name
            try:
                if pending.shared_as is None:
                    write_whole(target, source.read_bytes())
                    continue
            except OSError as error:
                raise CassetteError(f"{pending.cassette} was not written: {error.strerror}") from None
            if target not in shared:
                shared[target] = SharedCassette(target, pending.cassette, Filters({}), clock.seconds)
            shared[target].add(_update(source, pending.shared_as))
        for cassette in shared.values():
            cassette.flush()

    def remove(self, files: Iterable[PendingFile]) -> None:
        """Delete pending files, and the notes that are left with none."""
        for pending in files:
            (self._folder / pending.name).unlink(missing_ok=True)
        for path in self._folder.glob("note-*.json"):
            with suppress(CassetteError):
                if not any((self._folder / each.name).exists() for each in _read_note(path, "").files):
                    path.unlink()


def sound_files(tests: Sequence[tuple[bool, Sequence[PendingFile]]]) -> list[PendingFile]:
    """Give the files of the tests that are sound. Those that rest on one shared fixture stand or fall together."""
    unsound = {each.name for is_sound, files in tests if not is_sound for each in files}
    while True:
        spread = {each.name for _, files in tests if any(each.name in unsound for each in files) for each in files}
        if spread <= unsound:
            return list({each.name: each for _, files in tests for each in files if each.name not in unsound}.values())
        unsound |= spread


def root_for(folder: Path) -> Path:
    """Give the folder that pytest, run here on `folder`, would take for its rootdir."""
    folder = Path(os.path.abspath(folder))
    names = (FOLDER, "pytest.toml", "pytest.ini", ".pytest.ini", "pyproject.toml", "tox.ini", "setup.cfg", "setup.py")
    marked = (each for each in (folder, *folder.parents) if any((each / name).exists() for name in names))
    return next(marked, Path.cwd() if folder.is_relative_to(Path.cwd()) else folder)


def _name(readable: str, *identity: str | None) -> str:
    return f"{slug(readable.partition('@')[0].partition('[')[0])}-{hashlib.sha256(repr(identity).encode()).hexdigest()[:12]}"


def _read_note(path: Path, name: str) -> Note:
    try:
        note = Note.model_validate_json(path.read_bytes())
    except (OSError, ValidationError):
        raise CassetteError(f"{name} is damaged, or is from a later release: delete it, or upgrade") from None
    # The folder may have come from another machine, and must not be a way to write code into the project.
    for each in note.files:
        if (
            Path(each.name).name != each.name
            or Path(each.name).suffix != Path(each.cassette).suffix
            or each.name.endswith(".py")
        ):
            raise CassetteError(f"{name} names {each.cassette}, which is no cassette: delete it")
    return note


def _digest(path: Path, test: str | None) -> str | None:
    """Give a digest of a file, or of a test's part of it. A checkout may change the ends of lines."""
    if test is not None:
        cassette = readable(path) or Cassette([])
        return _digest_of_part([each for each in cassette.exchanges if test in each.tests])
    return hashlib.sha256(path.read_bytes().replace(b"\r\n", b"\n")).hexdigest() if path.is_file() else None


def _digest_of_part(exchanges: Sequence[Exchange]) -> str | None:
    content = [b"".join((each.request.body + each.response.body).split()) for each in exchanges]
    return hashlib.sha256(b"\n".join(content)).hexdigest() if content else None


def _digest_of_set_up(path: Path) -> str | None:
    return _digest_of_part([each for each in (readable(path) or Cassette([])).exchanges if not each.teardown])


def _own_requests(calls: Sequence[Call]) -> set[str]:
    return {call.steady_digest or call.request_digest for call in calls if not call.fixture}


def _update(source: Path, test: str) -> Update:
    cassette = load_cassette(source, source.name)
    if cassette is None or cassette.label is None:
        raise CassetteError(f"{source.name} is no pending recording")
    ignored = Ignored.of(cassette.label.ignore or ())
    return Update(test, cassette, (), lambda each: MaskedRequest(each.scrubbed(Scrubber()).model_request, ignored))
